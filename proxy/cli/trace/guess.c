#include "proxy/cli/trace/guess.h"

#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/cli/trace/words.h"

enum {
    COLUMNS = 4,
    /* Fewer rows than this may show a pattern by chance. */
    ENOUGH_ROWS = 20,
    LONGEST_TIME = 40,
};

typedef struct {
    slice_t cells[COLUMNS];
} row_t;

typedef struct {
    const row_t *rows;
    size_t count;
} rows_t;

/* How well one column does as the key, with the next as its size. */
typedef struct {
    bool has_sizes;
    size_t same_size, other_size; /* the rows whose key has come before */
} fit_t;

typedef struct {
    uint64_t key, size;
    size_t place;
} sighting_t;

static bool is_size(slice_t cell)
{
    uint64_t size;
    return word_to_size(cell, &size);
}

static bool is_present(slice_t cell)
{
    return cell.size > 0;
}

static bool is_decimal(slice_t cell)
{
    return word_made_of(cell, WORD_DIGITS ".") && word_count_of(cell, '.') <= 1;
}

/* A date, a time of day, or the seconds since 1970 or a thousandth, millionth or billionth of them. */
static bool is_clock(slice_t cell)
{
    slice_t whole = slice_split(&(slice_t){cell.data, cell.size}, '.');
    if (is_decimal(cell))
        return whole.size >= 10 && whole.size <= 19 && whole.size % 3 == 1 && whole.data[0] == '1';
    return word_made_of(cell, WORD_DIGITS "-/:.+TZ ") && text_is_digit(cell.data[0]) &&
           (word_count_of(cell, ':') >= 2 || (cell.size == strlen("2000-01-01") && word_count_of(cell, '-') == 2));
}

static bool is_usual_status(slice_t cell)
{
    return word_is_status(cell) &&
           word_find(SLICE("200 204 206 301 302 304 400 401 403 404 499 500 502 503"), cell).size;
}

static size_t count_where(rows_t rows, size_t column, bool (*holds)(slice_t cell))
{
    size_t count = 0;
    for (size_t i = 0; i < rows.count; i++)
        count += holds(rows.rows[i].cells[column]);
    return count;
}

static bool mostly(rows_t rows, size_t column, bool (*holds)(slice_t cell))
{
    return 2 * count_where(rows, column, holds) > rows.count;
}

static bool is_constant(rows_t rows, size_t column)
{
    for (size_t i = 1; i < rows.count; i++)
        if (!slice_equal(rows.rows[i].cells[column], rows.rows[0].cells[column]))
            return false;
    return true;
}

