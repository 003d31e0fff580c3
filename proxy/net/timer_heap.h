/* The timers of one loop, as a binary heap. A timer that is moved later keeps its old place until that time comes,
 * which makes the usual renewal free. A zeroed heap is empty. */
#pragma once

#include "proxy/net/loop.h"

typedef struct {
    struct timer_slot *slots; /* from 1 */
    size_t count, capacity;
} timer_heap_t;

void timer_heap_set(timer_heap_t *heap, loop_timer_t *timer, nanos_t due);
void timer_heap_remove(timer_heap_t *heap, loop_timer_t *timer);
/* No timer is due before this. */
nanos_t timer_heap_next(const timer_heap_t *heap);
/* Removes and returns a timer that is due by `now`, or NULL. */
loop_timer_t *timer_heap_pop(timer_heap_t *heap, nanos_t now);
void timer_heap_free(timer_heap_t *heap);
