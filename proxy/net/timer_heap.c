#include "proxy/net/timer_heap.h"

#include "proxy/base/memory.h"

typedef struct timer_slot {
    nanos_t earliest;
    loop_timer_t *timer;
} timer_slot_t;

static void place(timer_heap_t *heap, size_t index, timer_slot_t slot)
{
    heap->slots[index] = slot;
    slot.timer->slot = index;
}

/* Puts `slot` in the hole at `index`, or as far above or below it as the order asks. */
static void settle(timer_heap_t *heap, size_t index, timer_slot_t slot)
{
    for (; index > 1 && heap->slots[index / 2].earliest > slot.earliest; index /= 2)
        place(heap, index, heap->slots[index / 2]);
    for (size_t child; (child = 2 * index) <= heap->count; index = child) {
        if (child < heap->count && heap->slots[child + 1].earliest < heap->slots[child].earliest)
            child++;
        if (heap->slots[child].earliest >= slot.earliest)
            break;
        place(heap, index, heap->slots[child]);
    }
    place(heap, index, slot);
}

void timer_heap_set(timer_heap_t *heap, loop_timer_t *timer, nanos_t due)
{
    timer->due = due;
    if (timer->slot) {
        if (due < heap->slots[timer->slot].earliest)
            settle(heap, timer->slot, (timer_slot_t){due, timer});
        return;
    }
    if (++heap->count >= heap->capacity) {
        heap->capacity = MAX(2 * heap->capacity, 64);
        heap->slots = memory_resize(heap->slots, heap->capacity * sizeof *heap->slots);
    }
    settle(heap, heap->count, (timer_slot_t){due, timer});
}

void timer_heap_remove(timer_heap_t *heap, loop_timer_t *timer)
{
    if (!timer->slot)
        return;
    timer_slot_t last = heap->slots[heap->count--];
    if (last.timer != timer)
        settle(heap, timer->slot, last);
    timer->slot = 0;
}

nanos_t timer_heap_next(const timer_heap_t *heap)
{
    return heap->count ? heap->slots[1].earliest : NEVER;
}

loop_timer_t *timer_heap_pop(timer_heap_t *heap, nanos_t now)
{
    while (timer_heap_next(heap) <= now) {
        loop_timer_t *timer = heap->slots[1].timer;
        if (timer->due <= now) {
            timer_heap_remove(heap, timer);
            return timer;
        }
        settle(heap, 1, (timer_slot_t){timer->due, timer});
    }
    return NULL;
}

void timer_heap_free(timer_heap_t *heap)
{
    free(heap->slots);
    *heap = (timer_heap_t){0};
}
