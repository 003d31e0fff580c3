/* Logs of one JSON object a line, whose fields are found by their names. */
#pragma once

#include <jansson.h>

#include "proxy/cli/trace/names.h"

enum { JSON_NUMBER_SIZE = 32 };

/* Holds what the last record points to. A zeroed one is new. */
typedef struct {
    json_t *root;
    roles_t roles;
    slice_t values[ROLE_COUNT];
    char numbers[ROLE_COUNT][JSON_NUMBER_SIZE];
} json_log_t;

/* Returns whether the line ends in a JSON object. If that only wraps a line of another log, `wrapped` is set to it. */
bool json_log_read(json_log_t *log, slice_t line, record_t *record, slice_t *wrapped);
void json_log_free(json_log_t *log);
