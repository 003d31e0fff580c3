/* The steps that many tests of caching share. */
#pragma once

#include "t/e2e/rig/rig.h"

#define PRIVATE "Cache-Control: private\r\n"
#define ETAG(tag) "ETag: \"" tag "\"\r\n"
#define CHUNKED_HEAD(headers) STATUS_OK headers "Transfer-Encoding: chunked\r\n\r\n"

#define for_each(item, table) \
    for (__typeof__ (&(table)[0])(item) = (table); (item) != (table) + COUNT_OF(table); (item)++)

#define assert_cache_status(response, part) assert_header_has(response, "Cache-Status", part)
/* It was forwarded and not stored, for the reason with that token. */
#define assert_not_stored(response, token) expect_not_stored(HERE, response, token)
void expect_not_stored(place_t place, message_t *response, const char *token);

/* A path that nothing has asked for yet. */
const char *new_path(void);
/* Has a 200 with these headers and this body fetched for a new path, and returns the path. */
const char *prime(rig_t *rig, const char *headers, const char *body);
/* The next GET of the path reaches the origin, and leaves nothing in the cache. */
#define assert_fetched_again(rig, path) expect_fetch(HERE, rig, path)
void expect_fetch(place_t place, rig_t *rig, const char *path);

/* The request that the origin got last, once it has all of it. */
message_t *last_request(rig_t *rig);
/* Asks until the body is this one, as it will be once a background fetch has ended. */
message_t *await_served(rig_t *rig, const char *path, const char *body);
/* Waits until a request for the path would be a fresh hit, without causing a fetch. */
void await_stored(rig_t *rig, const char *path);

/* Starts `count` GETs, which end with a NULL. `header` may be NULL. */
message_t **crowd_start(rig_t *rig, size_t count, const char *path, const char *header);
/* The same, and waits until they all wait for another's fetch. */
message_t **crowd_queue(rig_t *rig, size_t count, const char *path, const char *header);
#define for_each_in_crowd(member, crowd) for (message_t * *(member) = (crowd); *(member); (member)++)

/* Answers with the header lines in `context`, and the value of the request's X-Who as the body. */
void answer_with_who(exchange_t *exchange, void *context);
