#include "proxy/net/alarm_heap.h"

#include "proxy/base/memory.h"

typedef struct alarm_slot {
    nanos_t earliest;
    alarm_t *alarm;
} alarm_slot_t;

static void place(alarm_heap_t *heap, size_t index, alarm_slot_t slot)
{
    heap->slots[index] = slot;
    slot.alarm->slot = index;
}

/* Puts `slot` in the hole at `index`, or as far above or below it as the order asks. */
static void settle(alarm_heap_t *heap, size_t index, alarm_slot_t slot)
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

void alarm_heap_set(alarm_heap_t *heap, alarm_t *alarm, nanos_t due)
{
    alarm->due = due;
    if (alarm->slot) {
        if (due < heap->slots[alarm->slot].earliest)
            settle(heap, alarm->slot, (alarm_slot_t){due, alarm});
        return;
    }
    if (++heap->count >= heap->capacity) {
        heap->capacity = MAX(2 * heap->capacity, 64);
        heap->slots = memory_resize(heap->slots, heap->capacity * sizeof *heap->slots);
    }
    settle(heap, heap->count, (alarm_slot_t){due, alarm});
}

void alarm_heap_remove(alarm_heap_t *heap, alarm_t *alarm)
{
    if (!alarm->slot)
        return;
    alarm_slot_t last = heap->slots[heap->count--];
    if (last.alarm != alarm)
        settle(heap, alarm->slot, last);
    alarm->slot = 0;
}

nanos_t alarm_heap_next(const alarm_heap_t *heap)
{
    return heap->count ? heap->slots[1].earliest : NEVER;
}

alarm_t *alarm_heap_pop(alarm_heap_t *heap, nanos_t now)
{
    while (alarm_heap_next(heap) <= now) {
        alarm_t *alarm = heap->slots[1].alarm;
        if (alarm->due <= now) {
            alarm_heap_remove(heap, alarm);
            return alarm;
        }
        settle(heap, 1, (alarm_slot_t){alarm->due, alarm});
    }
    return NULL;
}

void alarm_heap_free(alarm_heap_t *heap)
{
    free(heap->slots);
    *heap = (alarm_heap_t){0};
}
