/* Turns what a page's responses show into vetoes.
 *
 *     a name that suspects.h blames -------------------------------> all of the route
 *     one that it doubts, or that a private response came with ----> the page and its folders
 *     a step that would do harm -----------------------------------> the page and its folders
 *
 * A page that differs every time shows nothing in particular, so it can only cast doubt. A veto is a passing one if
 * chance may be its cause: the page may have been edited, or has had only one visitor so far. */
#pragma once

#include "proxy/report/advice/vetoes.h"
#include "proxy/report/advice/window.h"

#define ALL_SAMPLES UINT64_MAX

/* Judges each page of the sorted window that has a sample from before that serial, which is about to be freed; or with
 * ALL_SAMPLES every page. What happened before `since` gives no passing veto. */
void blame_pages(samples_t window, uint64_t before, nanos_t since, vetoes_t *vetoes);
