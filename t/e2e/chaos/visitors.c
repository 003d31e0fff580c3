#include "t/e2e/chaos/visitors.h"

enum { VISITORS = 2 * TRANSPORT_COUNT, VISITS_AT_ONCE = 4 };

typedef struct {
    visitors_t *all;
    pthread_t thread;
    transport_t transport;
    uint64_t seed;
    CURLM *multi;
    visit_t visits[VISITS_AT_ONCE]; /* those with no `curl` are free */
} visitor_t;

struct visitors {
    chaos_t *chaos;
    nanos_t interval;
    atomic_bool stopping;
    visitor_t each[VISITORS];
};

static void begin_visit(visitor_t *visitor)
{
    for_each (visit, visitor->visits) {
        if (!visit->curl) {
            visit_begin(visit, visitor->all->chaos, visitor->transport, &visitor->seed);
            curl_multi_add_handle(visitor->multi, visit->curl);
            return;
        }
    }
}

/* Returns how many are still under way. */
static size_t end_visits(visitor_t *visitor)
{
    int left;
    for (CURLMsg *done; (done = curl_multi_info_read(visitor->multi, &left));) {
        char *visit;
        CURLcode result = done->data.result;
        curl_easy_getinfo(done->easy_handle, CURLINFO_PRIVATE, &visit);
        curl_multi_remove_handle(visitor->multi, done->easy_handle);
        visit_end((visit_t *)visit, result);
    }
    size_t under_way = 0;
    for_each (visit, visitor->visits) {
        if (visit->curl && visit_wants_to_leave(visit)) {
            curl_multi_remove_handle(visitor->multi, visit->curl);
            visit_leave(visit);
        }
        under_way += visit->curl != NULL;
    }
    return under_way;
}

static void *run_visitor(void *context)
{
    visitor_t *visitor = context;
    visitors_t *all = visitor->all;
    visitor->multi = curl_multi_init();
    for (nanos_t next = 0; end_visits(visitor) || !all->stopping;) {
        if (!all->stopping && real_now() >= next) {
            begin_visit(visitor);
            next = real_now() + all->interval;
        }
        int running;
        curl_multi_poll(visitor->multi, NULL, 0, 1 + (int)(MAX(next - real_now(), 0) / MILLISECOND), NULL);
        curl_multi_perform(visitor->multi, &running);
    }
    curl_multi_cleanup(visitor->multi);
    return NULL;
}

void visitors_stop(visitors_t *visitors)
{
    if (atomic_exchange(&visitors->stopping, true))
        return;
    for_each (visitor, visitors->each)
        pthread_join(visitor->thread, NULL);
}

static void end_visitors(void *visitors)
{
    visitors_stop(visitors);
}

visitors_t *visitors_start(chaos_t *chaos, nanos_t interval)
{
    visitors_t *visitors = scratch(sizeof *visitors);
    visitors->chaos = chaos;
    visitors->interval = interval;
    for (size_t i = 0; i < VISITORS; i++) {
        visitor_t *visitor = &visitors->each[i];
        *visitor = (visitor_t){visitors, .transport = i % TRANSPORT_COUNT, .seed = chaos->pages.seed * VISITORS + i};
        if (pthread_create(&visitor->thread, NULL, run_visitor, visitor) != 0)
            abort();
    }
    at_end(TEARDOWN_CLIENTS, end_visitors, visitors);
    return visitors;
}
