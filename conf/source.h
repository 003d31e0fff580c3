/* From a file's bytes to clean UTF-8. */
#pragma once

#include <stdbool.h>

#include "conf/error.h"
#include "conf/pool.h"

enum { CONF_MAX_FILE_SIZE = 8 << 20 };

/* One reading of a file. */
typedef struct {
    const char *file;     /* for messages; may be NULL */
    conf_pool_t *scratch; /* for what is not needed afterwards */
    conf_error_t *error;
    bool keeps_unset_variables; /* leaves ${NAME} as it is, where that would be an error */
} conf_source_t;

/* Fills in the error, and is false. */
#define CONF_FAIL(source, mark, ...) (conf_error_at((source)->error, (source)->file, mark, __VA_ARGS__), false)

/* Reads at most `most` bytes, and one more to show that the file is larger. Returns NULL with errno set. */
const char *conf_read_file(conf_pool_t *pool, const char *path, size_t most, size_t *size);

/* Returns zero-ended UTF-8 with no byte-order mark, no control character but tab, and a line feed for each line's end.
 * Takes UTF-8, UTF-16 and UTF-32, marked or not. Returns NULL after an error. */
char *conf_decode(const conf_source_t *source, const char *bytes, size_t size);

conf_mark_t conf_mark_of(const char *text, const char *place);
