#include "store/base/epoch.h"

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

void epoch_init(epochs_t *epochs)
{
    atomic_init(&epochs->epoch, 1);
    list_init(&epochs->readers);
    garbage_init(&epochs->fresh);
    garbage_init(&epochs->waiting);
    garbage_init(&epochs->ready);
}

void epoch_add_reader(epochs_t *epochs, epoch_reader_t *reader)
{
    atomic_init(&reader->epoch, 0);
    list_append(&epochs->readers, &reader->link);
}

void epoch_remove_reader(epoch_reader_t *reader)
{
    list_remove(&reader->link);
}

void epoch_retire_entry(epochs_t *epochs, list_t *link)
{
    list_append(&epochs->fresh.entries, link);
}

void epoch_retire_table(epochs_t *epochs, retired_t *table, void (*destroy)(retired_t *table))
{
    table->destroy = destroy;
    list_append(&epochs->fresh.tables, &table->link);
}

static bool readers_have_caught_up(const epochs_t *epochs)
{
    uint64_t current = epochs->epoch;
    list_for_each (link, &epochs->readers) {
        uint64_t epoch = container_of(link, epoch_reader_t, link)->epoch;
        if (epoch != 0 && epoch != current)
            return false;
    }
    return true;
}

static void advance(epochs_t *epochs)
{
    for (;;) {
        if (!garbage_is_empty(&epochs->waiting) && !readers_have_caught_up(epochs))
            return;
        garbage_move(&epochs->ready, &epochs->waiting);
        if (garbage_is_empty(&epochs->fresh))
            return;
        garbage_move(&epochs->waiting, &epochs->fresh);
        epochs->epoch++;
    }
}

bool epoch_collect(epochs_t *epochs, garbage_t *ready, size_t max_entries)
{
    advance(epochs);
    garbage_init(ready);
    splice_list(&ready->tables, &epochs->ready.tables);
    for (size_t i = 0; i < max_entries && !list_is_empty(&epochs->ready.entries); i++)
        list_append(&ready->entries, list_pop(&epochs->ready.entries));
    return !garbage_is_empty(ready);
}

bool epoch_has_ready(const epochs_t *epochs)
{
    return !garbage_is_empty(&epochs->ready);
}

bool epoch_has_garbage(const epochs_t *epochs)
{
    return epoch_has_ready(epochs) || !garbage_is_empty(&epochs->waiting) || !garbage_is_empty(&epochs->fresh);
}
