#include "proxy/cli/trace/table.h"

#include "proxy/cli/trace/words.h"

#define W3C_HEADER "#Fields:"
#define SEPARATORS "\t,;| "

/* A quote within a quoted cell is doubled (RFC 4180). It stays so, since a key is only hashed. */
static size_t closing_quote_of(slice_t cell)
{
    for (size_t i = 1; i < cell.size; i++)
        if (cell.data[i] == '"' && (++i == cell.size || cell.data[i] != '"'))
            return i - 1;
    return cell.size;
}

slice_t table_take_cell(slice_t *rest, char separator)
{
    if (separator == TABLE_BLANKS) {
        *rest = text_trim(*rest);
        return word_take(rest);
    }
    while (slice_starts_with(*rest, SLICE(" ")))
        *rest = slice_after(*rest, 1);
    if (!slice_starts_with(*rest, SLICE("\"")))
        return text_trim(slice_split(rest, separator));
    size_t end = closing_quote_of(*rest);
    slice_t cell = slice_after(slice_first(*rest, end), 1);
    *rest = slice_after(*rest, end);
    slice_split(rest, separator);
    return text_trim(cell);
}

static header_t read_names(table_t *table, slice_t names)
{
    while (names.size) {
        slice_t name = table_take_cell(&names, table->separator);
        if (word_is_number(name))
            return HEADER_NONE;
        role_t role = roles_offer(&table->roles, name);
        if (role != ROLE_COUNT)
            table->places[role] = table->width;
        table->width++;
    }
    bool has_key = roles_have_key(&table->roles), has_size = table->roles.ranks[ROLE_SIZE];
    if (has_key && has_size)
        return HEADER_WHOLE;
    if (table->width < 2 || (!has_key && !has_size && table->format != FORMAT_W3C))
        return HEADER_NONE;
    return has_size ? HEADER_WITHOUT_KEY : HEADER_WITHOUT_SIZE;
}

header_t table_read_header(table_t *table, slice_t line)
{
    bool is_w3c = text_starts_with(line, SLICE(W3C_HEADER)), is_comment = slice_starts_with(line, SLICE("#"));
    slice_t names = is_comment ? text_trim(slice_after(line, is_w3c ? strlen(W3C_HEADER) : 1)) : line;
    header_t best = HEADER_NONE;
    /* Broken JSON has names too. */
    if (word_count_of(names, '{') || word_find(names, SLICE("\":")).size)
        return HEADER_NONE;
    for (const char *separator = SEPARATORS; *separator; separator++) {
        table_t tried = {.format = is_w3c ? FORMAT_W3C : FORMAT_TABLE, .separator = *separator};
        header_t header = read_names(&tried, names);
        if (header == HEADER_WHOLE) {
            *table = tried;
            return header;
        }
        /* Words with blanks between them may be any sentence. */
        if (best == HEADER_NONE && (is_w3c || (!is_comment && *separator != TABLE_BLANKS)))
            best = header;
    }
    return best;
}

void table_choose_separator(table_t *table, slice_t rows)
{
    size_t most = 0;
    char best = TABLE_BLANKS;
    for (const char *separator = SEPARATORS; *separator; separator++) {
        size_t fitting = 0;
        table->separator = *separator;
        for (slice_t rest = rows; rest.size;) {
            record_t record;
            uint64_t size;
            table_read_row(table, slice_split(&rest, '\n'), &record);
            fitting += !record.fault && word_to_size(record.size, &size);
        }
        if (fitting > most) {
            most = fitting;
            best = *separator;
        }
    }
    table->separator = best;
}

table_t table_of_trace(format_t format, char separator)
{
    size_t key = format == FORMAT_TIMED;
    return (table_t){.format = format,
                     .separator = separator,
                     .roles.ranks = {[ROLE_KEY] = 1, [ROLE_SIZE] = 1},
                     .places = {[ROLE_KEY] = key, [ROLE_SIZE] = key + 1}};
}

bool table_is_comment(slice_t line)
{
    return slice_equal(table_take_cell(&line, TABLE_BLANKS), SLICE("#"));
}

bool table_is_filler(slice_t line)
{
    return slice_starts_with(line, SLICE("#")) || word_made_of(line, SEPARATORS "\"");
}

static size_t last_place(const table_t *table)
{
    size_t last = 0;
    for (role_t role = 0; role < ROLE_COUNT; role++)
        if (table->places[role] > last)
            last = table->places[role];
    return last;
}

void table_read_row(const table_t *table, slice_t line, record_t *record)
{
    /* CloudFront has spaces in its header and tabs in its rows. */
    char separator = table->separator;
    if (table->format == FORMAT_W3C && word_count_of(line, '\t'))
        separator = '\t';
    bool is_comment = table_is_comment(line);
    bool has_exact_width = table->width && (separator != TABLE_BLANKS || table->format == FORMAT_W3C);
    size_t last = last_place(table), count = has_exact_width ? table->width : last + 1;
    slice_t values[ROLE_COUNT] = {0};
    for (size_t place = 0; place < count && (line.size || place <= last); place++) {
        slice_t cell = table_take_cell(&line, separator);
        for (role_t role = 0; role < ROLE_COUNT; role++)
            if (table->roles.ranks[role] && table->places[role] == place)
                values[role] = cell;
    }
    record->format = table->format;
    roles_fill(&table->roles, values, record);
    if (is_comment)
        record->fault = "it is a comment";
    else if (has_exact_width && line.size && !table_is_filler(line))
        record->fault = "it has more cells than the header has names; put quotes around a cell that holds a separator";
    else if (table->roles.ranks[ROLE_STATUS] && !record->status.size && !record->size.size)
        record->fault = "it has fewer cells than the header has names";
    /* That is how a log's line starts, so this is one that was cut short. */
    else if (table->format == FORMAT_PAIRS && line.size && slice_equal(record->size, SLICE("-")))
        record->fault = "it has no size";
}
