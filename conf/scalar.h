/* What happens to a value's text before and after libyaml reads it.
 *
 * ${NAME} is replaced after parsing, so that no variable can change the file's structure. But inside [...] and {...}
 * libyaml would end a value at those braces, and it cannot start one with a colon, as in [::1]. Such characters are
 * therefore swapped for Unicode non-characters while it reads, which keeps every column where it was. */
#pragma once

#include "conf/source.h"

/* Returns the file's text as libyaml is to read it. */
const char *conf_scalar_disguise(conf_pool_t *pool, const char *text);

/* Returns one of libyaml's values as the file has it. */
const char *conf_scalar_undisguise(conf_pool_t *pool, const char *value);

/* Replaces ${NAME}, ${NAME:-fallback} and $${ in such a value. Returns NULL after an error. */
const char *conf_scalar_expand(const conf_source_t *source, const char *value, conf_mark_t mark);
