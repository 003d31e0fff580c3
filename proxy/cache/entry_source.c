#include "proxy/cache/entry_source.h"

entry_source_t *entry_source_open(cache_worker_t *worker, entry_t *entry, uint64_t first, uint64_t end, arena_t *arena)
{
    entry_source_t *source = arena_alloc(arena, sizeof *source);
    *source = (entry_source_t){.source = {.next = entry_read(entry), .ready = end - first, .state = SOURCE_WHOLE},
                               .entry = entry};
    if (first)
        body_skip(&source->source.next, first);
    list_append(&worker->borrowers, &source->borrow_link);
    return source;
}

void entry_source_close(cache_worker_t *worker, entry_source_t *source)
{
    if (list_is_linked(&source->borrow_link))
        list_remove(&source->borrow_link);
    else
        entry_release(worker->cache->store, &source->entry);
}

void entry_sources_retain_borrowed(cache_worker_t *worker)
{
    for (list_t *link; (link = list_pop(&worker->borrowers));)
        entry_retain(container_of(link, entry_source_t, borrow_link)->entry);
}
