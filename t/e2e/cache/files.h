/* A large file at an origin that answers ranges and conditions as a web server does. Its ETag is its version, and each
 * version is another stretch of the pattern. */
#pragma once

#include "t/e2e/cache/steps.h"

/* With this cache, what is larger than 1 MiB is sliced. */
#define SLICING_CACHE "cache: {memory: 8MiB}"
#define SLICE_SIZE (64 * KIB)

/* The test may change any of it between requests. */
typedef struct file {
    atomic_size_t size, version;
    const char *_Atomic headers;   /* beside the validator and those for ranges */
    const char *_Atomic validator; /* a header line, in place of the ETag */
    atomic_int status;             /* unless 0, it answers everything with this */
    atomic_bool ignores_range, hides_accept_ranges, is_chunked;
    gate_t *_Atomic gate;    /* holds each answer before its head */
    atomic_size_t cut_after; /* unless 0, the connection closes after that much of a body */
    void (*send)(exchange_t *exchange, size_t version, size_t first, size_t size); /* or NULL for the pattern */

    atomic_size_t promised; /* the sizes of all the bodies that it has begun */
} file_t;

/* From now on the origin answers every path with this file, which is fresh for a minute. */
file_t *file_at(origin_t *origin, size_t size);
/* The handler, whose context is the file_t. */
void file_serve(exchange_t *exchange, void *context);

/* Where in the pattern a version starts. */
size_t file_start(size_t version);

/* Whether the request is to get a 206 of a file with that size and validator's line, and of which bytes. */
bool wants_part(message_t *request, const char *validator, size_t size, size_t *first, size_t *end);

const char *range_header(size_t first, size_t size);
/* It is a 206 with those bytes of the file's present version. */
#define assert_part(response, file, first, size) expect_part(HERE, response, file, first, size)
message_t *expect_part(place_t place, message_t *response, const file_t *file, size_t first, size_t size);
/* Asks for them, and checks that. */
#define get_part(rig, path, file, first, size) assert_part(get(rig, path, range_header(first, size)), file, first, size)

/* Waits until no request to an origin is under way, so that whatever they brought is stored. */
void await_fetches(rig_t *rig);
