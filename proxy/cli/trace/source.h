/* A file's bytes, unpacked if it is gzip. It only reads forward, so the file may be a pipe. */
#pragma once

#include <stdio.h>
#include <zlib.h>

#include "store/base/slice.h"

enum { SOURCE_BLOCK_SIZE = 64 * 1024, SOURCE_FAULT_SIZE = 200 };

#define GZIP_MAGIC "\x1f\x8b\x08"

typedef struct {
    FILE *file;
    /* Empty, or why the bytes ended early. */
    char fault[SOURCE_FAULT_SIZE];

    z_stream stream; /* its input is what is left of `packed`, gzip or not */
    bool is_gzip, is_in_member;
    unsigned char packed[SOURCE_BLOCK_SIZE], unpacked[SOURCE_BLOCK_SIZE];
} source_t;

/* The caller still owns `file`. */
void source_start(source_t *source, FILE *file);
void source_finish(source_t *source);

/* The next block, which lasts until the next call. Only the last is short, and after it they are empty. */
slice_t source_read(source_t *source);
