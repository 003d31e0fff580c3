/* Turns the differences between a page's responses into vetoes.
 *
 * Responses with one digest are one version. Two versions become one if the page was edited between them: Last-Modified
 * says so, or one and the same request got first the old and then the new. If versions remain, the inputs are dropped
 * one by one, the most varied first, for as long as the rest still tell the versions apart:
 *
 *     an input that cannot be dropped ---------------------------------------------> vetoed on the route
 *     one that was dropped, and had two values with nothing else to explain -------> cleared
 *     a cookie that was dropped, and goes one to one with a session that stays ----> cleared
 *     any other that varied, since it could explain the difference as well --------> vetoed on the route
 *
 * A page that differs every time blames nothing in particular, so its inputs are vetoed only at its own place. */
#pragma once

#include "proxy/report/advice/vetoes.h"
#include "proxy/report/advice/window.h"

/* Judges each page of the sorted window that has a sample from before that serial. */
void blame_pages(samples_t window, uint64_t before, vetoes_t *vetoes);
