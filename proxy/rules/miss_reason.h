/* Every reason for which a response is not served from the cache, or not kept in it. The one table feeds Cache-Status,
 * the metrics and /explain. */
#pragma once

#include "store/base/slice.h"

/* X(name, token, sentence, the setting that would change it or "") */
#define MISS_REASONS(X)                                                                                               \
    X(METHOD, "method", "Only GET and HEAD requests are answered from the cache.", "")                                \
    X(ROUTE, "route", "The route has caching turned off.", "routes[].cache")                                          \
    X(BYPASS, "bypass", "The request has a cookie, header or parameter for which the route bypasses the cache.",      \
      "routes[].bypass")                                                                                              \
    X(AMBIGUOUS_PATH, "ambiguous-path", "The origin may read the path as one that belongs to another route.", "")     \
    X(AMBIGUOUS_COOKIE, "ambiguous-cookie", "The origin may read a cookie as one that the route filters out.",        \
      "routes[].cookies")                                                                                             \
    X(OVERRIDE, "override-header", "A request header asks the origin to use another method or URL.", "")              \
    X(PRECONDITION, "precondition", "The request has If-Match or If-Unmodified-Since, which are for the origin.", "") \
    X(REQUEST_BODY, "request-body", "The request has a body, which is no part of the key.", "")                       \
    X(UPGRADE, "upgrade", "The request asks to switch to another protocol.", "")                                      \
    X(CONNECTION_AUTH, "connection-auth", "The client's connection has logged in with NTLM or Negotiate.", "")        \
    X(HEAD_MISS, "head", "The answer to a HEAD request has no body to store.", "")                                    \
    X(REQUEST_NO_STORE, "request-no-store", "The request said Cache-Control: no-store.", "")                          \
    X(AUTHORIZATION, "authorization",                                                                                 \
      "The request had Authorization, and the response did not say public, s-maxage or must-revalidate.", "")         \
    X(COOKIE, "cookie", "The request had a Cookie, and the origin gave the response no lifetime.",                    \
      "routes[].ttl.default")                                                                                         \
    X(PARTIAL, "partial", "The origin sent only a range of the body.", "")                                            \
    X(STATUS, "status", "A response with this status answers only the request that caused it.", "")                   \
    X(NO_STORE, "no-store", "The origin marked the response no-store.", "")                                           \
    X(PRIVATE, "private", "The origin marked the response private.", "")                                              \
    X(SET_COOKIE, "set-cookie", "The response sets a cookie.", "routes[].set_cookie")                                 \
    X(VARY, "vary", "The response's Vary is *, is malformed or names too many headers.", "")                          \
    X(EVENT_STREAM, "event-stream", "The response is a stream of events.", "")                                        \
    X(NO_LIFETIME, "no-lifetime", "The origin gave the response no lifetime.", "routes[].ttl.default")                \
    X(STALE_ON_ARRIVAL, "stale-on-arrival", "The response was stale when it arrived, and cannot be validated.",       \
      "routes[].ttl.override")                                                                                        \
    X(TOO_LARGE, "too-large", "The response is too large to store whole, and cannot be stored in slices.",            \
      "cache.max_object_size")                                                                                        \
    X(CHANGED, "changed", "The origin showed another version of it, so its slices were dropped.", "")                 \
    X(NO_ROOM, "no-room", "Responses in transit were using all the memory that could be freed.", "cache.memory")      \
    X(ADMISSION, "admission", "It was asked for less often than the entries that it would have pushed out.",          \
      "cache.memory")                                                                                                 \
    X(PURGED, "purged", "It was purged, or invalidated by a request that changed it.", "")                            \
    X(EVICTED, "evicted", "It was evicted to make room for other responses.", "cache.memory")                         \
    X(EXPIRED, "expired", "Its lifetime ran out.", "routes[].ttl.override")                                           \
    X(ORIGIN_ERROR, "origin-error", "The origin could not be reached, or answered with an error.", "")                \
    X(CUT_BODY, "cut-body", "The origin's response ended before its body was complete.", "")                          \
    X(ORIGIN_BUSY, "origin-busy", "The origin had all the requests that it may, and no place came free in time.",     \
      "origins.*.max_requests")                                                                                       \
    X(ORIGIN_DOWN, "origin-down", "Every server of the origin was known to be down.", "")                             \
    X(ORIGIN_SLOW, "origin-slow", "The origin was slow, so the stale response was served.", "routes[].stale_if_slow") \
    X(TRANSIT_MEMORY, "transit-memory", "Requests in progress held all the memory that they may.",                    \
      "limits.transit_memory")                                                                                        \
    X(RATE_LIMIT, "rate-limit", "The client had sent more requests than the route allows.", "routes[].rate_limit")    \
    X(NEVER_SEEN, "never-seen", "Nobody has asked for it lately.", "")

typedef enum {
    MISS_NONE,
#define X(name, token, sentence, setting) MISS_##name,
    MISS_REASONS(X)
#undef X
        MISS_REASON_COUNT
} miss_reason_t;

enum { MISS_REASON_MAX_SIZE = 24 };

/* All three are empty for MISS_NONE. The token's bytes are followed by a zero. */
slice_t miss_reason_token(miss_reason_t miss_reason);
const char *miss_reason_sentence(miss_reason_t miss_reason);
const char *miss_reason_setting(miss_reason_t miss_reason);
