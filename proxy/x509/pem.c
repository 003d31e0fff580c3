#include "proxy/x509/pem.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "proxy/base/text.h"

#define DASHES "-----"
#define BEGIN DASHES "BEGIN "
#define END DASHES "END "

/* PEM is ASCII, so leaving out the zeros reads UTF-16 and UTF-32, and the rest drops byte-order marks. */
void pem_start(pem_reader_t *reader, slice_t bytes)
{
    *reader = (pem_reader_t){.line = 1};
    char *out = buffer_reserve(&reader->text, bytes.size + 1), last = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        char c = bytes.data[i];
        if (c == 0 || (unsigned char)c >= 0x80)
            continue;
        if (c != '\n' || last != '\r')
            out[reader->text.size++] = (char)(c == '\r' ? '\n' : c);
        last = c;
    }
    reader->rest = buffer_slice(&reader->text);
    buffer_reserve(&reader->der, bytes.size + 1);
}

void pem_finish(pem_reader_t *reader)
{
    OPENSSL_cleanse(reader->text.block, reader->text.size);
    OPENSSL_cleanse(reader->der.block, reader->text.size);
    buffer_free(&reader->text);
    buffer_free(&reader->der);
}

static slice_t take(pem_reader_t *reader, size_t size)
{
    slice_t taken = slice_first(reader->rest, size);
    for (size_t i = 0; i < size; i++)
        reader->line += taken.data[i] == '\n';
    reader->rest = slice_after(reader->rest, size);
    return taken;
}

static slice_t take_until(pem_reader_t *reader, slice_t mark)
{
    const char *found = memmem(reader->rest.data, reader->rest.size, mark.data, mark.size);
    return take(reader, found ? (size_t)(found - reader->rest.data) : reader->rest.size);
}

static bool take_prefix(pem_reader_t *reader, slice_t prefix)
{
    return slice_starts_with(reader->rest, prefix) && take(reader, prefix.size).size;
}

static slice_t take_label(pem_reader_t *reader)
{
    size_t size = 0;
    while (size < reader->rest.size && reader->rest.data[size] != '-' && reader->rest.data[size] != '\n')
        size++;
    slice_t label = take(reader, size);
    take_prefix(reader, SLICE(DASHES));
    return label;
}

/* A line break may be written as \n, as in JSON. */
static slice_t decode(pem_reader_t *reader, slice_t body)
{
    unsigned char group[4], *out = (unsigned char *)reader->der.block;
    size_t held = 0, size = 0;
    for (size_t i = 0; i < body.size; i++) {
        i += body.data[i] == '\\' ? 1 : 0;
        if (i == body.size || (i > 0 && body.data[i - 1] == '\\') || body.data[i] == '\n' ||
            text_is_blank(body.data[i]))
            continue;
        group[held++] = (unsigned char)body.data[i];
        if (held < sizeof group)
            continue;
        if (EVP_DecodeBlock(out + size, group, sizeof group) != 3)
            return SLICE("");
        size += 3U - (group[2] == '=') - (group[3] == '=');
        held = 0;
    }
    return held ? SLICE("") : (slice_t){reader->der.block, size};
}

static void read_block(pem_reader_t *reader, pem_block_t *block)
{
    block->label = take_label(reader);
    block->is_untidy |= !slice_starts_with(text_trim(reader->rest), SLICE("\n"));
    slice_t body = take_until(reader, SLICE(DASHES));
    block->is_encrypted = slice_starts_with(block->label, SLICE("ENCRYPTED")) ||
                          memmem(body.data, body.size, "Proc-Type:", strlen("Proc-Type:"));
    if (take_prefix(reader, SLICE(END)) && slice_equal(take_label(reader), block->label))
        block->der = decode(reader, body);
}

bool pem_next(pem_reader_t *reader, pem_block_t *block)
{
    /* The END line of a block whose BEGIN line was commented out is no fault. */
    for (bool is_in_comment = false; reader->rest.size; take_prefix(reader, SLICE("\n"))) {
        while (reader->rest.size && text_is_blank(reader->rest.data[0]))
            take(reader, 1);
        bool starts_line = reader->rest.data == reader->text.block || reader->rest.data[-1] == '\n';
        *block = (pem_block_t){.line = reader->line, .is_untidy = !starts_line};
        if (take_prefix(reader, SLICE(BEGIN))) {
            read_block(reader, block);
            return true;
        }
        slice_t line = take_until(reader, SLICE("\n"));
        if (slice_starts_with(line, SLICE(END)) && !is_in_comment)
            return true;
        is_in_comment |= slice_starts_with(line, SLICE("#")) && memmem(line.data, line.size, BEGIN, strlen(BEGIN));
    }
    return false;
}
