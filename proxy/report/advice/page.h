/* The versions of one page. Responses with one digest are one version. Two versions become one if the page was edited
 * between them: Last-Modified says so, or one and the same request got first the old and then the new. */
#pragma once

#include "proxy/report/advice/window.h"

/* Each array has an item for each of the samples. */
typedef struct {
    sample_t **samples;
    size_t count;
    bool has_one_version;
    bool is_steady;     /* whoever asked for one URL got the same, but for edits that Last-Modified shows */
    bool is_volatile;   /* most repeated requests got something new */
    bool is_noisy;      /* all repeated anonymous requests did */
    bool has_come_back; /* a response was seen again after another, which edits alone do not explain */
    sample_index_t digest[WINDOW_SIZE]; /* the first sample that has the same */

    /* For the caller to change. */
    uint64_t keys[WINDOW_SIZE];
    sample_index_t group[WINDOW_SIZE];

    /* Private. */
    sample_index_t version[WINDOW_SIZE]; /* a union-find forest */
    sample_index_t last_of_digest[WINDOW_SIZE], latest[WINDOW_SIZE];
} page_t;

void page_read(page_t *page, samples_t samples);
/* The sample that stands for the version of that one. */
sample_index_t page_version(page_t *page, size_t index);
/* Sets `keys` and `group` by the samples' inputs, or only by those that are neither cookies nor credentials. */
void page_group_by_inputs(page_t *page, bool with_identity);
/* Whether each group has one version. */
bool page_groups_agree(page_t *page);
