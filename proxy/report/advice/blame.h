/* Turns the differences between a page's responses into vetoes.
 *
 * If a page has several versions (page.h), its inputs are dropped one by one, the most varied first, for as long as the
 * rest still tell the versions apart:
 *
 *     an input that cannot be dropped ----------------------------------------------> blamed
 *     one that was dropped, and had two values with one response -------------------> cleared
 *     a cookie that goes one to one with a credential that stays -------------------> cleared
 *     or with a cookie that the origin is known to set or read ---------------------> doubted
 *     any other that varied, since it could explain the difference as well ---------> blamed
 *
 * What is blamed is vetoed on all of the route, and what is doubted only at that page. A page that differs every time
 * shows nothing in particular, so it can only cast doubt. */
#pragma once

#include "proxy/report/advice/vetoes.h"
#include "proxy/report/advice/window.h"

/* Judges each page of the sorted window that has a sample from before that serial. */
void blame_pages(samples_t window, uint64_t before, vetoes_t *vetoes);
