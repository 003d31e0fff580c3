/* The field names that crema acts on, or sees so often that storing them as one byte pays.
 * Snapshots hold these numbers: add a name at the end, and never move or remove one. */
#pragma once

#include "store/base/slice.h"

#define FIELD_NAMES(X)                                            \
    X(ACCEPT, "Accept")                                           \
    X(ACCEPT_ENCODING, "Accept-Encoding")                         \
    X(ACCEPT_LANGUAGE, "Accept-Language")                         \
    X(ACCEPT_RANGES, "Accept-Ranges")                             \
    X(ACCESS_CONTROL_ALLOW_ORIGIN, "Access-Control-Allow-Origin") \
    X(AGE, "Age")                                                 \
    X(AUTHORIZATION, "Authorization")                             \
    X(CACHE_CONTROL, "Cache-Control")                             \
    X(CACHE_GROUP_INVALIDATION, "Cache-Group-Invalidation")       \
    X(CACHE_GROUPS, "Cache-Groups")                               \
    X(CACHE_STATUS, "Cache-Status")                               \
    X(CACHE_TAG, "Cache-Tag")                                     \
    X(CACHE_TAGS, "Cache-Tags")                                   \
    X(CDN_CACHE_CONTROL, "CDN-Cache-Control")                     \
    X(CDN_LOOP, "CDN-Loop")                                       \
    X(CONNECTION, "Connection")                                   \
    X(CONTENT_DIGEST, "Content-Digest")                           \
    X(CONTENT_DISPOSITION, "Content-Disposition")                 \
    X(CONTENT_ENCODING, "Content-Encoding")                       \
    X(CONTENT_LANGUAGE, "Content-Language")                       \
    X(CONTENT_LENGTH, "Content-Length")                           \
    X(CONTENT_LOCATION, "Content-Location")                       \
    X(CONTENT_MD5, "Content-MD5")                                 \
    X(CONTENT_RANGE, "Content-Range")                             \
    X(CONTENT_SECURITY_POLICY, "Content-Security-Policy")         \
    X(CONTENT_TYPE, "Content-Type")                               \
    X(COOKIE, "Cookie")                                           \
    X(DATE, "Date")                                               \
    X(ETAG, "ETag")                                               \
    X(EXPECT, "Expect")                                           \
    X(EXPIRES, "Expires")                                         \
    X(FORWARDED, "Forwarded")                                     \
    X(HOST, "Host")                                               \
    X(HTTP2_SETTINGS, "HTTP2-Settings")                           \
    X(IF_MATCH, "If-Match")                                       \
    X(IF_MODIFIED_SINCE, "If-Modified-Since")                     \
    X(IF_NONE_MATCH, "If-None-Match")                             \
    X(IF_RANGE, "If-Range")                                       \
    X(IF_UNMODIFIED_SINCE, "If-Unmodified-Since")                 \
    X(KEEP_ALIVE, "Keep-Alive")                                   \
    X(LAST_MODIFIED, "Last-Modified")                             \
    X(LINK, "Link")                                               \
    X(LOCATION, "Location")                                       \
    X(MAX_FORWARDS, "Max-Forwards")                               \
    X(ORIGIN, "Origin")                                           \
    X(PRAGMA, "Pragma")                                           \
    X(PROXY_AUTHENTICATE, "Proxy-Authenticate")                   \
    X(PROXY_AUTHENTICATION_INFO, "Proxy-Authentication-Info")     \
    X(PROXY_AUTHORIZATION, "Proxy-Authorization")                 \
    X(PROXY_CONNECTION, "Proxy-Connection")                       \
    X(PURGE_CACHE_TAGS, "Purge-Cache-Tags")                       \
    X(RANGE, "Range")                                             \
    X(REFERER, "Referer")                                         \
    X(REFERRER_POLICY, "Referrer-Policy")                         \
    X(SERVER, "Server")                                           \
    X(SET_COOKIE, "Set-Cookie")                                   \
    X(STRICT_TRANSPORT_SECURITY, "Strict-Transport-Security")     \
    X(SURROGATE_CAPABILITY, "Surrogate-Capability")               \
    X(SURROGATE_CONTROL, "Surrogate-Control")                     \
    X(SURROGATE_KEY, "Surrogate-Key")                             \
    X(TE, "TE")                                                   \
    X(TRAILER, "Trailer")                                         \
    X(TRANSFER_ENCODING, "Transfer-Encoding")                     \
    X(UPGRADE, "Upgrade")                                         \
    X(USER_AGENT, "User-Agent")                                   \
    X(VARY, "Vary")                                               \
    X(VIA, "Via")                                                 \
    X(X_CACHE_TAGS, "X-Cache-Tags")                               \
    X(X_CONTENT_TYPE_OPTIONS, "X-Content-Type-Options")           \
    X(X_FORWARDED_FOR, "X-Forwarded-For")                         \
    X(X_FORWARDED_HOST, "X-Forwarded-Host")                       \
    X(X_FORWARDED_PROTO, "X-Forwarded-Proto")                     \
    X(X_FRAME_OPTIONS, "X-Frame-Options")                         \
    X(X_MAGENTO_TAGS, "X-Magento-Tags")                           \
    X(X_POWERED_BY, "X-Powered-By")                               \
    X(XKEY, "xkey")

typedef enum {
    FIELD_OTHER,
#define X(id, name) FIELD_##id,
    FIELD_NAMES(X)
#undef X
        FIELD_ID_COUNT
} field_id_t;

/* In any letter case. FIELD_OTHER for a name that is not listed. */
field_id_t field_id_of(slice_t name);
/* The usual spelling. */
slice_t field_name_of(field_id_t id);
/* As HTTP/2 spells it. */
slice_t field_lower_name_of(field_id_t id);
