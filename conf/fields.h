/* Shorthand for the tables of fields. */
#pragma once

#include "conf/files.h"
#include "conf/units.h"
#include "conf/values.h"

/* A key that is named after its member. A field without this is given the whole of its parent. */
#define KEY(type, member) .key = #member, .offset = offsetof(type, member)

#define SWITCH(text) .read = conf_read_bool, .fallback = (text)
#define COUNT(text, highest) .read = conf_read_count, .fallback = (text), .least = 1, .most = (highest)
#define SIZE(text, lowest) .read = conf_read_size, .fallback = (text), .least = (lowest)
#define DURATION(text) .read = conf_read_duration, .fallback = (text)
#define TIMEOUT(text) DURATION(text), .least = CONF_MILLISECOND
#define UNSET(text) DURATION(NULL), .may_be_unset = true, .example = (text)
#define ENUM(text, words) .read = conf_read_enum, .fallback = (text), .choices = (words)
#define CHOICE(text, words) .read = conf_read_choice, .fallback = (text), .choices = (words)
#define INPUT_FILE(text) .read = conf_read_input_file, .show = CONF_SHOW_PATH, .example = (text)
#define NAMES(reader, text) .read = (reader), .item_size = sizeof(const char *), .example = (text)
#define RANGES .read = conf_read_range, .item_size = sizeof(conf_range_t), .example = "10.0.0.0/8"
