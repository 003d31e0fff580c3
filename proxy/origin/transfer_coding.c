#include "proxy/origin/transfer_coding.h"

#define ZLIB_CONST
#include <zlib.h>

#include "proxy/base/buffer.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/base/transit.h"

enum { PIECE_SIZE = 16 * 1024, GZIP_WINDOW_BITS = MAX_WBITS + 16, INFLATE_MEMORY = 40 * 1024 };

struct transfer_decoder {
    transfer_coding_t coding;
    buffer_t coded;
    z_stream zlib;
    bool has_begun, is_whole;
    const char *fault;
    char piece[PIECE_SIZE];
};

/* A misspelt "chunked" would put the chunks' sizes in the body. */
static bool resembles_chunked(slice_t name)
{
    for (; name.size; name = slice_after(name, 1))
        if (text_starts_with(name, SLICE("hunk")))
            return true;
    return false;
}

transfer_coding_t transfer_coding_of(slice_t name)
{
    static const struct {
        const char *name;
        transfer_coding_t coding;
    } codings[] = {
        {"identity", TRANSFER_IDENTITY},
        {"gzip", TRANSFER_GZIP},
        {"deflate", TRANSFER_DEFLATE},
        {"compress", TRANSFER_UNSUPPORTED},
        {"br", TRANSFER_UNSUPPORTED},
        {"zstd", TRANSFER_UNSUPPORTED},
        {"bzip2", TRANSFER_UNSUPPORTED},
        {"xz", TRANSFER_UNSUPPORTED},
        {"lzma", TRANSFER_UNSUPPORTED},
        {"aes128gcm", TRANSFER_UNSUPPORTED},
        {"exi", TRANSFER_UNSUPPORTED},
        {"base64", TRANSFER_UNSUPPORTED},
        {"quoted-printable", TRANSFER_UNSUPPORTED},
    };
    if (text_starts_with(name, SLICE("x-")))
        name = slice_after(name, 2);
    for (size_t i = 0; i < COUNT_OF(codings); i++)
        if (text_equal(name, slice_of(codings[i].name)))
            return codings[i].coding;
    return !text_is_token(name) || resembles_chunked(name) ? TRANSFER_UNSUPPORTED : TRANSFER_UNKNOWN;
}

transfer_decoder_t *transfer_decoder_create(transfer_coding_t coding)
{
    transfer_decoder_t *decoder = memory_zeroed(sizeof *decoder);
    transit_add(sizeof *decoder + INFLATE_MEMORY);
    decoder->coding = coding;
    decoder->is_whole = true; /* a body of no bytes is empty in any coding */
    return decoder;
}

void transfer_decoder_destroy(transfer_decoder_t *decoder)
{
    if (!decoder)
        return;
    if (decoder->has_begun)
        inflateEnd(&decoder->zlib);
    buffer_free(&decoder->coded);
    transit_remove(sizeof *decoder + INFLATE_MEMORY);
    free(decoder);
}

void transfer_decoder_feed(transfer_decoder_t *decoder, slice_t coded)
{
    buffer_hold(&decoder->coded, coded);
}

static size_t copy_text(transfer_decoder_t *decoder)
{
    slice_t coded = buffer_slice(&decoder->coded);
    size_t size = 0;
    for (; size < MIN(coded.size, PIECE_SIZE); size++) {
        char c = coded.data[size];
        if ((unsigned char)c < ' ' && c != '\t' && c != '\r' && c != '\n') {
            decoder->fault = "the response has an unknown Transfer-Encoding, and a body that is not text";
            break;
        }
        decoder->piece[size] = c;
    }
    buffer_consume(&decoder->coded, size);
    return size;
}

/* Starts the stream, or gzip's next member. Some origins leave zlib's wrapper off deflate. */
static bool begin_stream(transfer_decoder_t *decoder)
{
    decoder->is_whole = false;
    if (decoder->has_begun)
        return decoder->coding == TRANSFER_GZIP && inflateReset(&decoder->zlib) == Z_OK;
    bool is_wrapped = (buffer_slice(&decoder->coded).data[0] & 0x0f) == Z_DEFLATED;
    int window_bits = decoder->coding == TRANSFER_GZIP ? GZIP_WINDOW_BITS : is_wrapped ? MAX_WBITS : -MAX_WBITS;
    decoder->has_begun = inflateInit2(&decoder->zlib, window_bits) == Z_OK;
    return decoder->has_begun;
}

static size_t inflate_piece(transfer_decoder_t *decoder)
{
    z_stream *zlib = &decoder->zlib;
    slice_t coded = buffer_slice(&decoder->coded);
    if (decoder->is_whole && coded.size == 0)
        return 0;
    int result = decoder->is_whole && !begin_stream(decoder) ? Z_DATA_ERROR : Z_OK;
    zlib->next_in = (const Bytef *)coded.data;
    zlib->avail_in = (uInt)coded.size;
    zlib->next_out = (Bytef *)decoder->piece;
    zlib->avail_out = PIECE_SIZE;
    if (result == Z_OK)
        result = inflate(zlib, Z_NO_FLUSH);
    buffer_consume(&decoder->coded, coded.size - zlib->avail_in);
    decoder->is_whole = result == Z_STREAM_END;
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR)
        decoder->fault = "the response's body is not in the coding that its Transfer-Encoding names";
    return PIECE_SIZE - zlib->avail_out;
}

slice_t transfer_decoder_next(transfer_decoder_t *decoder)
{
    size_t size = 0;
    for (bool more = true; more && !decoder->fault; more = size == 0 && decoder->coded.size)
        size = decoder->coding == TRANSFER_UNKNOWN ? copy_text(decoder) : inflate_piece(decoder);
    return (slice_t){decoder->piece, size};
}

const char *transfer_decoder_fault(const transfer_decoder_t *decoder)
{
    return decoder->fault;
}

bool transfer_decoder_is_whole(const transfer_decoder_t *decoder)
{
    return decoder->is_whole;
}
