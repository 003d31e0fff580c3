#include "proxy/origin/response_reader.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/origin/response_fields.h"

enum {
    MAX_STATUS_LINE = 4096,
    MAX_LEADING_SPACE = 8,
    USUAL_FIELD_COUNT = 16,
    /* Each costs a pass over the fields. */
    MAX_CONNECTION_OPTIONS = 64,
    MAX_KEEP_ALIVE_SECONDS = 3600,
};

/* What a head says about its body and its connection. */
typedef struct {
    bool is_http10, says_close, says_keep_alive, has_coding, is_chunked, follows_chunked;
    transfer_coding_t coding; /* beneath the chunks */
    unsigned codings, options;
    uint64_t length;
    nanos_t keep_alive;
} claims_t;

static response_event_t refuse(response_reader_t *reader, const char *fault)
{
    reader->fault = fault;
    return RESPONSE_MALFORMED;
}

static bool is_reason(slice_t text)
{
    for (size_t i = 0; i < text.size; i++)
        if (((unsigned char)text.data[i] < ' ' && text.data[i] != '\t') || text.data[i] == '\x7f')
            return false;
    return true;
}

/* Such as a line end that the origin has left after its last body. */
static slice_t skip_leading_space(slice_t text)
{
    size_t size = 0;
    while (size < MIN(text.size, MAX_LEADING_SPACE) &&
           (text_is_blank(text.data[size]) || text.data[size] == '\r' || text.data[size] == '\n'))
        size++;
    return slice_after(text, size);
}

/* An HTTP/2 server opens with a short SETTINGS or GOAWAY frame, and a TLS server answers clear text with an alert. */
static spoken_t recognise(slice_t text)
{
    if (slice_starts_with(text, SLICE("\0\0")) && text.size > 3 && (text.data[3] == '\4' || text.data[3] == '\7'))
        return SPOKEN_HTTP2;
    return slice_starts_with(text, SLICE("\x15\x03")) ? SPOKEN_TLS : SPOKEN_UNKNOWN;
}

static slice_t take_word(slice_t *line)
{
    size_t size = 0;
    while (size < line->size && !text_is_blank(line->data[size]))
        size++;
    slice_t word = slice_first(*line, size);
    *line = text_trim(slice_after(*line, size));
    return word;
}

static bool could_be_http(slice_t text)
{
    slice_t version = SLICE("HTTP/1.");
    return slice_starts_with(version, slice_first(text, MIN(text.size, version.size)));
}

/* `line` could be HTTP. libh2o's parser would refuse a line with no reason, and take a status of any length. */
static bool parse_status_line(slice_t line, response_head_t *head, claims_t *claims)
{
    if (line.size && line.data[line.size - 1] == '\r')
        line.size--;
    slice_t version = take_word(&line), code = take_word(&line);
    uint64_t status;
    if (version.size != sizeof "HTTP/1.1" - 1 || !text_is_digit(version.data[version.size - 1]) || code.size != 3 ||
        !text_to_number(code, &status) || status < 100 || memchr(line.data, '\r', line.size))
        return false;
    claims->is_http10 = version.data[version.size - 1] == '0';
    *head = (response_head_t){.status = (unsigned)status, .reason = is_reason(line) ? line : SLICE("")};
    return true;
}

static bool note_length(claims_t *claims, slice_t list)
{
    for (bool more = true; more;) {
        size_t size = list.size;
        slice_t member = slice_split(&list, ',');
        more = member.size < size;
        uint64_t length;
        if (!text_to_number(text_trim(member), &length) || length > INT64_MAX ||
            (claims->length != LENGTH_UNKNOWN && claims->length != length))
            return false;
        claims->length = length;
    }
    return true;
}

