/* What an operator does, in one line each. */
#pragma once

#include "t/e2e/cache/steps.h"

#define SITE "http://site.test"
#define TAGGED(tags) "Surrogate-Key: " tags "\r\n"
#define JSON_TYPE "Content-Type: application/json"

#define admin_fetch(rig, ...) fetch(rig, .admin = true, __VA_ARGS__)

/* Has the path fetched and stored for a minute, with the body "old" and these headers besides. */
void cache_page(rig_t *rig, const char *path, const char *headers);
#define assert_kept(rig, path) assert_hit(get(rig, path), "old")

/* POST /purge, which must succeed. Write ' for each " of the JSON. */
void purge(rig_t *rig, const char *json);
const char *double_quoted(const char *json);

/* It is a JSON error with that status, whose message contains `part`. */
#define assert_error(response, status, part) expect_error(HERE, response, status, part)
void expect_error(place_t place, message_t *response, int status, const char *part);

/* Asks for `count` pages on one connection: PREFIX0, PREFIX1 and so on. Returns how many were hits. */
size_t get_numbered(rig_t *rig, const char *prefix, size_t count);
