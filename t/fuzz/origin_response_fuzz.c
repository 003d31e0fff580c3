/* An origin's bytes must read the same however they are split, mended fields and transfer codings included. The first
 * byte picks the split and the request. */
#include <assert.h>

#include "t/unit/origin/transcript.h"

enum { HEAD_LIMIT = 600, ANSWERS_HEAD = 0x80, MAY_SWITCH = 0x40, PIECE_SIZE_MASK = 0x3f };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    response_reader_t settings = {
        .head_limit = HEAD_LIMIT,
        .answers_head = data[0] & ANSWERS_HEAD,
        .may_switch = data[0] & MAY_SWITCH,
    };
    slice_t input = {(const char *)data + 1, size - 1};
    /* A fault may be found before the end of a head or only there, so every head is given an end. */
    buffer_t ended = {0};
    buffer_append(&ended, input);
    buffer_append(&ended, SLICE("\r\n\r\n"));

    buffer_t whole = transcript_of(&settings, buffer_slice(&ended), SIZE_MAX);
    buffer_t split = transcript_of(&settings, buffer_slice(&ended), 1 + (data[0] & PIECE_SIZE_MASK));
    assert(slice_equal(buffer_slice(&whole), buffer_slice(&split)));
    buffer_free(&ended);
    buffer_free(&whole);
    buffer_free(&split);
    return 0;
}
