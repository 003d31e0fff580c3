/* The heads of requests and responses, whichever version of HTTP carried them. */
#pragma once

#include "proxy/http/fields.h"

/* A body whose length its head does not give. */
#define LENGTH_UNKNOWN UINT64_MAX

typedef enum {
    METHOD_OTHER,
    METHOD_GET,
    METHOD_HEAD,
    METHOD_POST,
    METHOD_PUT,
    METHOD_DELETE,
    METHOD_OPTIONS,
    METHOD_TRACE,
    METHOD_CONNECT,
} method_t;

/* Host, Content-Length and Transfer-Encoding are never among a head's fields: whoever sends it frames it anew. */
typedef struct {
    method_t method;
    slice_t method_name;
    bool secure;    /* whether the scheme is https */
    slice_t host;   /* with its port, if it has one */
    slice_t target; /* the raw path and query, or "*" */
    fields_t fields;
} request_head_t;

typedef struct {
    unsigned status;
    slice_t reason; /* empty for the status's usual phrase */
    fields_t fields;
} response_head_t;

/* With all its text in the arena. */
request_head_t request_head_copy(const request_head_t *request, arena_t *arena);

method_t method_of(slice_t name);
/* RFC 9110, section 9.2. A method that is not known is neither. */
bool method_is_safe(method_t method);
bool method_is_idempotent(method_t method);

/* Empty for a status that has no registered phrase. */
slice_t status_phrase(unsigned status);
bool status_allows_body(unsigned status);
