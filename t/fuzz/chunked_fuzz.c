/* Input: a chunked body. It decodes the same however it is split, and what is encoded decodes to itself. */
#include "proxy/base/memory.h"
#include "proxy/http/chunked.h"
#include "t/fuzz/property.h"

typedef struct {
    chunked_result_t result;
    buffer_t body;
    size_t used;
} decoded_t;

static decoded_t decode(slice_t input, size_t step)
{
    decoded_t decoded = {CHUNKED_MORE, {0}, 0};
    chunked_t decoder = {0};
    while (decoded.used < input.size && decoded.result == CHUNKED_MORE) {
        size_t size = MIN(step, input.size - decoded.used);
        slice_t piece = {input.data + decoded.used, size}, data;
        decoded.result = chunked_decode(&decoder, &piece, &data);
        buffer_append(&decoded.body, data);
        decoded.used += size - piece.size;
    }
    arena_t arena = {0};
    fields_t trailers = {0};
    if (decoded.result == CHUNKED_ENDED && chunked_trailers(&decoder, &trailers, &arena))
        fields_for_each (field, &trailers)
            require(!memchr(field->value.data, '\r', field->value.size) &&
                    !memchr(field->value.data, '\n', field->value.size));
    arena_free(&arena);
    chunked_reset(&decoder);
    return decoded;
}

static void check_round_trip(slice_t body)
{
    buffer_t encoded = {0};
    char line[CHUNKED_SIZE_LINE_SIZE];
    buffer_append(&encoded, (slice_t){line, chunked_put_size(line, body.size) - line});
    buffer_append(&encoded, body);
    buffer_append(&encoded, SLICE("\r\n0\r\n\r\n"));
    decoded_t decoded = decode(buffer_slice(&encoded), SIZE_MAX);
    require(decoded.result == CHUNKED_ENDED && slice_equal(buffer_slice(&decoded.body), body));
    buffer_free(&decoded.body);
    buffer_free(&encoded);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size);
    decoded_t whole = decode(input, SIZE_MAX), bytewise = decode(input, 1);
    require(whole.result == bytewise.result && whole.used == bytewise.used);
    require(slice_equal(buffer_slice(&whole.body), buffer_slice(&bytewise.body)));
    buffer_free(&whole.body);
    buffer_free(&bytewise.body);
    check_round_trip(input);
    return 0;
}
