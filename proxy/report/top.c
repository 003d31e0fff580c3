#include "proxy/report/top.h"

#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/report/redact.h"

enum {
    /* In each second a worker counts this many hits one by one, as many again at one in two, and so on. */
    SAMPLES_AT_EACH_RATE = 4096,
    MOST_HALVINGS = 5,
    /* A few larger hits could decide the order by bytes, and cost so much more that all can be counted. */
    LARGEST_SAMPLED_BODY = 64 * 1024,
    /* Clients often abandon larger bodies, which therefore count only when it is known how much was sent. */
    LARGEST_BODY_COUNTED_AHEAD = 1024 * 1024,
};

const top_description_t top_measures[TOP_MEASURE_COUNT] = {
#define X(id, name, unit, scale) {name, unit, scale},
    TOP_MEASURES(X)
#undef X
};

struct top_worker {
    char padding[CACHE_LINE_SIZE]; /* keeps the workers off each other's cache lines */
    uint64_t seed, random;
    nanos_t second_ends_at;
    unsigned samples; /* in this second */
    heavy_hitters_t summaries[TOP_MEASURE_COUNT];
};

_Static_assert(sizeof(top_worker_t) <= 128 * 1024, "docs/memory.md gives this size");

struct top {
    size_t worker_count;
    top_worker_t workers[];
};

top_measure_t top_measure_named(slice_t name)
{
    top_measure_t measure = 0;
    while (measure < TOP_MEASURE_COUNT && !slice_equal(name, slice_of(top_measures[measure].name)))
        measure++;
    return measure;
}

top_t *top_create(size_t worker_count)
{
    top_t *top = memory_zeroed(sizeof *top + worker_count * sizeof(top_worker_t));
    top->worker_count = worker_count;
    for (top_worker_t *worker = top->workers; worker < top->workers + worker_count; worker++) {
        arc4random_buf(&worker->seed, sizeof worker->seed);
        for (size_t i = 0; i < TOP_MEASURE_COUNT; i++)
            heavy_hitters_init(&worker->summaries[i]);
    }
    return top;
}

void top_destroy(top_t *top)
{
    free(top);
}

top_worker_t *top_worker(top_t *top, size_t index)
{
    return &top->workers[index];
}

/* How many hits this one stands for, or 0 to pass it over. The choice is random, since traffic may have a period. */
static uint64_t sample(top_worker_t *worker, nanos_t now)
{
    if (now >= worker->second_ends_at) {
        worker->second_ends_at = now + SECOND;
        worker->samples = 0;
    }
    uint64_t period = (uint64_t)1 << MIN(worker->samples / SAMPLES_AT_EACH_RATE, MOST_HALVINGS);
    worker->random = worker->random * 6364136223846793005U + 1442695040888963407U; /* Knuth's MMIX generator */
    if ((worker->random >> (64 - MOST_HALVINGS)) & (period - 1))
        return 0;
    worker->samples++;
    return period;
}

static void add(top_worker_t *worker, slice_t url, const uint64_t weights[TOP_MEASURE_COUNT], nanos_t now)
{
    uint64_t hash = XXH3_64bits_withSeed(url.data, url.size, worker->seed);
    for (size_t i = 0; i < TOP_MEASURE_COUNT; i++)
        if (weights[i] > 0)
            heavy_hitters_add(&worker->summaries[i], hash, url, weights[i], now);
}

static bool is_counted(const exchange_t *exchange)
{
    return exchange->key_url.size > 0 && exchange->outcome != OUTCOME_LOCAL;
}

void top_count_response(top_worker_t *worker, const exchange_t *exchange)
{
    if (!is_counted(exchange))
        return;
    outcome_t outcome = exchange->outcome;
    nanos_t now = exchange->responded_at;
    uint64_t size = exchange_sends_body(exchange) ? exchange->length : 0;
    uint64_t requests = outcome == OUTCOME_HIT && size <= LARGEST_SAMPLED_BODY ? sample(worker, now) : 1;
    if (requests == 0)
        return;
    uint64_t weights[TOP_MEASURE_COUNT] = {[TOP_BYTES] = size <= LARGEST_BODY_COUNTED_AHEAD ? size * requests : 0};
    if (outcome != OUTCOME_PASS)
        weights[outcome == OUTCOME_HIT || outcome == OUTCOME_STALE ? TOP_HITS : TOP_MISSES] = requests;
    if (outcome != OUTCOME_HIT && outcome != OUTCOME_COLLAPSED)
        weights[TOP_ORIGIN_TIME] =
            (uint64_t)((now - exchange->started_at) / (SECOND / top_measures[TOP_ORIGIN_TIME].scale));
    add(worker, exchange->key_url, weights, now);
}

void top_count_end(top_worker_t *worker, const exchange_t *exchange, nanos_t now)
{
    if (exchange->length > LARGEST_BODY_COUNTED_AHEAD && is_counted(exchange))
        add(worker, exchange->key_url, (uint64_t[TOP_MEASURE_COUNT]){[TOP_BYTES] = exchange->bytes_sent}, now);
}

typedef struct {
    arena_t *arena;
    top_url_t *urls;
    size_t count;
} listing_t;

static slice_t without_half_an_escape(slice_t text)
{
    const char *percent = memchr(text.data + text.size - 2, '%', 2);
    return percent ? slice_first(text, (size_t)(percent - text.data)) : text;
}

static void collect(void *context, slice_t name, bool is_cut, uint64_t count)
{
    listing_t *listing = context;
    slice_t url = arena_copy(listing->arena, is_cut ? without_half_an_escape(name) : name);
    listing->urls[listing->count++] = (top_url_t){url, url.size, !is_cut, count};
}

static void hide_secrets(top_url_t *item, arena_t *arena)
{
    redacted_t redacted = redact_url(item->url, arena);
    item->is_exact &= redacted.exact_size == redacted.text.size;
    item->exact_size = redacted.exact_size;
    item->url = redacted.text;
}

static int compare_urls(const void *first, const void *second)
{
    const top_url_t *a = first, *b = second;
    int order = memcmp(a->url.data, b->url.data, MIN(a->url.size, b->url.size));
    return order ? order : (a->url.size > b->url.size) - (a->url.size < b->url.size);
}

static int compare_counts(const void *first, const void *second)
{
    const top_url_t *a = first, *b = second;
    return a->count == b->count ? compare_urls(a, b) : a->count < b->count ? 1 : -1;
}

/* Adds up the workers' counts, and those of URLs that differ only in what is not shown. */
static size_t merge(top_url_t *urls, size_t count)
{
    qsort(urls, count, sizeof *urls, compare_urls);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (kept > 0 && slice_equal(urls[kept - 1].url, urls[i].url))
            urls[kept - 1].count += urls[i].count;
        else
            urls[kept++] = urls[i];
    }
    return kept;
}

size_t top_list(top_t *top, top_measure_t measure, nanos_t now, arena_t *arena, top_url_t **urls)
{
    *urls = arena_alloc(arena, top->worker_count * HEAVY_LEADERS * sizeof **urls);
    listing_t listing = {.arena = arena, .urls = *urls};
    for (size_t i = 0; i < top->worker_count; i++)
        heavy_hitters_visit(&top->workers[i].summaries[measure], now, collect, &listing);
    for (size_t i = 0; i < listing.count; i++)
        hide_secrets(&listing.urls[i], arena);
    size_t count = merge(*urls, listing.count);
    qsort(*urls, count, sizeof **urls, compare_counts);
    return count;
}
