/* The transfer codings other than chunked (RFC 9112, section 7.2). crema never asks for one, but some origins send one
 * all the same. It belongs to one hop, so it is undone before the body goes any further. */
#pragma once

#include "store/base/slice.h"

typedef enum {
    TRANSFER_IDENTITY,
    TRANSFER_GZIP,
    TRANSFER_DEFLATE,
    TRANSFER_UNSUPPORTED, /* a real coding, such as br, or several at once */
    /* A name that no coding is known to have. It is taken for a slip, but only as long as the body is text. */
    TRANSFER_UNKNOWN,
} transfer_coding_t;

typedef struct transfer_decoder transfer_decoder_t;

transfer_coding_t transfer_coding_of(slice_t name);

/* For TRANSFER_GZIP, TRANSFER_DEFLATE or TRANSFER_UNKNOWN. */
transfer_decoder_t *transfer_decoder_create(transfer_coding_t coding);
/* Takes NULL too. */
void transfer_decoder_destroy(transfer_decoder_t *decoder);
/* Copies the bytes. */
void transfer_decoder_feed(transfer_decoder_t *decoder, slice_t coded);
/* The next piece of at most 16 KiB, which lasts until the next call. It is empty when more must be fed, or on a fault.
 */
slice_t transfer_decoder_next(transfer_decoder_t *decoder);
/* What is wrong with the bytes so far, or NULL. */
const char *transfer_decoder_fault(const transfer_decoder_t *decoder);
/* Whether the body may end where the last piece did. */
bool transfer_decoder_is_whole(const transfer_decoder_t *decoder);
