/* Purges by regular expression, with PCRE2.
 *
 * A pattern is a run of conditions, and covers a response that meets them all. A condition is two `varint_put_slice`
 * strings: what it is on, and an expression that must match somewhere in that. It is on one of the things below, or on
 * the response's header of that name. Whatever cannot be decided counts as a match: an expression that does not
 * compile, a match that reaches a limit, or a head that is not known yet. */
#pragma once

#include "store/purge/purge.h"

#define PURGE_ON_HOST SLICE(":host")     /* with its port, if that is not the default, in any letter case */
#define PURGE_ON_TARGET SLICE(":target") /* the path and query, as stored or in any spelling of url.h */
#define PURGE_ON_TAGS SLICE(":tags")     /* any one tag, or any header that carries tags, as the origin wrote it */

enum {
    PURGE_MAX_EXPRESSION = 8192,
    PURGE_EXPRESSION_FAULT_SIZE = 200,
    /* What all the patterns together may spend on one response. A step tries one item of an expression at one place. */
    PURGE_MAX_STEPS = 250000,
};

typedef struct purge_pattern purge_pattern_t;

/* Whether it compiles. If not, `fault` says why, as a phrase. */
bool purge_expression_is_valid(slice_t expression, char fault[PURGE_EXPRESSION_FAULT_SIZE]);

/* NULL if the system is out of memory. */
purge_pattern_t *purge_pattern_compile(slice_t conditions);
/* Takes NULL. */
void purge_pattern_free(purge_pattern_t *pattern);
size_t purge_pattern_memory(const purge_pattern_t *pattern);

/* One response's check against any number of patterns. Set `subject`, and zero the rest. */
typedef struct {
    const purge_subject_t *subject;
    size_t steps, position;
    void *match_data, *match_context;
} purge_matcher_t;

/* Any thread may match, but never under the store's lock. */
bool purge_pattern_matches(const purge_pattern_t *pattern, purge_matcher_t *matcher);
void purge_matcher_destroy(purge_matcher_t *matcher);
