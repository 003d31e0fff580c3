/* The alarms of one loop, as a binary heap. An alarm that is moved later keeps its old place until that time comes,
 * which makes the usual renewal free. A zeroed heap is empty. */
#pragma once

#include "proxy/net/loop.h"

typedef struct {
    struct alarm_slot *slots; /* from 1 */
    size_t count, capacity;
} alarm_heap_t;

void alarm_heap_set(alarm_heap_t *heap, alarm_t *alarm, nanos_t due);
void alarm_heap_remove(alarm_heap_t *heap, alarm_t *alarm);
/* No alarm is due before this. */
nanos_t alarm_heap_next(const alarm_heap_t *heap);
/* Removes and returns an alarm that is due by `now`, or NULL. */
alarm_t *alarm_heap_pop(alarm_heap_t *heap, nanos_t now);
void alarm_heap_free(alarm_heap_t *heap);