static void note_codings(claims_t *claims, slice_t list)
{
    claims->has_coding = true;
    for (slice_t member; fields_next_member(&list, &member); claims->codings++) {
        slice_t name = text_trim(slice_split(&member, ';'));
        claims->follows_chunked |= claims->is_chunked;
        if (text_equal(name, SLICE("chunked")))
            claims->is_chunked = true;
        else if (claims->coding == TRANSFER_IDENTITY)
            claims->coding = transfer_coding_of(name);
        else if (transfer_coding_of(name) != TRANSFER_IDENTITY)
            claims->coding = TRANSFER_UNSUPPORTED;
    }
}

/* Returns whether the line names fields, which then have to go with it. */
static bool note_connection(claims_t *claims, slice_t list)
{
    bool names_fields = false;
    for (slice_t option; fields_next_member(&list, &option); claims->options++) {
        if (text_equal(option, SLICE("keep-alive")))
            claims->says_keep_alive = true;
        else if (text_equal(option, SLICE("close")))
            claims->says_close = true;
        else
            names_fields = true;
    }
    return names_fields;
}

static void note_keep_alive(claims_t *claims, slice_t list)
{
    for (slice_t parameter; fields_next_member(&list, &parameter);) {
        uint64_t seconds;
        if (text_equal(slice_split(&parameter, '='), SLICE("timeout")) && text_to_number(parameter, &seconds))
            claims->keep_alive = (nanos_t)MIN(seconds, MAX_KEEP_ALIVE_SECONDS) * SECOND;
    }
}

/* Adds the line to the fields or to the claims. Returns what is wrong with it, or NULL. */
static const char *take_line(field_t field, fields_t *fields, claims_t *claims, arena_t *arena)
{
    switch (field.id) {
    case FIELD_CONTENT_LENGTH:
        return note_length(claims, field.value) ? NULL : "the response has an invalid or conflicting Content-Length";
    case FIELD_TRANSFER_ENCODING:
        note_codings(claims, field.value);
        return NULL;
    case FIELD_KEEP_ALIVE:
        note_keep_alive(claims, field.value);
        return NULL;
    case FIELD_CONNECTION:
        if (!note_connection(claims, field.value))
            return NULL;
        break;
    default:
        break;
    }
    fields_append(fields, arena, field);
    return NULL;
}

static const char *find_contradiction(const claims_t *claims)
{
    if (claims->options > MAX_CONNECTION_OPTIONS)
        return "the response's Connection names too many fields";
    if (!claims->has_coding)
        return NULL;
    if (claims->length != LENGTH_UNKNOWN)
        return "the response has both Content-Length and Transfer-Encoding";
    if (claims->is_http10)
        return "the response has Transfer-Encoding on HTTP/1.0";
    if (claims->codings == 0 || claims->follows_chunked)
        return "the response's Transfer-Encoding is empty, or has a coding after chunked";
    return NULL;
}

static void choose_framing(response_reader_t *reader, unsigned status, const claims_t *claims)
{
    bool has_length = claims->length != LENGTH_UNKNOWN;
    if (reader->answers_head || !status_allows_body(status)) {
        reader->framing = FRAMING_LENGTH;
    } else if (has_length) {
        reader->framing = FRAMING_LENGTH;
        reader->left = claims->length;
    } else {
        reader->framing = claims->is_chunked ? FRAMING_CHUNKED : FRAMING_CLOSE;
    }
    /* A body that a 204 announces may yet come, and must not be taken for the next response. */
    bool is_suspect = status == 204 && (claims->has_coding || (has_length && claims->length));
    reader->persists = reader->framing != FRAMING_CLOSE && !is_suspect && !claims->says_close &&
                       (!claims->is_http10 || claims->says_keep_alive);
    reader->keep_alive = claims->keep_alive;
}

