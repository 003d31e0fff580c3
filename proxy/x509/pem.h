/* Finds the blocks in a PEM file as people have it: indented, joined with no line break, or saved on Windows. OpenSSL's
 * own reader passes over such a block in silence. */
#pragma once

#include "proxy/base/buffer.h"

typedef struct {
    slice_t label; /* such as CERTIFICATE; empty for an END line that has no BEGIN line */
    unsigned line;
    /* Its BEGIN line has more on it than the marker. */
    bool is_untidy;
    bool is_encrypted;
    /* Empty if the block is cut short or is not base64. It lasts until the next block. */
    slice_t der;
} pem_block_t;

typedef struct {
    buffer_t text, der;
    slice_t rest;
    unsigned line;
} pem_reader_t;

void pem_start(pem_reader_t *reader, slice_t bytes);
/* A block on a line that starts with anything else, such as a #, has been taken out on purpose, and is not found. */
bool pem_next(pem_reader_t *reader, pem_block_t *block);
/* Wipes its copies, which may be of a key. */
void pem_finish(pem_reader_t *reader);
