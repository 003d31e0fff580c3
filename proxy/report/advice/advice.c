#include "proxy/report/advice/advice.h"

#include "proxy/report/redact.h"

void advice_add(advice_list_t *list, const advice_t *advice)
{
    size_t place = list->count;
    if (list->count < ADVICE_MAX)
        list->count++;
    for (; place > 0 && list->items[place - 1].share < advice->share; place--)
        if (place < ADVICE_MAX)
            list->items[place] = list->items[place - 1];
    if (place < ADVICE_MAX)
        list->items[place] = *advice;
}

void advice_add_example(advice_t *advice, slice_t url, arena_t *arena)
{
    url = redact_url(url, arena).text;
    for (size_t i = 0; i < advice->example_count; i++)
        if (slice_equal(advice->examples[i], url))
            return;
    if (advice->example_count < ADVICE_EXAMPLES)
        advice->examples[advice->example_count++] = arena_copy(arena, url);
}
