/* Lines of cells: CSV, TSV, W3C logs and plain traces. */
#pragma once

#include "proxy/cli/trace/names.h"

/* As a separator, any run of blanks. */
#define TABLE_BLANKS ' '

typedef struct {
    format_t format;
    char separator;
    roles_t roles;
    size_t places[ROLE_COUNT]; /* of the roles that have a column, from 0 */
    size_t width;              /* how many columns have names; 0 with no header */
} table_t;

typedef enum { HEADER_NONE, HEADER_WITHOUT_KEY, HEADER_WITHOUT_SIZE, HEADER_WHOLE } header_t;

/* Fills the table only from a whole header, which may be a W3C log's `#Fields:` line. */
header_t table_read_header(table_t *table, slice_t line);
/* Sets the separator with which most of these lines can be read. */
void table_choose_separator(table_t *table, slice_t rows);
/* Lays out a table of FORMAT_PAIRS or FORMAT_TIMED. */
table_t table_of_trace(format_t format, char separator);

/* Takes the next cell off `rest`, without its quotes. */
slice_t table_take_cell(slice_t *rest, char separator);
/* A # alone is its first word. A key may start with one. */
bool table_is_comment(slice_t line);
/* Whether a line that is no request may be passed over: it starts with #, or has only empty cells. */
bool table_is_filler(slice_t line);
void table_read_row(const table_t *table, slice_t line, record_t *record);
