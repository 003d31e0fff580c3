#include "proxy/admin/guard.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "proxy/admin/json.h"
#include "proxy/base/text.h"
#include "proxy/rules/target.h"

static bool is_loopback_name(slice_t name, arena_t *arena)
{
    conf_address_t address;
    return !conf_address_parse(arena_printf(arena, "%.*s:1", SLICE_ARGS(name)).data, &address) &&
           conf_address_is_loopback(&address);
}

bool guard_host(exchange_t *exchange)
{
    slice_t name = rules_host_name(exchange->request.host);
    if (exchange_conf(exchange)->admin.token || is_loopback_name(name, &exchange->arena))
        return true;
    return json_refuse(exchange, 403,
                       "The host %.*s is not a loopback name. Use localhost or 127.0.0.1, or set admin.token_file.",
                       SLICE_QUOTED(name));
}

/* Comparing digests keeps the token's length, as well as its bytes, out of the time taken. */
static bool is_same_secret(slice_t a, slice_t b)
{
    unsigned char digest_a[SHA256_DIGEST_LENGTH], digest_b[SHA256_DIGEST_LENGTH];
    return SHA256((const unsigned char *)a.data, a.size, digest_a) &&
           SHA256((const unsigned char *)b.data, b.size, digest_b) &&
           CRYPTO_memcmp(digest_a, digest_b, sizeof digest_a) == 0;
}

bool guard_token(exchange_t *exchange)
{
    const char *token = exchange_conf(exchange)->admin.token;
    slice_t credentials = fields_value(&exchange->request.fields, FIELD_AUTHORIZATION);
    bool is_bearer = text_equal(slice_split(&credentials, ' '), SLICE("Bearer"));
    if (!token || (is_bearer && is_same_secret(text_trim(credentials), slice_of(token))))
        return true;
    json_refuse(exchange, 401, "%s",
                is_bearer ? "The token is not the one in admin.token_file."
                          : "This route needs the token in admin.token_file, as Authorization: Bearer TOKEN.");
    fields_add_named(&exchange->response.fields, &exchange->arena, SLICE("WWW-Authenticate"),
                     SLICE("Bearer realm=\"crema\""));
    return false;
}

/* The scheme may differ, since a proxy in front of the listener may have ended TLS. */
static bool is_own_origin(exchange_t *exchange, slice_t origin)
{
    url_t url;
    return rules_split_url(origin, &exchange->arena, &url) && slice_equal(url.host, exchange->request.host);
}

bool guard_post(exchange_t *exchange)
{
    const fields_t *fields = &exchange->request.fields;
    fields_for_each (field, fields)
        if (field->id == FIELD_ORIGIN && !is_own_origin(exchange, field->value))
            return json_refuse(exchange, 403, "The Origin %.*s is another site's.", SLICE_QUOTED(field->value));
    slice_t type = fields_value(fields, FIELD_CONTENT_TYPE);
    return text_equal(text_trim(slice_split(&type, ';')), SLICE("application/json")) ||
           json_refuse(exchange, 415, "A POST must have Content-Type: application/json.");
}
