#include "proxy/report/advice/advisor.h"

#include <pthread.h>

#include "proxy/base/memory.h"
#include "proxy/report/advice/blame.h"
#include "proxy/report/advice/remedy.h"
#include "proxy/report/advice/route_yaml.h"

#define RECENT HOUR

enum {
    SPARE_SAMPLES = 256, /* for those that come while the service thread makes room */
    FREED_AT_ONCE = 512,
};

struct advisor {
    advice_pace_t pace;
    uint64_t seed;

    pthread_mutex_t lock;
    uint64_t oldest, next; /* serials of samples */
    uint64_t glances_taken;
    loop_t *loop; /* the service thread's, or NULL */
    task_t make_room;
    const stats_t *const *stats;
    size_t worker_count;

    /* The service thread's. */
    uint64_t routes_id;
    uint64_t first_recent;    /* the serial of the first sample that may give advice */
    uint64_t requests_before; /* that the server had received before it */

    vetoes_t vetoes;
    glance_t glances[GLANCE_COUNT];
    sample_t samples[WINDOW_SIZE];
};

/* Under the lock. */
static uint64_t count_requests(const advisor_t *advisor)
{
    uint64_t requests = 0;
    for (size_t i = 0; i < advisor->worker_count; i++)
        requests += counter_read(&advisor->stats[i]->counters[COUNTER_REQUESTS]);
    return requests;
}

static sample_t *sample_at(advisor_t *advisor, uint64_t serial)
{
    return &advisor->samples[serial % WINDOW_SIZE];
}

/* All the samples, sorted. `items` has room for WINDOW_SIZE. */
static samples_t take_window(advisor_t *advisor, sample_t **items)
{
    pthread_mutex_lock(&advisor->lock);
    samples_t window = {items, advisor->next - advisor->oldest};
    pthread_mutex_unlock(&advisor->lock);
    for (size_t i = 0; i < window.count; i++)
        items[i] = sample_at(advisor, advisor->oldest + i);
    samples_sort(window);
    return window;
}

static void end_being_recent(advisor_t *advisor, uint64_t serial)
{
    if (serial < advisor->first_recent)
        return;
    advisor->first_recent = serial + 1;
    advisor->requests_before = sample_at(advisor, serial)->requests;
}

static void make_room(task_t *task)
{
    advisor_t *advisor = container_of(task, advisor_t, make_room);
    sample_t *items[WINDOW_SIZE];
    samples_t window = take_window(advisor, items);
    if (window.count < WINDOW_SIZE - SPARE_SAMPLES)
        return;
    uint64_t first_kept = advisor->oldest + FREED_AT_ONCE;
    nanos_t now = sample_at(advisor, advisor->oldest + window.count - 1)->at;
    vetoes_age(&advisor->vetoes, now);
    blame_pages(window, first_kept, now - RECENT, &advisor->vetoes);
    end_being_recent(advisor, first_kept - 1);
    pthread_mutex_lock(&advisor->lock);
    advisor->oldest = first_kept;
    pthread_mutex_unlock(&advisor->lock);
}

advisor_t *advisor_create(void)
{
    advisor_t *advisor = memory_zeroed(sizeof *advisor);
    arc4random_buf(&advisor->seed, sizeof advisor->seed);
    pthread_mutex_init(&advisor->lock, NULL);
    advisor->make_room.run = make_room;
    return advisor;
}

void advisor_destroy(advisor_t *advisor)
{
    if (advisor)
        pthread_mutex_destroy(&advisor->lock);
    free(advisor);
}

uint64_t advisor_seed(const advisor_t *advisor)
{
    return advisor->seed;
}

advice_pace_t *advisor_pace(advisor_t *advisor)
{
    return &advisor->pace;
}

void advisor_add_sample(advisor_t *advisor, const sample_t *sample)
{
    pthread_mutex_lock(&advisor->lock);
    size_t count = advisor->next - advisor->oldest;
    if (count < WINDOW_SIZE) {
        sample_t *copy = sample_at(advisor, advisor->next);
        *copy = *sample;
        copy->serial = advisor->next++;
        copy->requests = count_requests(advisor);
    }
    if (advisor->loop && count + 1 >= WINDOW_SIZE - SPARE_SAMPLES)
        loop_post(advisor->loop, &advisor->make_room);
    pthread_mutex_unlock(&advisor->lock);
}

void advisor_add_glance(advisor_t *advisor, const glance_t *glance)
{
    pthread_mutex_lock(&advisor->lock);
    advisor->glances[advisor->glances_taken++ % GLANCE_COUNT] = *glance;
    pthread_mutex_unlock(&advisor->lock);
}

void advisor_configure(advisor_t *advisor, const conf_t *conf, loop_t *loop, const stats_t *const *stats, size_t count)
{
    uint64_t routes_id = routes_id_of(conf);
    pthread_mutex_lock(&advisor->lock);
    bool is_first = !advisor->loop;
    advisor->loop = loop;
    advisor->stats = stats;
    advisor->worker_count = count;
    if (!is_first && routes_id != advisor->routes_id) {
        advisor->first_recent = advisor->next;
        advisor->requests_before = count_requests(advisor);
        advisor->glances_taken = 0;
    }
    pthread_mutex_unlock(&advisor->lock);
    advisor->routes_id = routes_id;
}

void advisor_stop(advisor_t *advisor)
{
    pthread_mutex_lock(&advisor->lock);
    loop_t *loop = advisor->loop;
    advisor->loop = NULL;
    pthread_mutex_unlock(&advisor->lock);
    loop_cancel(loop, &advisor->make_room);
}

static void advise_from_samples(advisor_t *advisor, const conf_t *conf, nanos_t since, advice_list_t *list)
{
    sample_t *items[WINDOW_SIZE];
    samples_t window = take_window(advisor, items), recent = {items, 0};
    /* What only the newest samples show may yet be explained by later ones, so it is not kept. */
    vetoes_t *vetoes = memory_alloc(sizeof *vetoes);
    *vetoes = advisor->vetoes;
    blame_pages(window, ALL_SAMPLES, since, vetoes);
    for (size_t i = 0; i < window.count; i++)
        if (items[i]->at < since)
            end_being_recent(advisor, items[i]->serial);
    for (size_t i = 0; i < window.count; i++)
        if (items[i]->serial >= advisor->first_recent && !items[i]->is_passed)
            items[recent.count++] = items[i];
    pthread_mutex_lock(&advisor->lock);
    uint64_t requests = count_requests(advisor) - advisor->requests_before;
    pthread_mutex_unlock(&advisor->lock);
    advise_on_routes(list, conf, recent, vetoes, requests);
    free(vetoes);
}

void advisor_advise(advisor_t *advisor, const conf_t *conf, memory_facts_t memory, nanos_t now, advice_list_t *list)
{
    nanos_t since = now - RECENT;
    vetoes_age(&advisor->vetoes, now);
    advise_from_samples(advisor, conf, since, list);

    glance_t *glances = memory_alloc(sizeof advisor->glances);
    size_t count = 0;
    pthread_mutex_lock(&advisor->lock);
    for (size_t i = 0; i < MIN(advisor->glances_taken, GLANCE_COUNT); i++)
        if (advisor->glances[i].at >= since)
            glances[count++] = advisor->glances[i];
    pthread_mutex_unlock(&advisor->lock);
    advise_from_glances(list, conf, glances, count, &memory);
    free(glances);
    advise_on_memory(list, &conf->cache, &memory);
}
