#include "proxy/admin/explain_query.h"

#include <arpa/inet.h>

#include "proxy/admin/query.h"
#include "proxy/admin/routes.h"
#include "proxy/base/text.h"
#include "proxy/front/request_checks.h"

/* People paste a URL without encoding it. So its escapes are left as they are, and if it has a `?`, the rest of the
 * query is part of it. */
static slice_t take_url(slice_t *query, arena_t *arena)
{
    slice_t whole = *query, value = slice_split(query, '&');
    if (!text_starts_with(value, SLICE("http://")) && !text_starts_with(value, SLICE("https://")))
        return query_decode(value, '+', arena);
    if (!memchr(value.data, '?', value.size))
        return value;
    *query = SLICE("");
    return whole;
}

static bool read_url(exchange_t *exchange, slice_t text, request_head_t *request)
{
    url_t url;
    if (!rules_split_url(text, &exchange->arena, &url))
        return json_refuse(exchange, 400, "%s", rules_url_fault(text, &exchange->arena));
    request->secure = url.secure;
    request->host = url.host;
    request->target = url.target;
    return true;
}

static bool read_method(exchange_t *exchange, slice_t name, request_head_t *request)
{
    request->method_name = name;
    request->method = method_of(name);
    return text_is_token(name) || json_refuse(exchange, 400, "\"%.*s\" is not a method.", SLICE_QUOTED(name));
}

static bool read_client(exchange_t *exchange, slice_t text, address_t *client)
{
    const char *ended = arena_printf(&exchange->arena, "%.*s", SLICE_QUOTED(text)).data;
    bool is_v6 = strchr(ended, ':');
    client->any.sa_family = is_v6 ? AF_INET6 : AF_INET;
    return inet_pton(client->any.sa_family, ended, is_v6 ? (void *)&client->v6.sin6_addr : &client->v4.sin_addr) == 1 ||
           json_refuse(exchange, 400, "\"%s\" is not an address, such as 192.0.2.1.", ended);
}

static bool has_control_character(slice_t text)
{
    for (size_t i = 0; i < text.size; i++)
        if ((unsigned char)text.data[i] < ' ' && text.data[i] != '\t')
            return true;
    return false;
}

static bool read_header(exchange_t *exchange, slice_t line, request_head_t *request)
{
    slice_t value = line, name = slice_split(&value, ':');
    if (name.size == line.size || !text_is_token(name) || has_control_character(value))
        return json_refuse(exchange, 400, "\"%.*s\" is not a header, such as Accept-Language: fr.", SLICE_QUOTED(line));
    if (field_id_of(name) == FIELD_HOST)
        return json_refuse(exchange, 400, "Give the host in the URL, not as a header.");
    if (request->fields.count == REQUEST_MAX_FIELDS)
        return json_refuse(exchange, 400, "A request may have at most %d headers.", REQUEST_MAX_FIELDS);
    fields_add_named(&request->fields, &exchange->arena, name, text_trim(value));
    return true;
}

static bool take_parameter(exchange_t *exchange, slice_t *query, request_head_t *request, address_t *client)
{
    arena_t *arena = &exchange->arena;
    if (slice_starts_with(*query, SLICE("url="))) {
        *query = slice_after(*query, strlen("url="));
        return read_url(exchange, take_url(query, arena), request);
    }
    slice_t value = slice_split(query, '&'), name = slice_split(&value, '=');
    if (slice_equal(name, SLICE("method")))
        return read_method(exchange, query_decode(value, ' ', arena), request);
    if (slice_equal(name, SLICE("client")))
        return read_client(exchange, query_decode(value, ' ', arena), client);
    if (slice_equal(name, SLICE("header")))
        return read_header(exchange, query_decode(value, ' ', arena), request);
    return name.size == 0 ||
           json_refuse(exchange, 400, "The parameter \"%.*s\" is unknown. Give url=, method=, client= or header=.",
                       SLICE_QUOTED(name));
}

bool explain_query_read(exchange_t *exchange, slice_t query, request_head_t *request, address_t *client)
{
    *request = (request_head_t){.method = METHOD_GET, .method_name = SLICE("GET")};
    while (query.size)
        if (!take_parameter(exchange, &query, request, client))
            return false;
    return request->target.size ||
           json_refuse(exchange, 400, "Name a URL, as in /explain?url=http://example.com/page.");
}
