#include "proxy/front/http1_request.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/front/request_checks.h"
#include "proxy/http/h2o_parser.h"
#include "proxy/rules/target.h"

/* Room for the forwarding fields and Via. */
enum { SPARE_FIELDS = 6 };

typedef struct {
    slice_t bytes, method, target;
    int minor_version;
    size_t field_count;
    phr_field_t fields[REQUEST_MAX_FIELDS];
} raw_head_t;

typedef struct {
    size_t count;
    slice_t value;
} lone_field_t;

/* The fields that crema reads here and writes anew for the origin. */
typedef struct {
    lone_field_t host, content_length, transfer_encoding;
} framing_t;

static bool has_sound_lines(const raw_head_t *raw)
{
    if (raw->target.data[raw->target.size + sizeof " HTTP/1.1" - 1] != '\r' ||
        raw->bytes.data[raw->bytes.size - 2] != '\r')
        return false;
    for (size_t i = 0; i < raw->field_count; i++)
        if (raw->fields[i].name.size == 0 || raw->fields[i].value.data[raw->fields[i].value.size] != '\r')
            return false;
    return true;
}

static lone_field_t *lone_field(framing_t *framing, field_id_t id)
{
    switch (id) {
    case FIELD_HOST:
        return &framing->host;
    case FIELD_CONTENT_LENGTH:
        return &framing->content_length;
    case FIELD_TRANSFER_ENCODING:
        return &framing->transfer_encoding;
    default:
        return NULL;
    }
}

static slice_t in_copy(const raw_head_t *raw, slice_t copy, slice_t part)
{
    return (slice_t){copy.data + (part.data - raw->bytes.data), part.size};
}

static framing_t copy_head(exchange_t *exchange, const raw_head_t *raw)
{
    request_head_t *request = &exchange->request;
    framing_t framing = {0};
    slice_t copy = arena_copy(&exchange->arena, raw->bytes);
    request->method_name = in_copy(raw, copy, raw->method);
    request->target = exchange->original_target = in_copy(raw, copy, raw->target);
    fields_reserve(&request->fields, &exchange->arena, raw->field_count + SPARE_FIELDS);
    for (size_t i = 0; i < raw->field_count; i++) {
        slice_t name = in_copy(raw, copy, raw->fields[i].name);
        field_t field = {field_id_of(name), name, text_trim(in_copy(raw, copy, raw->fields[i].value))};
        lone_field_t *lone = lone_field(&framing, field.id);
        if (lone)
            *lone = (lone_field_t){lone->count + 1, field.value};
        else
            fields_append(&request->fields, &exchange->arena, field);
    }
    return framing;
}

static slice_t own_address(const client_t *client, arena_t *arena)
{
    address_t address = client->listener->address;
    socklen_t size = sizeof address;
    getsockname(client->stream.watch.fd, &address.any, &size);
    char text[ADDRESS_TEXT_SIZE];
    address_format(&address.any, text);
    return arena_copy(arena, slice_of(text));
}

/* An absolute target's host overrides Host. Its scheme is not believed: the connection says whether it is secure. */
static bool read_host(const client_t *client, exchange_t *exchange, lone_field_t host)
{
    request_head_t *request = &exchange->request;
    if (host.count > 1 || (host.count == 0 && exchange->version != HTTP_1_0))
        return request_reject(exchange, 400, "A request needs exactly one Host field.");
    request->host = host.count ? host.value : own_address(client, &exchange->arena);
    url_t url;
    slice_t named;
    /* Whatever is not rewritten here is refused by `request_check_head`, as a malformed target. */
    if (request->target.size && request->target.data[0] != '/' &&
        rules_split_url(request->target, &exchange->arena, &url) &&
        rules_normalise_host(request->host, request->secure, &exchange->arena, &named)) {
        request->host = url.host;
        request->target = url.target;
    }
    return true;
}

static bool read_length(exchange_t *exchange, const framing_t *framing)
{
    if (framing->content_length.count + framing->transfer_encoding.count > 1)
        return request_reject(exchange, 400, "The body's length is given more than once.");
    uint64_t length = LENGTH_UNKNOWN;
    if (framing->transfer_encoding.count) {
        if (exchange->version == HTTP_1_0 || !text_equal(framing->transfer_encoding.value, SLICE("chunked")))
            return request_reject(exchange, 400, "The only transfer coding that is supported is chunked, on HTTP/1.1.");
    } else if (framing->content_length.count == 0) {
        return true;
    } else if (!text_to_number(framing->content_length.value, &length) || length > INT64_MAX) {
        return request_reject(exchange, 400, "Content-Length is malformed.");
    }
    client_exchange_expect_body(exchange, length);
    return true;
}

/* A name without a version allows any version. The configuration never lists h2c, whose tunnel would carry requests
 * past every route and limit. */
