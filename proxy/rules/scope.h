/* For whom a response that is not stored speaks. An origin's answer may say that the page is not for the cache, or only
 * that something was special about one request: its login, its huge cookie, its User-Agent. Just the first kind may
 * cost other clients their stale copy or their collapsing. */
#pragma once

#include "proxy/http/head.h"
#include "proxy/rules/miss_reason.h"

typedef enum {
    SCOPE_REQUEST,  /* this request alone, as a 400 or a 206 */
    SCOPE_ALIKE,    /* requests with the same values for the headers in its Vary */
    SCOPE_PERSONAL, /* requests with a Cookie or Authorization */
    SCOPE_EVERYONE,
} scope_t;

/* `authorised` is whether the client sent Authorization, whatever the route's edits did to it. */
scope_t rules_scope(const request_head_t *request, bool authorised, const response_head_t *response,
                    miss_reason_t reason);

bool rules_is_personal(const request_head_t *request, bool authorised);
/* 404 and 410. */
bool rules_status_is_gone(unsigned status);
/* An error that one request can bring on itself, such as 400, 403 or 414, while the page is still there for others. */
bool rules_status_is_about_request(unsigned status);

/* The same for requests that an origin has no cause to treat differently: those with the same method and header fields,
 * but for the client's address, conditions and range. */
uint64_t rules_request_digest(const request_head_t *request);
