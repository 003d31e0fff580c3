#include "store/grace.h"

static void garbage_init(garbage_t *garbage)
{
    list_init(&garbage->entries);
    list_init(&garbage->tables);
}

static bool garbage_is_empty(const garbage_t *garbage)
{
    return list_is_empty(&garbage->entries) && list_is_empty(&garbage->tables);
}

static void garbage_move(garbage_t *to, garbage_t *from)
{
    splice_list(&to->entries, &from->entries);
    splice_list(&to->tables, &from->tables);
}

void garbage_destroy_tables(garbage_t *garbage)
{
    for (list_t *link; (link = list_pop(&garbage->tables));) {
        retired_t *table = container_of(link, retired_t, link);
        table->destroy(table);
    }
}

void grace_init(grace_t *grace)
{
    atomic_init(&grace->epoch, 1);
    list_init(&grace->readers);
    garbage_init(&grace->fresh);
    garbage_init(&grace->waiting);
    garbage_init(&grace->ready);
}

void grace_add_reader(grace_t *grace, grace_reader_t *reader)
{
    atomic_init(&reader->epoch, 0);
    list_append(&grace->readers, &reader->link);
}

void grace_remove_reader(grace_reader_t *reader)
{
    list_remove(&reader->link);
}

void grace_retire_entry(grace_t *grace, list_t *link)
{
    list_append(&grace->fresh.entries, link);
}

void grace_retire_table(grace_t *grace, retired_t *table, void (*destroy)(retired_t *table))
{
    table->destroy = destroy;
    list_append(&grace->fresh.tables, &table->link);
}

static bool readers_have_caught_up(const grace_t *grace)
{
    uint64_t current = grace->epoch;
    list_for_each (link, &grace->readers) {
        uint64_t epoch = container_of(link, grace_reader_t, link)->epoch;
        if (epoch != 0 && epoch != current)
            return false;
    }
    return true;
}

static void advance(grace_t *grace)
{
    for (;;) {
        if (!garbage_is_empty(&grace->waiting) && !readers_have_caught_up(grace))
            return;
        garbage_move(&grace->ready, &grace->waiting);
        if (garbage_is_empty(&grace->fresh))
            return;
        garbage_move(&grace->waiting, &grace->fresh);
        grace->epoch++;
    }
}

bool grace_collect(grace_t *grace, garbage_t *ready, size_t max_entries)
{
    advance(grace);
    garbage_init(ready);
    splice_list(&ready->tables, &grace->ready.tables);
    for (size_t i = 0; i < max_entries && !list_is_empty(&grace->ready.entries); i++)
        list_append(&ready->entries, list_pop(&grace->ready.entries));
    return !garbage_is_empty(ready);
}

bool grace_has_ready(const grace_t *grace)
{
    return !garbage_is_empty(&grace->ready);
}

bool grace_has_garbage(const grace_t *grace)
{
    return grace_has_ready(grace) || !garbage_is_empty(&grace->waiting) || !garbage_is_empty(&grace->fresh);
}
