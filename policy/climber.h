/* Sizes W-TinyLFU's window by hill climbing.
 *
 * The window is an LRU queue and the main cache keeps what is frequent. Traffic that comes in bursts needs a large
 * window, and steady favourites need a small one, so no fixed split suits every site. The climber divides the requests
 * into samples, and after each it moves the window's share of the capacity by one step, up to 80%. `w-tinylfu` takes
 * the direction from the admission contests, and `w-tinylfu-classic` from the change in hit rate. */
#pragma once

#include "policy/policy.h"

typedef struct {
    policy_sample_t now;
    /* The sample being taken. */
    uint64_t requests, hits;
    double contested, won;
    /* The samples so far, the last of which are kept in a ring. */
    uint64_t samples;
    policy_sample_t history[POLICY_HISTORY_SIZE];
} climber_t;

void climber_init(climber_t *climber, double window_fraction);
/* Counts a request, and returns whether the sample has `length` of them and should be ended. */
bool climber_count(climber_t *climber, bool hit, uint64_t length);
/* Counts the bytes of a candidate for main, and whether it got in. */
void climber_count_contest(climber_t *climber, bool won, double weight);
/* Ends the sample by moving to where half of the contested bytes win. If more do, what leaves the window is still worth
 * more than what main gives up, so the window is too small; if fewer, it is too large. Contests go on at any size, so
 * this needs no hits in either region to find its way back. */
void climber_follow_contests(climber_t *climber);
/* Ends the sample as Caffeine does (Einziger, Eytan, Friedman and Manes, "Adaptive Software Cache Management", 2018):
 * on in the same direction if the hit rate held, and back otherwise, by steps that shrink until the hit rate jumps. */
void climber_climb(climber_t *climber);
void climber_describe(const climber_t *climber, policy_description_t *description);
