#include "proxy/front/request_checks.h"

#include "proxy/base/text.h"
#include "proxy/front/client_exchange.h"
#include "proxy/rules/target.h"

bool request_reject(exchange_t *exchange, unsigned status, const char *why)
{
    if (!exchange->responded) {
        exchange_refuse(exchange, status, why);
    } else if (exchange->body->state == SOURCE_FLOWING) {
        exchange->body->state = SOURCE_CUT;
        exchange_wake(exchange);
    }
    return false;
}

static bool check_length(exchange_t *exchange, uint64_t length)
{
    uint64_t own = exchange->route ? exchange->route->request_body : 0;
    if (length <= (own ? own : exchange_conf(exchange)->limits.request_body))
        return true;
    return request_reject(exchange, 413,
                          own ? "The request's body is larger than its route's limits.request_body."
                              : "The request's body is larger than limits.request_body.");
}

static bool check_expectation(exchange_t *exchange)
{
    fields_t *fields = &exchange->request.fields;
    if (!fields_has(fields, FIELD_EXPECT))
        return true;
    if (!text_equal(fields_value(fields, FIELD_EXPECT), SLICE("100-continue")))
        return request_reject(exchange, 417, "The only expectation that is supported is 100-continue.");
    fields_remove(fields, FIELD_EXPECT);
    if (exchange->upload && !exchange->upload->ended)
        exchange_inform(exchange, &(response_head_t){.status = 100});
    return true;
}

bool request_check_head(exchange_t *exchange)
{
    request_head_t *request = &exchange->request;
    exchange->original_target = request->target;
    exchange->referer = fields_value(&request->fields, FIELD_REFERER);
    exchange->user_agent = fields_value(&request->fields, FIELD_USER_AGENT);

    request->method = method_of(request->method_name);
    if (request->method == METHOD_OTHER && !text_is_token(request->method_name))
        return request_reject(exchange, 400, "The method is malformed.");
    if (request->method == METHOD_CONNECT)
        return request_reject(exchange, 501, "This is a reverse proxy, and opens no CONNECT tunnels.");
    if (!rules_target_is_valid(request->target) ||
        (request->target.data[0] == '*' && request->method != METHOD_OPTIONS))
        return request_reject(exchange, 400, "The request's target is malformed.");
    if (!rules_normalise_host(request->host, request->secure, &exchange->arena, &request->host))
        return request_reject(exchange, 400, "The host is missing or malformed.");

    uint64_t length = exchange->upload ? exchange->upload->length : 0;
    if (length || fields_has(&request->fields, FIELD_EXPECT) || fields_has(&request->fields, FIELD_UPGRADE))
        client_exchange_find_route(exchange);
    return (length == 0 || length == LENGTH_UNKNOWN || check_length(exchange, length)) && check_expectation(exchange);
}

bool request_add_body(exchange_t *exchange, slice_t bytes)
{
    upload_t *upload = exchange->upload;
    if (!exchange->upgrade.size && !check_length(exchange, upload->received + bytes.size))
        return false;
    if (!upload_append(upload, bytes))
        return request_reject(exchange, 503, "Too many request bodies are waiting: limits.request_buffers is used up.");
    return true;
}
