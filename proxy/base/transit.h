/* The bytes that requests in progress hold, which `limits.transit_memory` bounds.
 *
 * Each thread keeps its own change, and a worker adds that to the process's total when a turn of its loop ends. A hit
 * that begins and ends within one turn changes nothing, and so writes nothing that threads share. What one worker adds,
 * any worker may remove. Another thread must remove all that it adds, and is never seen in the total. */
#pragma once

#include <stddef.h>
#include <stdint.h>

extern _Thread_local int64_t transit_unpublished;

static inline void transit_add(size_t size)
{
    transit_unpublished += (int64_t)size;
}

static inline void transit_remove(size_t size)
{
    transit_unpublished -= (int64_t)size;
}

void transit_publish(void);
/* As of each worker's last turn. */
uint64_t transit_published(void);
/* The same, with this thread's present turn. */
uint64_t transit_used(void);
