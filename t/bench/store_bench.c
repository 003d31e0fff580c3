/* The store alone: how look-ups scale from one thread to two beside an LRU behind a mutex, and what an operation costs
 * as the store grows. Takes the largest number of entries to try; the default, ten million, needs about 2.5 GiB. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <time.h>
#include <xxhash.h>

#include "store/base/units.h"
#include "store/memory/store.h"

enum {
    SCALING_ENTRIES = 100000,
    LOOKUPS = 4000000,
    /* As in one turn of an event loop. */
    LOOKUPS_PER_SECTION = 64,
    ROUNDS = 5,
    MAX_THREADS = 2,
    MEMORY_PER_ENTRY = 512,
};

static const double ZIPF_EXPONENT = 0.99;

typedef struct {
    char origin[24];
    uint64_t number;
} url_t;

static url_t url_of(uint64_t number)
{
    return (url_t){"http://www.example.com/", number};
}

static slice_t key_of(const url_t *url)
{
    return (slice_t){(const char *)url, sizeof *url};
}

static void require(bool condition, const char *failure)
{
    if (condition)
        return;
    fprintf(stderr, "store_bench: %s\n", failure);
    exit(EXIT_FAILURE);
}

static void *allocate(size_t count, size_t size)
{
    void *block = calloc(count, size);
    require(block != NULL, "out of memory");
    return block;
}

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / (double)SECOND;
}

typedef enum { MIX_ZIPF, MIX_HOT_KEY, MIX_UNIFORM } mix_t;

/* Zipf's ranks come from inverting the continuous form of its distribution. */
static uint32_t *draw_numbers(mix_t mix, size_t entries, unsigned short seed)
{
    uint32_t *numbers = allocate(LOOKUPS, sizeof *numbers);
    unsigned short state[3] = {seed, seed, seed};
    double power = 1 - ZIPF_EXPONENT, span = pow((double)entries + 1, power) - 1;
    for (size_t i = 0; i < LOOKUPS; i++) {
        double u = erand48(state);
        double number = mix == MIX_ZIPF ? pow(1 + u * span, 1 / power) - 1 : u * (double)entries;
        numbers[i] = mix == MIX_HOT_KEY ? 0 : (uint32_t)MIN(number, (double)entries - 1);
    }
    return numbers;
}

static store_t *fill_store(size_t entries)
{
    store_t *store = store_create(&(store_options_t){.memory = (uint64_t)entries * MEMORY_PER_ENTRY});
    require(store != NULL, "out of memory");
    store_thread_t *thread = store_attach(store);
    for (size_t i = 0; i < entries; i++) {
        url_t url = url_of(i);
        entry_draft_t draft = {.key = key_of(&url), .deadline = HOUR};
        require(store_put(thread, &draft, 0) == STORE_STORED, "an entry was not stored");
    }
    store_detach(thread);
    return store;
}

static void settle(store_t *store)
{
    store_thread_t *thread = store_attach(store);
    while (store_tick(thread, 0))
        continue;
    store_detach(thread);
}

static void look_up_in_store(void *store, const uint32_t *numbers)
{
    store_thread_t *thread = store_attach(store);
    for (size_t start = 0; start < LOOKUPS; start += LOOKUPS_PER_SECTION) {
        store_enter(thread);
        for (size_t i = start; i < start + LOOKUPS_PER_SECTION; i++) {
            url_t url = url_of(numbers[i]);
            entry_t *entry = store_find(thread, key_of(&url));
            require(entry != NULL, "a stored key was not found");
            store_touch(thread, entry);
        }
        store_leave(thread);
    }
    store_detach(thread);
}

/* The usual alternative: a chained hash table and a list, under one mutex. The hash is taken outside it. */
typedef struct lru_node {
    list_t order;
    struct lru_node *next;
    url_t url;
} lru_node_t;

enum { LRU_BUCKETS = 256 * 1024 };

typedef struct {
    pthread_mutex_t lock;
    list_t order;
    lru_node_t *buckets[LRU_BUCKETS];
    lru_node_t nodes[SCALING_ENTRIES];
} lru_t;

static lru_node_t **lru_bucket(lru_t *lru, const url_t *url)
{
    return &lru->buckets[XXH3_64bits(url, sizeof *url) % LRU_BUCKETS];
}

static lru_t *fill_lru(void)
{
    lru_t *lru = allocate(1, sizeof *lru);
    pthread_mutex_init(&lru->lock, NULL);
    list_init(&lru->order);
    for (size_t i = 0; i < SCALING_ENTRIES; i++) {
        lru_node_t *node = &lru->nodes[i];
        node->url = url_of(i);
        node->next = *lru_bucket(lru, &node->url);
        *lru_bucket(lru, &node->url) = node;
        list_append(&lru->order, &node->order);
    }
    return lru;
}

