/* Readers of single values, each with the type that it fills. Numbers keep within their field's `least` and `most`. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_bool;     /* bool */
conf_read_t conf_read_count;    /* unsigned */
conf_read_t conf_read_threads;  /* conf_t: its `threads` and `threads_are_auto` */
conf_read_t conf_read_size;     /* uint64_t */
conf_read_t conf_read_duration; /* int64_t */
conf_read_t conf_read_enum;     /* an enum in the order of the field's `choices` */
conf_read_t conf_read_choice;   /* const char *: one of the field's `choices` */
conf_read_t conf_read_label;    /* const char *: any short, printable text */
conf_read_t conf_read_address;  /* conf_address_t */
conf_read_t conf_read_range;    /* conf_range_t */

/* The words that YAML 1.1 takes for each. */
bool conf_is_true(const char *text);
bool conf_is_false(const char *text);
