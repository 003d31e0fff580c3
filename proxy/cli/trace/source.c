#include "proxy/cli/trace/source.h"

#include <errno.h>

#include "proxy/base/memory.h"

enum { GZIP_WINDOW_BITS = MAX_WBITS + 16 };

#define FAIL(source, ...) snprintf((source)->fault, sizeof(source)->fault, __VA_ARGS__)

static const struct {
    size_t offset;
    slice_t magic;
    const char *unpacker;
} other_compressions[] = {
    {0, SLICE_INIT("\xfd\x37zX"), "xzcat"},    {0, SLICE_INIT("\x28\xb5\x2f\xfd"), "zstdcat"},
    {4, SLICE_INIT("1AY&SY"), "bzcat"},        {0, SLICE_INIT("\x04\x22\x4d\x18"), "lz4cat"},
    {0, SLICE_INIT("PK\x03\x04"), "unzip -p"},
};

static bool has_input(source_t *source)
{
    if (!source->stream.avail_in) {
        source->stream.next_in = source->packed;
        source->stream.avail_in = (uInt)fread(source->packed, 1, sizeof source->packed, source->file);
        if (ferror(source->file))
            FAIL(source, "cannot be read: %s", strerror(errno));
    }
    return source->stream.avail_in && !source->fault[0];
}

static slice_t input_of(const source_t *source)
{
    return (slice_t){(const char *)source->stream.next_in, source->stream.avail_in};
}

void source_start(source_t *source, FILE *file)
{
    memset(source, 0, offsetof(source_t, packed));
    source->file = file;
    if (!has_input(source))
        return;
    slice_t head = input_of(source);
    for (size_t i = 0; i < COUNT_OF(other_compressions); i++)
        if (slice_starts_with(slice_after(head, MIN(other_compressions[i].offset, head.size)),
                              other_compressions[i].magic))
            FAIL(source, "is compressed; pipe it through %s into --trace -", other_compressions[i].unpacker);
    source->is_gzip = slice_starts_with(head, slice_first(SLICE(GZIP_MAGIC), 2));
    if (source->is_gzip && inflateInit2(&source->stream, GZIP_WINDOW_BITS) != Z_OK)
        FAIL(source, "cannot be unpacked: out of memory");
}

void source_finish(source_t *source)
{
    if (source->is_gzip)
        inflateEnd(&source->stream);
}

static void unpack_some(source_t *source)
{
    z_stream *stream = &source->stream;
    /* Archivers pad a file with zeros. */
    if (!source->is_in_member && *stream->next_in == 0) {
        stream->next_in++;
        stream->avail_in--;
        return;
    }
    int result = inflate(stream, Z_NO_FLUSH);
    source->is_in_member = result != Z_STREAM_END;
    if (result == Z_STREAM_END)
        inflateReset(stream);
    else if (result != Z_OK)
        FAIL(source, "is a damaged gzip file (%s), or has other data joined to it; copy it again",
             stream->msg ? stream->msg : zError(result));
}

static slice_t unpack(source_t *source)
{
    z_stream *stream = &source->stream;
    stream->next_out = source->unpacked;
    stream->avail_out = sizeof source->unpacked;
    while (stream->avail_out && has_input(source))
        unpack_some(source);
    if (stream->avail_out && source->is_in_member && !source->fault[0])
        FAIL(source, "is a gzip file that is cut short; copy it again, or wait until it is written");
    return (slice_t){(const char *)source->unpacked, sizeof source->unpacked - stream->avail_out};
}

slice_t source_read(source_t *source)
{
    if (source->is_gzip)
        return unpack(source);
    slice_t block = has_input(source) ? input_of(source) : SLICE("");
    source->stream.avail_in = 0;
    return block;
}