static int compare_sightings(const void *first, const void *second)
{
    const sighting_t *a = first, *b = second;
    if (a->key != b->key)
        return a->key < b->key ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

static fit_t fit_of(rows_t rows, size_t key_column)
{
    fit_t fit = {.has_sizes = mostly(rows, key_column + 1, is_size)};
    sighting_t *seen = memory_alloc(rows.count * sizeof *seen);
    for (size_t i = 0; i < rows.count; i++) {
        const slice_t *key = &rows.rows[i].cells[key_column], *size = key + 1;
        seen[i] = (sighting_t){XXH3_64bits(key->data, key->size), XXH3_64bits(size->data, size->size), i};
    }
    qsort(seen, rows.count, sizeof *seen, compare_sightings);
    for (size_t i = 1; i < rows.count; i++)
        if (seen[i].key == seen[i - 1].key)
            ++*(seen[i].size == seen[i - 1].size ? &fit.same_size : &fit.other_size);
    free(seen);
    return fit;
}

static bool is_possible(fit_t fit)
{
    return fit.has_sizes && fit.other_size <= fit.same_size;
}

static bool is_borne_out(fit_t fit)
{
    return is_possible(fit) && fit.same_size > 0;
}

typedef struct {
    size_t rises, falls;
} trend_t;

static trend_t trend_of_first_column(rows_t rows)
{
    trend_t trend = {0};
    double last = -1;
    for (size_t i = 0; i < rows.count; i++) {
        slice_t cell = rows.rows[i].cells[0];
        char text[LONGEST_TIME];
        if (!is_decimal(cell) || cell.size >= sizeof text)
            continue;
        *slice_put(text, cell) = '\0';
        double value = strtod(text, NULL);
        trend.rises += last >= 0 && value > last;
        trend.falls += value < last;
        last = value;
    }
    return trend;
}

/* A large number could be a key too, but keys do not mostly rise. */
static bool starts_with_clock(rows_t rows, trend_t trend)
{
    return mostly(rows, 0, is_clock) && (trend.falls == 0 || trend.rises > 2 * trend.falls);
}

static bool is_status_column(rows_t rows, size_t column)
{
    return rows.count >= ENOUGH_ROWS && mostly(rows, column + 1, is_present) &&
           10 * count_where(rows, column, is_usual_status) > 9 * rows.count;
}

/* Returns FORMAT_COUNT if it cannot tell. */
static format_t choose_among_three(rows_t rows, trend_t trend)
{
    fit_t pairs = fit_of(rows, 0), timed = fit_of(rows, 1);
    bool is_few = rows.count < ENOUGH_ROWS, is_numeric = mostly(rows, 0, is_decimal);
    bool has_clock = starts_with_clock(rows, trend);
    bool may_be_pairs =
        !has_clock && (is_possible(pairs) || (is_few && pairs.has_sizes && !is_numeric)) && !is_status_column(rows, 1);
    bool may_be_timed = (has_clock || is_numeric) && (is_possible(timed) || (timed.has_sizes && !pairs.has_sizes)) &&
                        !is_status_column(rows, 2) && !(mostly(rows, 1, is_clock) && !mostly(rows, 1, is_decimal));
    /* Keys that come again with their sizes settle it, unless they are sorted as times would be. */
    if (may_be_pairs && is_borne_out(pairs))
        return trend.falls || !may_be_timed || !is_borne_out(timed) ? FORMAT_PAIRS : FORMAT_COUNT;
    /* A log is written as requests end, so a few of its times are out of order. */
    bool rises = has_clock || (is_numeric && trend.rises >= 4 * trend.falls);
    if (may_be_timed && rises)
        return may_be_pairs && is_constant(rows, 1) ? FORMAT_COUNT : FORMAT_TIMED;
    return may_be_pairs && (is_few || !is_numeric) ? FORMAT_PAIRS : FORMAT_COUNT;
}

static guess_t choose(rows_t rows, format_t *format)
{
    bool has_third = mostly(rows, 2, is_present);
    bool has_sizes = mostly(rows, 1, is_size) || (has_third && mostly(rows, 2, is_size));
    /* Syslog starts a line with the month, the day and the time, and the Common log has two dashes there. */
    bool is_log = (mostly(rows, 2, is_clock) && !mostly(rows, 2, is_decimal) && is_constant(rows, 0)) ||
                  (has_third && !mostly(rows, 1, word_is_number) && mostly(rows, 1, is_size));
    if (!has_sizes || is_log)
        return GUESS_NO_TRACE;
    trend_t trend = trend_of_first_column(rows);
    if (has_third)
        *format = choose_among_three(rows, trend);
    else
        *format = rows.count >= ENOUGH_ROWS && starts_with_clock(rows, trend) ? FORMAT_COUNT : FORMAT_PAIRS;
    return *format == FORMAT_COUNT ? GUESS_AMBIGUOUS : GUESS_MADE;
}

static size_t split_rows(slice_t sample, char separator, row_t *rows)
{
    size_t count = 0;
    while (sample.size) {
        slice_t line = slice_split(&sample, '\n');
        if (!line.size || table_is_comment(line) || (line.data[0] != '#' && table_is_filler(line)))
            continue;
        for (size_t column = 0; column < COLUMNS; column++)
            rows[count].cells[column] = table_take_cell(&line, separator);
        count++;
    }
    return count;
}

guess_t guess_layout(slice_t sample, table_t *table)
{
    static const char separators[] = {TABLE_BLANKS, ',', ';'};
    row_t *rows = memory_alloc((word_count_of(sample, '\n') + 1) * sizeof *rows);
    guess_t best = GUESS_NO_TRACE;
    for (size_t i = 0; i < COUNT_OF(separators) && best != GUESS_MADE; i++) {
        format_t format = FORMAT_COUNT;
        guess_t guess = choose((rows_t){rows, split_rows(sample, separators[i], rows)}, &format);
        if (guess == GUESS_MADE)
            *table = table_of_trace(format, separators[i]);
        best = MAX(best, guess);
    }
    free(rows);
    return best;
}