static bool may_tunnel(const conf_route_t *route, slice_t protocol)
{
    slice_t version = protocol, name = slice_split(&version, '/');
    if (!route || (name.size < protocol.size && !text_is_token(version)))
        return false;
    for (size_t i = 0; i < route->upgrades.count; i++) {
        slice_t allowed = slice_of(route->upgrades.items[i]);
        if (text_equal(allowed, name) || text_equal(allowed, protocol))
            return true;
    }
    return false;
}

/* A WebSocket opens with a bare GET, and has no version in its name. Other protocols may open with a POST and a counted
 * body, as `docker exec` does. */
static bool can_open(const exchange_t *exchange, slice_t protocol, uint64_t length)
{
    slice_t version = protocol, name = slice_split(&version, '/');
    return !text_equal(name, SLICE("websocket")) ||
           (name.size == protocol.size && exchange->request.method == METHOD_GET && length == 0);
}

/* The first that the client offers and the route allows, or an empty one. */
static slice_t choose_protocol(const exchange_t *exchange, uint64_t length)
{
    fields_for_each (field, &exchange->request.fields) {
        slice_t list = field->id == FIELD_UPGRADE ? field->value : SLICE("");
        for (slice_t protocol; fields_next_member(&list, &protocol);)
            if (may_tunnel(exchange->route, protocol) && can_open(exchange, protocol, length))
                return protocol;
    }
    return SLICE("");
}

static void read_upgrade(exchange_t *exchange)
{
    const request_head_t *request = &exchange->request;
    uint64_t length = exchange->upload ? exchange->upload->length : 0;
    if (!fields_has(&request->fields, FIELD_UPGRADE) ||
        !fields_lists(&request->fields, FIELD_CONNECTION, SLICE("upgrade")) || exchange->version != HTTP_1_1 ||
        request->method == METHOD_HEAD || length == LENGTH_UNKNOWN)
        return;
    slice_t protocol = choose_protocol(exchange, length);
    if (protocol.size == 0)
        return;
    exchange->upgrade = text_equal(protocol, SLICE("websocket")) ? SLICE("websocket") : protocol;
    client_exchange_expect_body(exchange, LENGTH_UNKNOWN);
    exchange->upload->before_tunnel = length;
}

static bool wants_keep_alive(const exchange_t *exchange)
{
    const fields_t *fields = &exchange->request.fields;
    /* If the upgrade is refused, what follows may be meant for the tunnel, and must not be read as a request. */
    if (exchange->upgrade.size || fields_lists(fields, FIELD_CONNECTION, SLICE("close")))
        return false;
    return exchange->version == HTTP_1_1 || fields_lists(fields, FIELD_CONNECTION, SLICE("keep-alive"));
}

static bool read_head(const client_t *client, exchange_t *exchange, const raw_head_t *raw)
{
    exchange->version = raw->minor_version == 0 ? HTTP_1_0 : HTTP_1_1;
    if (!has_sound_lines(raw))
        return request_reject(exchange, 400, "A line is folded, or does not end in CRLF.");
    framing_t framing = copy_head(exchange, raw);
    if (!read_host(client, exchange, framing.host) || !read_length(exchange, &framing) || !request_check_head(exchange))
        return false;
    read_upgrade(exchange);
    return true;
}

static void refuse_unparsed(exchange_t *exchange, const raw_head_t *raw, int result)
{
    if (result == PHR_INCOMPLETE && !memchr(raw->bytes.data, '\n', raw->bytes.size))
        exchange_refuse(exchange, 414, "The request line is longer than limits.request_head.");
    else if (result == PHR_INCOMPLETE)
        exchange_refuse(exchange, 431, "The request's head is larger than limits.request_head.");
    else if (raw->field_count == REQUEST_MAX_FIELDS)
        exchange_refuse(exchange, 431, "The request has more than 256 header fields.");
    else
        exchange_refuse(exchange, 400, "This is not an HTTP/1 request.");
}

bool http1_request_take(client_t *client, slice_t *input, size_t seen, http1_request_t *request)
{
    uint64_t limit = front_conf(client->front)->limits.request_head;
    raw_head_t raw; /* large, and so not zeroed */
    raw.bytes = slice_first(*input, MIN(input->size, limit));
    raw.field_count = REQUEST_MAX_FIELDS;
    int result = phr_parse_request(raw.bytes.data, raw.bytes.size, &raw.method.data, &raw.method.size, &raw.target.data,
                                   &raw.target.size, &raw.minor_version, raw.fields, &raw.field_count,
                                   MIN(seen, raw.bytes.size));
    if (result == PHR_INCOMPLETE && input->size < limit)
        return false;

    exchange_t *exchange = client_exchange_create(client->front, &client->remote, HTTP_1_1, &client->progress);
    *request = (http1_request_t){.exchange = exchange};
    if (result < 0) {
        refuse_unparsed(exchange, &raw, result);
        return true;
    }
    raw.bytes.size = (size_t)result;
    *input = slice_after(*input, raw.bytes.size);
    request->keep_alive = read_head(client, exchange, &raw) && wants_keep_alive(exchange);
    return true;
}