/* Returns false if the body's coding cannot be undone. */
static bool choose_decoder(response_reader_t *reader, const claims_t *claims)
{
    if (reader->framing == FRAMING_LENGTH || claims->coding == TRANSFER_IDENTITY)
        return true;
    /* An origin that knows to put chunked last means what it says. */
    if (claims->coding == TRANSFER_UNSUPPORTED || (claims->coding == TRANSFER_UNKNOWN && claims->is_chunked))
        return false;
    reader->decoder = transfer_decoder_create(claims->coding);
    return true;
}

static response_event_t check_head(response_reader_t *reader, const claims_t *claims, arena_t *arena,
                                   response_piece_t *piece)
{
    response_head_t *head = &piece->head;
    slice_t upgrade = fields_value(&head->fields, FIELD_UPGRADE);
    fields_remove_hop_by_hop(&head->fields);
    if (head->status == 101) {
        if (!reader->may_switch || !upgrade.size)
            return refuse(reader, "the response is a 101 that was not asked for, or that names no protocol");
        fields_add(&head->fields, arena, FIELD_UPGRADE, upgrade);
        reader->framing = FRAMING_CLOSE;
        piece->length = LENGTH_UNKNOWN;
        return RESPONSE_HEAD;
    }
    if (head->status < 200)
        return ++reader->interims > RESPONSE_MAX_INTERIMS ? refuse(reader, "too many interim responses")
                                                          : RESPONSE_INTERIM;
    choose_framing(reader, head->status, claims);
    if (!choose_decoder(reader, claims))
        return refuse(reader,
                      "the response's Transfer-Encoding cannot be undone; have the origin use Content-Encoding");
    piece->length = claims->length;
    return RESPONSE_HEAD;
}

static const char *take_section(slice_t section, fields_t *fields, claims_t *claims, arena_t *arena)
{
    fields_t lines = {0};
    fields_reserve(&lines, arena, USUAL_FIELD_COUNT);
    const char *fault = response_fields_read(section, &lines, arena);
    *fields = (fields_t){.items = lines.items, .capacity = lines.capacity}; /* filtered in place */
    for (size_t i = 0; i < lines.count && !fault; i++)
        fault = take_line(lines.items[i], fields, claims, arena);
    return fault ? fault : find_contradiction(claims);
}

/* Parses the head that `text` starts with, of which `seen` bytes were found incomplete before, and cuts `text` to it.
 */
static response_event_t parse_head(response_reader_t *reader, slice_t *text, size_t seen, arena_t *arena,
                                   response_piece_t *piece)
{
    claims_t claims = {.length = LENGTH_UNKNOWN};
    slice_t head = skip_leading_space(*text), section = head, status_line = slice_split(&section, '\n');
    bool has_status_line = status_line.size < head.size;
    if (!could_be_http(head) || status_line.size > MAX_STATUS_LINE ||
        (has_status_line && !parse_status_line(status_line, &piece->head, &claims))) {
        reader->spoken = recognise(*text);
        return refuse(reader, "the response has an invalid status line");
    }
    size_t start = text->size - section.size;
    section.size = response_fields_size(section, seen - MIN(seen, start));
    if (section.size == 0)
        return RESPONSE_MORE;
    text->size = start + section.size;
    const char *fault = take_section(section, &piece->head.fields, &claims, arena);
    return fault ? refuse(reader, fault) : check_head(reader, &claims, arena, piece);
}

/* A head that comes in one piece is parsed where it lies. */
static response_event_t read_head(response_reader_t *reader, slice_t *input, arena_t *arena, response_piece_t *piece)
{
    if (!input->size)
        return RESPONSE_MORE;
    size_t seen = reader->partial_head.size;
    slice_t text = slice_first(*input, MIN(input->size, reader->head_limit - seen));
    if (seen) {
        buffer_hold(&reader->partial_head, text);
        text = buffer_slice(&reader->partial_head);
    }
    response_event_t event = parse_head(reader, &text, seen, arena, piece);
    *input = slice_after(*input, text.size - MIN(seen, text.size));
    if (event != RESPONSE_MORE) {
        reader->partial_head_is_spent = seen > 0;
        return event;
    }
    if (text.size >= reader->head_limit)
        return refuse(reader, "the response's head is larger than limits.response_head");
    if (!seen)
        buffer_hold(&reader->partial_head, text);
    return RESPONSE_MORE;
}

