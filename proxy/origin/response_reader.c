#include "proxy/origin/response_reader.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/http/h2o_parser.h"

enum {
    MAX_STATUS_LINE = 4096,
    USUAL_FIELD_COUNT = 64,
    /* Each costs a pass over the fields. */
    MAX_CONNECTION_OPTIONS = 64,
    MAX_KEEP_ALIVE_SECONDS = 3600,
};

/* What a head says about its body and its connection. */
typedef struct {
    bool is_http10, says_close, says_keep_alive, has_coding, is_chunked;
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
    slice_t version = slice_split(&line, ' '), code = slice_split(&line, ' ');
    uint64_t status;
    if (version.size != sizeof "HTTP/1.1" - 1 || !text_is_digit(version.data[version.size - 1]) || code.size != 3 ||
        !text_to_number(code, &status) || status < 100 || !is_reason(line))
        return false;
    claims->is_http10 = version.data[version.size - 1] == '0';
    *head = (response_head_t){.status = (unsigned)status, .reason = text_trim(line)};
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
    for (slice_t coding; fields_next_member(&list, &coding); claims->codings++)
        claims->is_chunked |= text_equal(text_trim(slice_split(&coding, ';')), SLICE("chunked"));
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
static const char *take_line(phr_field_t line, fields_t *fields, claims_t *claims, arena_t *arena)
{
    field_t field = {field_id_of(line.name), line.name, text_trim(line.value)};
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
    case FIELD_OTHER:
        if (field.name.size == 0)
            return "the response has a folded line or an invalid field name";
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
    if (claims->codings == 0 || (claims->is_chunked && claims->codings > 1))
        return "the response's Transfer-Encoding is empty, or stacks a coding with chunked";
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
    piece->length = claims->length;
    return RESPONSE_HEAD;
}

static size_t count_lines(slice_t text)
{
    size_t count = 0;
    for (; text.size; count++)
        slice_split(&text, '\n');
    return count;
}

/* As phr_parse_headers, but moves `lines` to the arena if they need more room. */
static int split_lines(slice_t section, size_t seen, arena_t *arena, phr_field_t **lines, size_t *count)
{
    /* The parser's short cut looks for two line ends, and a section with no fields has one. */
    if (seen < sizeof "\r\n")
        seen = 0;
    size_t room = *count;
    int size = phr_parse_headers(section.data, section.size, *lines, count, seen);
    if (size != PHR_MALFORMED || *count < room)
        return size;
    *count = count_lines(section);
    *lines = arena_alloc(arena, *count * sizeof **lines);
    return phr_parse_headers(section.data, section.size, *lines, count, 0);
}

/* Parses the head that `text` starts with, of which `seen` bytes were found incomplete before, and cuts `text` to it.
 */
static response_event_t parse_head(response_reader_t *reader, slice_t *text, size_t seen, arena_t *arena,
                                   response_piece_t *piece)
{
    claims_t claims = {.length = LENGTH_UNKNOWN};
    slice_t section = *text, status_line = slice_split(&section, '\n');
    bool has_status_line = status_line.size < text->size;
    if (!could_be_http(*text) || status_line.size > MAX_STATUS_LINE ||
        (has_status_line && !parse_status_line(status_line, &piece->head, &claims)))
        return refuse(reader, "the response has an invalid status line");
    if (!has_status_line)
        return RESPONSE_MORE;

    phr_field_t usual[USUAL_FIELD_COUNT], *lines = usual;
    size_t count = COUNT_OF(usual), start = text->size - section.size;
    int size = split_lines(section, seen - MIN(seen, start), arena, &lines, &count);
    if (size < 0)
        return size == PHR_INCOMPLETE ? RESPONSE_MORE : refuse(reader, "the response has an invalid field");
    text->size = start + (size_t)size;

    const char *fault = NULL;
    fields_reserve(&piece->head.fields, arena, count);
    for (size_t i = 0; i < count && !fault; i++)
        fault = take_line(lines[i], &piece->head.fields, &claims, arena);
    if (!fault)
        fault = find_contradiction(&claims);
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
        buffer_append(&reader->partial_head, text);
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
        buffer_append(&reader->partial_head, text);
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

static response_event_t read_chunked(response_reader_t *reader, slice_t *input, arena_t *arena, response_piece_t *piece)
{
    chunked_result_t result = chunked_decode(&reader->chunks, input, &piece->data);
    if (result == CHUNKED_MORE)
        return piece->data.size ? RESPONSE_DATA : RESPONSE_MORE;
    piece->trailers = (fields_t){0};
    if (result == CHUNKED_MALFORMED || !chunked_trailers(&reader->chunks, &piece->trailers, arena))
        return refuse(reader, "the response has an invalid chunk or trailer");
    return RESPONSE_END;
}

response_event_t response_reader_next(response_reader_t *reader, slice_t *input, arena_t *arena,
                                      response_piece_t *piece)
{
    if (reader->partial_head_is_spent) {
        buffer_free(&reader->partial_head);
        reader->partial_head_is_spent = false;
    }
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

void response_reader_free(response_reader_t *reader)
{
    buffer_free(&reader->partial_head);
    chunked_reset(&reader->chunks);
    *reader = (response_reader_t){0};
}