static void look_up_in_lru(void *cache, const uint32_t *numbers)
{
    lru_t *lru = cache;
    for (size_t i = 0; i < LOOKUPS; i++) {
        url_t url = url_of(numbers[i]);
        lru_node_t **bucket = lru_bucket(lru, &url);
        pthread_mutex_lock(&lru->lock);
        lru_node_t *node = *bucket;
        while (node && memcmp(&node->url, &url, sizeof url) != 0)
            node = node->next;
        require(node != NULL, "a key of the LRU was not found");
        list_remove(&node->order);
        list_append(&lru->order, &node->order);
        pthread_mutex_unlock(&lru->lock);
    }
}

typedef struct {
    const char *name;
    void *cache;
    void (*look_up)(void *cache, const uint32_t *numbers);
} subject_t;

typedef struct {
    const subject_t *subject;
    const uint32_t *numbers;
} job_t;

static void *run_job(void *argument)
{
    const job_t *job = argument;
    job->subject->look_up(job->subject->cache, job->numbers);
    return NULL;
}

static double lookups_per_second(const subject_t *subject, uint32_t *const *numbers, size_t thread_count)
{
    pthread_t threads[MAX_THREADS];
    job_t jobs[MAX_THREADS];
    double start = seconds();
    for (size_t i = 0; i < thread_count; i++) {
        jobs[i] = (job_t){subject, numbers[i]};
        require(pthread_create(&threads[i], NULL, run_job, &jobs[i]) == 0, "a thread could not be started");
    }
    for (size_t i = 0; i < thread_count; i++)
        pthread_join(threads[i], NULL);
    return (double)(LOOKUPS * thread_count) / (seconds() - start);
}

static int compare_doubles(const void *a, const void *b)
{
    double difference = *(const double *)a - *(const double *)b;
    return (difference > 0) - (difference < 0);
}

/* Leaves the values sorted. */
static double median(double values[ROUNDS])
{
    qsort(values, ROUNDS, sizeof *values, compare_doubles);
    return values[ROUNDS / 2];
}

static void report_scaling(const subject_t *subject, mix_t mix)
{
    uint32_t *numbers[MAX_THREADS] = {draw_numbers(mix, SCALING_ENTRIES, 1), draw_numbers(mix, SCALING_ENTRIES, 2)};
    double one[ROUNDS], two[ROUNDS], ratios[ROUNDS];
    for (size_t round = 0; round < ROUNDS; round++) {
        one[round] = lookups_per_second(subject, numbers, 1);
        two[round] = lookups_per_second(subject, numbers, 2);
        ratios[round] = two[round] / one[round];
    }
    double ratio = median(ratios);
    printf("| %s | %s | %.1f | %.1f | %.2f (%.2f to %.2f) |\n", subject->name, mix == MIX_ZIPF ? "Zipf" : "one hot key",
           median(one) / 1e6, median(two) / 1e6, ratio, ratios[0], ratios[ROUNDS - 1]);
    free(numbers[0]);
    free(numbers[1]);
}

static double nanoseconds_per_hit(store_t *store, mix_t mix, size_t entries)
{
    uint32_t *numbers = draw_numbers(mix, entries, 1);
    double rate = lookups_per_second(&(subject_t){.cache = store, .look_up = look_up_in_store}, &numbers, 1);
    free(numbers);
    return (double)SECOND / rate;
}

static void report_costs(size_t entries)
{
    double start = seconds();
    store_t *store = fill_store(entries);
    double put = (seconds() - start) * (double)SECOND / (double)entries;
    settle(store);
    double zipf = nanoseconds_per_hit(store, MIX_ZIPF, entries);
    printf("| %zu | %.0f | %.0f | %.0f |\n", entries, put, zipf, nanoseconds_per_hit(store, MIX_UNIFORM, entries));
    store_destroy(store);
}

int main(int argc, char **argv)
{
    size_t most_entries = argc > 1 ? strtoul(argv[1], NULL, 10) : 10000000;
    require(argc <= 2 && most_entries >= SCALING_ENTRIES && most_entries <= UINT32_MAX,
            "the one argument is the largest number of entries, at least 100000");
    const subject_t subjects[] = {{"crema", fill_store(SCALING_ENTRIES), look_up_in_store},
                                  {"LRU with a mutex", fill_lru(), look_up_in_lru}};
    settle(subjects[0].cache);
    puts("| Cache | Keys | Million look-ups a second, 1 thread | 2 threads | Ratio |\n|---|---|---|---|---|");
    for (size_t i = 0; i < sizeof subjects / sizeof *subjects; i++) {
        report_scaling(&subjects[i], MIX_ZIPF);
        report_scaling(&subjects[i], MIX_HOT_KEY);
    }
    store_destroy(subjects[0].cache);
    free(subjects[1].cache);

    puts("\n| Entries | Put, ns | Hit with Zipf keys, ns | Hit with uniform keys, ns |\n|---|---|---|---|");
    for (size_t entries = SCALING_ENTRIES; entries <= most_entries; entries *= 10)
        report_costs(entries);
    return EXIT_SUCCESS;
}
