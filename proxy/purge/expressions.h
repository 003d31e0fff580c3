/* Reads regular expressions without running them. Most that plug-ins send only list tags or spell a prefix. Those are
 * purged by name, which costs a look-up less, and which nodes of the first release understand. */
#pragma once

#include "proxy/rules/syntax.h"

/* Whether it is one of the usual ways to match any text; or any path and query. */
bool expression_matches_any_text(slice_t expression);
bool expression_matches_any_target(slice_t expression);

/* Adds an expression that matches just this text. */
void expression_add_literal(builder_t *expression, slice_t text);
/* Takes the text up to the first operator off an expression, and returns it without its escapes. A bare dot stands for
 * itself, since plug-ins leave those in names and paths unescaped, unless it is repeated. */
slice_t expression_take_literal(slice_t *expression, arena_t *arena);
/* Reads ^a$ or ^(a|b)$ into a run of `varint_put_slice` strings. Returns an empty one for any other expression. */
slice_t expression_whole_names(slice_t expression, arena_t *arena);

/* What expressions on tags come to. Each is a run of `varint_put_slice` strings: set their arenas, and zero the rest.
 */
typedef struct {
    builder_t tags;
    builder_t phrases; /* tags with a space or a comma in them, which are stored as several */
    builder_t expressions;
} tag_selection_t;

void expression_select_tags(tag_selection_t *selection, slice_t expression);
/* Takes as many tags or phrases off a run as make an expression of a handy size, which matches any of them whole. */
slice_t expression_of_tags(slice_t *run, arena_t *arena);
