#include "store/disk/index.h"

#include "store/base/units.h"

enum {
    PAGE_ITEMS = 4096,
    ITEMS_PER_BUCKET = 4,
    TAG_MASK = (1 << (31 - DISK_VARIANT_BITS)) - 1,
    VARIANT_MASK = (1 << DISK_VARIANT_BITS) - 1,
    OLDER_MASK = (1 << 28) - 1,
};

/* A bucket has this bit and the rest of an ordinal, or is 0. */
#define IN_USE ((uint32_t)1 << 31)

_Static_assert(sizeof(disk_item_t) == 12, "the bits are packed");

bool disk_index_init(disk_index_t *index, uint64_t most, unsigned unit_bits)
{
    *index = (disk_index_t){.unit_bits = unit_bits,
                            .page_slots = power_of_two_within(2 * (most / PAGE_ITEMS + 2), 1, SIZE_MAX),
                            .bucket_count = most / ITEMS_PER_BUCKET + 1};
    index->pages = calloc(index->page_slots, sizeof(disk_item_t *));
    index->buckets = calloc(index->bucket_count, sizeof *index->buckets);
    return index->pages && index->buckets;
}

void disk_index_destroy(disk_index_t *index)
{
    for (size_t i = 0; index->pages && i < index->page_slots; i++)
        free(index->pages[i]);
    free(index->pages);
    free(index->buckets);
}

uint64_t disk_index_memory(const disk_index_t *index)
{
    return index->page_count * PAGE_ITEMS * sizeof(disk_item_t) + index->page_slots * sizeof(disk_item_t *) +
           index->bucket_count * sizeof *index->buckets;
}

static disk_item_t **page_of(const disk_index_t *index, uint64_t ordinal)
{
    return &index->pages[ordinal / PAGE_ITEMS & (index->page_slots - 1)];
}

disk_item_t *disk_index_at(const disk_index_t *index, uint64_t ordinal)
{
    return *page_of(index, ordinal) + ordinal % PAGE_ITEMS;
}

uint64_t disk_index_position(const disk_index_t *index, uint64_t ordinal)
{
    if (ordinal == index->head)
        return index->position;
    uint32_t back = (uint32_t)(index->position >> index->unit_bits) - disk_index_at(index, ordinal)->position;
    return index->position - ((uint64_t)back << index->unit_bits);
}

uint64_t disk_index_size(const disk_index_t *index, uint64_t ordinal)
{
    return disk_index_position(index, ordinal + 1) - disk_index_position(index, ordinal);
}

disk_item_state_t disk_index_state(const disk_index_t *index, uint64_t ordinal)
{
    return ordinal >= index->tail && ordinal < index->head ? disk_index_at(index, ordinal)->state : ITEM_DEAD;
}

void disk_index_set_state(disk_index_t *index, uint64_t ordinal, disk_item_state_t state)
{
    disk_item_state_t old = disk_index_state(index, ordinal);
    if (old == ITEM_DEAD || (old == ITEM_HIDDEN && state != ITEM_DEAD))
        return;
    if (old >= ITEM_LIVE && state < ITEM_LIVE) {
        index->entries--;
        index->bytes -= disk_index_size(index, ordinal);
    }
    disk_index_at(index, ordinal)->state = state & 3U;
}

static uint32_t *bucket_of(const disk_index_t *index, uint64_t key_hash)
{
    return &index->buckets[(key_hash >> 32) * index->bucket_count >> 32];
}

void disk_index_prefetch(const disk_index_t *index, uint64_t key_hash)
{
    __builtin_prefetch(bucket_of(index, key_hash), true);
}

static uint64_t newest_in(const disk_index_t *index, uint32_t bucket)
{
    uint32_t back = ((uint32_t)index->head - bucket) & ~IN_USE;
    return bucket && back > 0 && back <= index->head - index->tail ? index->head - back : DISK_NO_ITEM;
}

static uint64_t older_than(const disk_index_t *index, uint64_t ordinal)
{
    uint64_t back = disk_index_at(index, ordinal)->older;
    return back > 0 && back <= ordinal - index->tail ? ordinal - back : DISK_NO_ITEM;
}

