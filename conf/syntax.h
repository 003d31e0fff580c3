/* Says what libyaml's complaints mean for someone who is editing the file. */
#pragma once

#include <yaml.h>

#include "conf/source.h"

conf_mark_t conf_mark_from_yaml(yaml_mark_t mark);

/* Fills in the source's error from a parser that has failed on `text`. */
void conf_syntax_explain(const conf_source_t *source, const yaml_parser_t *parser, const char *text);
