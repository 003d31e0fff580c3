/* Replacements. A fetch's claim keeps an older response of its key from reaching the disk after it has been displaced,
 * whether from the store or from a slower fetch. */
#include "store/disk/core.h"

enum { MAX_DISPLACEMENTS = 256 };

typedef struct {
    store_serial_t serial;
    uint16_t variant;
} displacement_t;

/* It lasts while any fetch of the key does. */
typedef struct disk_key_claims {
    struct disk_key_claims *next;
    uint64_t key_hash;
    size_t count;
    /* The latest fetch that has displaced each variant. One that is forgotten counts as having displaced them all. */
    displacement_t *displacements;
    size_t displacement_count;
    store_serial_t forgotten;
} claims_t;

static claims_t **link_of(disk_t *disk, uint64_t key_hash)
{
    claims_t **link = &disk_key_bucket(disk, key_hash)->claims;
    while (*link && (*link)->key_hash != key_hash)
        link = &(*link)->next;
    return link;
}

void disk_claim_begin(disk_t *disk, disk_claim_t *claim, slice_t key, store_serial_t serial)
{
    *claim = (disk_claim_t){.key_hash = hash_bytes(&disk->secret, key), .serial = serial};
    pthread_mutex_lock(&disk->lock);
    claims_t **link = link_of(disk, claim->key_hash);
    if (!*link && (*link = calloc(1, sizeof **link)))
        (*link)->key_hash = claim->key_hash;
    claim->claims = *link;
    if (claim->claims)
        claim->claims->count++;
    pthread_mutex_unlock(&disk->lock);
}

void disk_claim_end(disk_t *disk, disk_claim_t *claim)
{
    pthread_mutex_lock(&disk->lock);
    disk_key_bucket(disk, claim->key_hash)->displacing -= claim->is_displacing;
    if (claim->claims && --claim->claims->count == 0) {
        *link_of(disk, claim->key_hash) = claim->claims->next;
        free(claim->claims->displacements);
        free(claim->claims);
    }
    pthread_mutex_unlock(&disk->lock);
    *claim = (disk_claim_t){0};
}

static bool is_later(store_serial_t serial, store_serial_t other)
{
    return serial && (!other || (int32_t)(serial - other) > 0);
}

static displacement_t *displacement_of(const claims_t *claims, uint16_t variant)
{
    for (size_t i = 0; i < claims->displacement_count; i++)
        if (claims->displacements[i].variant == variant)
            return &claims->displacements[i];
    return NULL;
}

bool disk_claim_is_overtaken(const disk_claim_t *claim, uint16_t variant)
{
    const displacement_t *latest = claim->claims ? displacement_of(claim->claims, variant) : NULL;
    return claim->claims &&
           (is_later(claim->claims->forgotten, claim->serial) || (latest && is_later(latest->serial, claim->serial)));
}

static void forget(claims_t *claims, store_serial_t serial)
{
    claims->forgotten = is_later(serial, claims->forgotten) ? serial : claims->forgotten;
}

/* A zeroed one, or NULL if the system is out of memory. */
static displacement_t *add_displacement(claims_t *claims)
{
    displacement_t *all = claims->displacements;
    if (claims->displacement_count == MAX_DISPLACEMENTS) {
        forget(claims, all[0].serial);
        memmove(all, all + 1, --claims->displacement_count * sizeof *all);
    } else if (!(all = realloc(all, (claims->displacement_count + 1) * sizeof *all))) {
        return NULL;
    }
    claims->displacements = all;
    return memset(&all[claims->displacement_count++], 0, sizeof *all);
}

/* A fetch that is alone has nobody to overtake. */
static void overtake(const disk_claim_t *claim, uint16_t variant)
{
    claims_t *claims = claim->claims;
    if (!claims || claims->count == 1)
        return;
    displacement_t *latest = displacement_of(claims, variant);
    if (!latest && !(latest = add_displacement(claims)))
        forget(claims, claim->serial);
    else if (is_later(claim->serial, latest->serial))
        *latest = (displacement_t){claim->serial, variant};
}

bool disk_is_overtaken(disk_t *disk, const disk_claim_t *claim, slice_t variant)
{
    uint16_t hash = disk_variant_of(disk, claim->key_hash, variant);
    pthread_mutex_lock(&disk->lock);
    bool is_overtaken = disk_claim_is_overtaken(claim, hash);
    pthread_mutex_unlock(&disk->lock);
    return is_overtaken;
}

/* Under `lock`. Returns whether there were any. */
static bool erase_records(disk_t *disk, uint64_t key_hash, const uint16_t *variant)
{
    bool has_erased = false;
    for (uint64_t ordinal = disk_index_first(&disk->index, key_hash); ordinal != DISK_NO_ITEM;
         ordinal = disk_index_next(&disk->index, ordinal)) {
        if (!variant || disk_index_at(&disk->index, ordinal)->variant == *variant) {
            disk_erase(disk, key_hash, ordinal);
            has_erased = true;
        }
    }
    return has_erased;
}

/* Until the load is over the index does not know what there is to erase, so the key is purged. */
static void purge_key(disk_t *disk, uint64_t key_hash)
{
    char tag[DISK_KEY_TAG_SIZE], record[DISK_KEY_TAG_SIZE + 3 * VARINT_MAX_SIZE];
    slice_t name = disk_key_tag(tag, key_hash);
    char *end = purge_record_put(record, &(purge_t){.tags = &name, .tag_count = 1});
    disk_purge_begin(disk, (slice_t){record, (size_t)(end - record)});
    disk_purge_end(disk);
}

bool disk_displace(disk_t *disk, disk_claim_t *claim, const slice_t *variant)
{
    uint16_t hash = variant ? disk_variant_of(disk, claim->key_hash, *variant) : 0;
    bool is_blind = !disk->is_loaded;
    if (is_blind)
        purge_key(disk, claim->key_hash);
    pthread_mutex_lock(&disk->lock);
    disk_key_bucket_t *bucket = disk_key_bucket(disk, claim->key_hash);
    bucket->displacing += !claim->is_displacing;
    claim->is_displacing = true;
    claim->has_displaced |= erase_records(disk, claim->key_hash, variant && !is_blind ? &hash : NULL);
    if (variant)
        overtake(claim, hash);
    bool must_wait = is_blind || MAX(bucket->owed, disk->owed_by_all) > disk->amendments_synced;
    pthread_mutex_unlock(&disk->lock);
    return must_wait;
}