static void link_to(const disk_index_t *index, uint64_t ordinal, uint64_t older)
{
    disk_index_at(index, ordinal)->older = (older == DISK_NO_ITEM ? 0 : ordinal - older) & OLDER_MASK;
}

static disk_item_t *add_item(disk_index_t *index)
{
    disk_item_t **page = page_of(index, index->head);
    if (!*page) {
        if (!(*page = malloc(PAGE_ITEMS * sizeof **page)))
            return NULL;
        index->page_count++;
    }
    /* Each bucket is looked at in its turn, or one that is long out of use would seem new once ordinals have wrapped.
     */
    uint32_t *bucket = &index->buckets[index->head % index->bucket_count];
    if (*bucket && newest_in(index, *bucket) == DISK_NO_ITEM)
        *bucket = 0;
    disk_item_t *item = disk_index_at(index, index->head++);
    *item = (disk_item_t){.position = (uint32_t)(index->position >> index->unit_bits)};
    return item;
}

disk_item_t *disk_index_append(disk_index_t *index, disk_name_t name, uint64_t size, disk_item_state_t state)
{
    uint32_t *bucket = bucket_of(index, name.key_hash);
    uint64_t ordinal = index->head, older = newest_in(index, *bucket);
    disk_item_t *item = add_item(index);
    if (!item)
        return NULL;
    item->state = state & 3U;
    item->tag = name.key_hash & TAG_MASK;
    item->variant = (uint32_t)name.variant & (uint32_t)VARIANT_MASK;
    link_to(index, ordinal, older);
    *bucket = (uint32_t)ordinal | IN_USE;
    index->position += size;
    index->entries += state >= ITEM_LIVE;
    index->bytes += state >= ITEM_LIVE ? size : 0;
    return item;
}

bool disk_index_skip_to(disk_index_t *index, uint64_t ordinal)
{
    if (index->head == index->tail)
        disk_index_drop_to(index, ordinal);
    while (index->head < ordinal)
        if (!add_item(index))
            return false;
    return true;
}

static void free_page(disk_index_t *index, uint64_t ordinal)
{
    disk_item_t **page = page_of(index, ordinal);
    index->page_count -= *page != NULL;
    free(*page);
    *page = NULL;
}

void disk_index_drop_to(disk_index_t *index, uint64_t tail)
{
    for (; index->tail < MIN(tail, index->head); index->tail++) {
        disk_index_set_state(index, index->tail, ITEM_DEAD);
        if ((index->tail + 1) % PAGE_ITEMS == 0)
            free_page(index, index->tail);
    }
    if (tail > index->head) {
        free_page(index, index->head);
        index->tail = index->head = tail;
    }
}

/* Takes dead items out of the chain on its way, so a key that is replaced often does not make it long. */
static uint64_t next_with_tag(disk_index_t *index, uint64_t ordinal, uint32_t tag)
{
    for (uint64_t older; (older = older_than(index, ordinal)) != DISK_NO_ITEM;) {
        const disk_item_t *item = disk_index_at(index, older);
        if (item->state == ITEM_DEAD)
            link_to(index, ordinal, older_than(index, older));
        else if (item->tag == tag)
            return older;
        else
            ordinal = older;
    }
    return DISK_NO_ITEM;
}

uint64_t disk_index_first(disk_index_t *index, uint64_t key_hash)
{
    uint64_t ordinal = newest_in(index, *bucket_of(index, key_hash));
    if (ordinal == DISK_NO_ITEM)
        return ordinal;
    const disk_item_t *item = disk_index_at(index, ordinal);
    uint32_t tag = key_hash & TAG_MASK;
    return item->state != ITEM_DEAD && item->tag == tag ? ordinal : next_with_tag(index, ordinal, tag);
}

uint64_t disk_index_next(disk_index_t *index, uint64_t ordinal)
{
    return next_with_tag(index, ordinal, disk_index_at(index, ordinal)->tag);
}

uint64_t disk_index_find(disk_index_t *index, disk_name_t name)
{
    uint64_t ordinal = disk_index_first(index, name.key_hash);
    for (; ordinal != DISK_NO_ITEM; ordinal = disk_index_next(index, ordinal)) {
        const disk_item_t *item = disk_index_at(index, ordinal);
        if (item->state >= ITEM_LIVE && item->variant == name.variant)
            break;
    }
    return ordinal;
}
