#include "conf/headers.h"

#include <ctype.h>
#include <string.h>

#include "conf/conf.h"
#include "conf/urls.h"
#include "conf/words.h"

static const char *const connection_fields[] = {
    "connection", "content-length", "http2-settings",    "keep-alive", "proxy-connection",
    "te",         "trailer",        "transfer-encoding", "upgrade",
};

CONF_READER(conf_read_header_name)
{
    *(const char **)target = conf_pool_lower(reader->pool, node->text, strlen(node->text));
    return conf_made_of(node->text, CONF_TOKEN_CHARACTERS) ||
           CONF_REFUSE_VALUE(reader, node, "is not a header's name; write one whole name, with no space, colon or *");
}

CONF_READER(conf_read_ignored_vary)
{
    static const char *const vital[] = {"cookie", "authorization", "accept-encoding"};
    for (size_t i = 0; i < CONF_COUNT_OF(vital); i++) {
        if (strcasecmp(node->text, vital[i]) == 0)
            return CONF_REFUSE_VALUE(
                reader, node, "cannot be ignored, or one client would get a response that was made for another; %s",
                i == 0 ? "drop the cookies that do not matter with \"cookies\" instead" : "take it out");
    }
    return conf_read_header_name(reader, field, node, target);
}

CONF_READER(conf_read_method)
{
    char *method = conf_pool_copy(reader->pool, node->text, strlen(node->text));
    for (char *at = method; *at; at++)
        *at = (char)toupper((unsigned char)*at);
    *(const char **)target = method;
    return conf_made_of(method, CONF_ALPHANUMERICS "-_") ||
           CONF_REFUSE_VALUE(reader, node, "is not one method; list them as in [GET, HEAD]");
}

/* A protocol is a name and perhaps "/VERSION" (RFC 9110, section 7.8). */
CONF_READER(conf_read_upgrade)
{
    static const char *const carry_http[] = {"h2c", "h2", "http", "tls"};
    const char *protocol = *(const char **)target = conf_pool_lower(reader->pool, node->text, strlen(node->text));
    size_t name_size = strcspn(protocol, "/-");
    for (size_t i = 0; i < CONF_COUNT_OF(carry_http); i++) {
        if (name_size == strlen(carry_http[i]) && strncmp(protocol, carry_http[i], name_size) == 0)
            return CONF_REFUSE_VALUE(reader, node,
                                     "would carry requests past every route and limit; take it out, and for an origin "
                                     "that speaks HTTP/2 set its protocol to http2");
    }
    return conf_made_of(protocol, CONF_TOKEN_CHARACTERS "/") ||
           CONF_REFUSE_VALUE(reader, node, "is not one protocol; list them as in [websocket, tcp]");
}

static bool read_pattern(conf_reader_t *reader, const conf_node_t *node, const char *separators, const char **pattern)
{
    bool valid = *node->text && !strpbrk(node->text, separators);
    for (const char *at = node->text; *at; at++)
        valid = valid && !iscntrl((unsigned char)*at);
    *pattern = conf_pool_copy(reader->pool, node->text, strlen(node->text));
    return valid ||
           CONF_REFUSE_VALUE(reader, node, "is not one name; list names without their values, as in [first, second*]");
}

CONF_READER(conf_read_cookie_pattern)
{
    /* A rule that silently matched nothing could let a private page be shared. */
    if (node->text[0] == '^' || strpbrk(node->text, "\\("))
        return CONF_REFUSE_VALUE(reader, node, "looks like a regular expression; write a name, with * for any text");
    return read_pattern(reader, node, " ,;=", target);
}

CONF_READER(conf_read_parameter_pattern)
{
    return read_pattern(reader, node, " ,&=?", target);
}

CONF_READER(conf_read_removed_header)
{
    if (!conf_read_header_name(reader, field, node, target))
        return false;
    if (strcasecmp(node->text, "host") == 0)
        return CONF_REFUSE_VALUE(reader, node, "cannot be edited here; only request_headers.set may change it");
    for (size_t i = 0; i < CONF_COUNT_OF(connection_fields); i++) {
        if (strcasecmp(node->text, connection_fields[i]) == 0)
            return CONF_REFUSE_VALUE(reader, node,
                                     "is about framing or one connection, so crema manages it; take it out");
    }
    return true;
}

/* Its messages leave the value out, which may be a secret. */
static bool read_value(conf_reader_t *reader, const conf_child_t *entry, const char **value)
{
    const conf_node_t *node = entry->value;
    if (node->kind != CONF_NODE_SCALAR)
        return CONF_REFUSE(reader, node, "%s needs one value; write it in quotes", CONF_QUOTE(entry->key->text));
    *value = conf_trim(conf_pool_copy(reader->pool, node->text, strlen(node->text)));
    for (const char *at = *value; *at; at++) {
        if (iscntrl((unsigned char)*at) && *at != '\t')
            return CONF_REFUSE(reader, node,
                               "the value of %s has a line break or a control character; keep it to one line",
                               CONF_QUOTE(entry->key->text));
    }
    return true;
}

static bool read_host(conf_reader_t *reader, const conf_child_t *entry, const char **host)
{
    return read_value(reader, entry, host) &&
           (conf_is_authority(reader->source.scratch, *host) ||
            CONF_REFUSE_VALUE(reader, entry->value, "is not a host; write one such as www.example.com"));
}

static bool read_header(conf_reader_t *reader, const conf_field_t *field, const conf_child_t *entry,
                        conf_header_t *header)
{
    header->spelled = conf_pool_copy(reader->pool, entry->key->text, strlen(entry->key->text));
    return conf_read_removed_header(reader, field, entry->key, &header->name) &&
           read_value(reader, entry, &header->value);
}

/* Notes that the entry's header is edited, and refuses a second edit of it. */
static bool claim_name(conf_reader_t *reader, conf_names_t *edited, const conf_node_t *name)
{
    return !conf_names_put(edited, conf_pool_lower(reader->source.scratch, name->text, strlen(name->text)), name) ||
           CONF_REFUSE_VALUE(reader, name, "is already set or removed; keep one edit, since set replaces the header");
}

/* `edits->remove` is already read. Host is allowed only if there is a place for it. */
static bool read_set(conf_reader_t *reader, const conf_field_t *field, const conf_node_t *node,
                     conf_header_edits_t *edits, const char **host)
{
    if (!conf_expect_map(reader, node, field->example))
        return false;
    conf_names_t *edited = conf_names_create(reader->source.scratch);
    for (size_t i = 0; i < edits->remove.count; i++)
        conf_names_put(edited, edits->remove.items[i], node);
    conf_header_t *headers = conf_pool_alloc(reader->pool, node->count * sizeof(*headers));
    edits->set.items = headers;
    for (const conf_child_t *entry = node->first; entry; entry = entry->next) {
        bool is_host = host && strcasecmp(entry->key->text, "host") == 0;
        if (!claim_name(reader, edited, entry->key) ||
            !(is_host ? read_host(reader, entry, host)
                      : read_header(reader, field, entry, &headers[edits->set.count++])))
            return false;
    }
    return true;
}

CONF_READER(conf_read_request_set)
{
    conf_route_t *route = target;
    return read_set(reader, field, node, &route->request_headers, &route->origin_host);
}

CONF_READER(conf_read_response_set)
{
    conf_route_t *route = target;
    return read_set(reader, field, node, &route->response_headers, NULL);
}
