/* Heads and routes from text, for the tests and fuzz targets of the rules. Fields are "Name: value" lines, and heads
 * borrow from their text. Everything lives in one arena until heads_release. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"
#include "store/base/nanos.h"

/* The present, and times before and after it. */
#define NOW_SECONDS INT64_C(1767268800)
#define NOW_WALL (NOW_SECONDS * SECOND)
#define NOW_TEXT "Thu, 01 Jan 2026 12:00:00 GMT"
#define HOUR_AGO_TEXT "Thu, 01 Jan 2026 11:00:00 GMT"
#define HOUR_AHEAD_TEXT "Thu, 01 Jan 2026 13:00:00 GMT"

#define STRINGS(...) \
    ((conf_strings_t){(const char *const[]){__VA_ARGS__}, sizeof((const char *[]){__VA_ARGS__}) / sizeof(char *)})

arena_t *heads_arena(void);
/* Has the form of a cmocka teardown, and ignores `state`. */
int heads_release(void **state);

fields_t heads_fields(slice_t lines);
/* For http://site.test. */
request_head_t *heads_request(const char *method, const char *target, const char *lines);
/* A GET of /page. */
request_head_t *heads_get(const char *lines);
response_head_t *heads_response(unsigned status, const char *lines);
/* With every default. */
conf_route_t *heads_route(void);
/* With that one route, and indexed. */
const conf_t *heads_conf(void);

/* As lines that each end in a newline. */
slice_t heads_text(const fields_t *fields);
/* A run of tags, each followed by '|'. */
slice_t heads_tags_text(slice_t run);
