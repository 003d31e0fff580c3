/* libh2o's parser for HTTP/1 heads (picohttpparser). The library exports it, but Debian installs no header for it.
 *
 * Each function returns the size of the head, or one of the results below. `field_count` goes in as the room in
 * `fields`, and a head with more is malformed. `seen` is how much of the input an earlier call found incomplete. */
#pragma once

#include "store/base/slice.h"

enum { PHR_MALFORMED = -1, PHR_INCOMPLETE = -2 };

/* A folded line has an empty name. A value may end in white space. */
typedef struct {
    slice_t name, value;
} phr_field_t;

int phr_parse_request(const char *input, size_t size, const char **method, size_t *method_size, const char **target,
                      size_t *target_size, int *minor_version, phr_field_t *fields, size_t *field_count, size_t seen);
int phr_parse_headers(const char *input, size_t size, phr_field_t *fields, size_t *field_count, size_t seen);