static response_event_t read_data(slice_t *input, size_t size, response_piece_t *piece)
{
    piece->data = slice_first(*input, size);
    *input = slice_after(*input, size);
    return size ? RESPONSE_DATA : RESPONSE_MORE;
}

static response_event_t read_counted(response_reader_t *reader, slice_t *input, response_piece_t *piece)
{
    piece->trailers = (fields_t){0};
    if (reader->left == 0)
        return RESPONSE_END;
    size_t size = MIN(input->size, reader->left);
    reader->left -= size;
    return read_data(input, size, piece);
}

static bool may_not_trail(const field_t *field, const void *context)
{
    (void)context;
    return !fields_may_trail(field->name);
}

static response_event_t read_chunked(response_reader_t *reader, slice_t *input, arena_t *arena, response_piece_t *piece)
{
    chunked_result_t result = chunked_decode(&reader->chunks, input, &piece->data);
    if (result == CHUNKED_MORE)
        return piece->data.size ? RESPONSE_DATA : RESPONSE_MORE;
    piece->trailers = (fields_t){0};
    /* A copy, since the trailers are delivered after the reader has been freed. */
    slice_t section = arena_copy(arena, buffer_slice(&reader->chunks.trailer));
    if (result == CHUNKED_MALFORMED || response_fields_read(section, &piece->trailers, arena))
        return refuse(reader, "the response has an invalid chunk or trailer");
    fields_remove_if(&piece->trailers, may_not_trail, NULL);
    return RESPONSE_END;
}

static response_event_t read_framed(response_reader_t *reader, slice_t *input, arena_t *arena, response_piece_t *piece)
{
    switch (reader->framing) {
    case FRAMING_UNKNOWN:
        return read_head(reader, input, arena, piece);
    case FRAMING_LENGTH:
        return read_counted(reader, input, piece);
    case FRAMING_CHUNKED:
        return read_chunked(reader, input, arena, piece);
    default:
        return read_data(input, input->size, piece);
    }
}

static response_event_t read_coded(response_reader_t *reader, slice_t *input, arena_t *arena, response_piece_t *piece)
{
    for (;;) {
        piece->data = transfer_decoder_next(reader->decoder);
        if (piece->data.size)
            return RESPONSE_DATA;
        if (transfer_decoder_fault(reader->decoder))
            return refuse(reader, transfer_decoder_fault(reader->decoder));
        response_event_t event = read_framed(reader, input, arena, piece);
        if (event == RESPONSE_END && !transfer_decoder_is_whole(reader->decoder))
            return refuse(reader, "the response's chunks end before its compressed body does");
        if (event != RESPONSE_DATA)
            return event;
        transfer_decoder_feed(reader->decoder, piece->data);
        reader->has_coded_bytes = true;
    }
}

response_event_t response_reader_next(response_reader_t *reader, slice_t *input, arena_t *arena,
                                      response_piece_t *piece)
{
    if (reader->partial_head_is_spent) {
        buffer_free(&reader->partial_head);
        reader->partial_head_is_spent = false;
    }
    return (reader->decoder ? read_coded : read_framed)(reader, input, arena, piece);
}

bool response_reader_ends_at_close(const response_reader_t *reader)
{
    return reader->framing == FRAMING_CLOSE &&
           (!reader->decoder || (reader->has_coded_bytes && transfer_decoder_is_whole(reader->decoder)));
}

void response_reader_free(response_reader_t *reader)
{
    transfer_decoder_destroy(reader->decoder);
    buffer_free(&reader->partial_head);
    chunked_reset(&reader->chunks);
    *reader = (response_reader_t){0};
}
