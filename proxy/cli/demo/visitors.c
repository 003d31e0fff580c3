#include "proxy/cli/demo/visitors.h"

#include <math.h>
#include <stdio.h>

#include "proxy/base/memory.h"
#include "proxy/origin/origin.h"

#define TICK (25 * MILLISECOND)

enum {
    VISITOR_COUNT = 16,
    MEAN_REQUESTS_PER_TICK = 8,
    TICKS_PER_WAVE = 1500,
    TICKS_PER_SEASON = 800,
    PRODUCT_COUNT = 3000,
    BESTSELLERS = 50, /* they get half the requests for products */
    STORIES_ON_SHOW = 60,
    READS_PER_STORY = 8,
    OFFERS = 4,
    STOCK_LISTS = 24,
    TARGET_SIZE = 48,
};

/* Shares of the requests. The rest are for products, of which a few are far more popular than the others. */
static const double OFFERS_SHARE = 0.05, MENU_SHARE = 0.035, STOCK_SHARE = 0.07, OTHERS_SHARE = 0.015;
static const struct {
    double news, crawler;
} seasons[] = {
    {0.05, 0.00}, /* steady favourites, which reward frequency */
    {0.55, 0.00}, /* breaking news, which rewards recency */
    {0.05, 0.15}, /* a crawler, whose pages are not worth keeping */
};

static const char *const other_pages[] = {"/search",  "/search", "/search",   "/search", "/account",
                                          "/account", "/login",  "/greeting", "/"};

typedef struct {
    origin_call_t *call; /* NULL while idle */
    request_head_t head;
    origin_request_t request;
    char target[TARGET_SIZE];
} visitor_t;

struct visitors {
    conf_t *conf; /* whose one origin is crema itself */
    origins_t *origins;
    const atomic_bool *are_unwanted;
    loop_t *loop;
    origin_client_t *client;
    loop_timer_t tick;
    uint64_t ticks, news_reads, crawled;
    visitor_t each[VISITOR_COUNT];
};

static double random_share(void)
{
    return arc4random() * 0x1p-32;
}

/* A power law by rank, with its peak flattened so that no one product outweighs the rest. */
static unsigned choose_product(void)
{
    double rank = BESTSELLERS / (1 - random_share()) - BESTSELLERS;
    return 1 + (unsigned)fmod(rank, PRODUCT_COUNT - 1);
}

/* Takes the share off the lot, so that each test in a series has a part of the lots to itself. */
static bool falls_in(double *lot, double share)
{
    *lot -= share;
    return *lot < 0;
}

static void choose_target(visitors_t *visitors, char target[static TARGET_SIZE])
{
    size_t season = visitors->ticks / TICKS_PER_SEASON % COUNT_OF(seasons);
    double lot = random_share();
    if (falls_in(&lot, seasons[season].news))
        snprintf(target, TARGET_SIZE, "/news/%ju",
                 (uintmax_t)visitors->news_reads++ / READS_PER_STORY + arc4random_uniform(STORIES_ON_SHOW));
    else if (falls_in(&lot, seasons[season].crawler))
        snprintf(target, TARGET_SIZE, "/products/%ju", (uintmax_t)(PRODUCT_COUNT + visitors->crawled++));
    else if (falls_in(&lot, OFFERS_SHARE))
        snprintf(target, TARGET_SIZE, "/offers/%u?click_id=%08x", arc4random_uniform(OFFERS), arc4random());
    else if (falls_in(&lot, MENU_SHARE))
        snprintf(target, TARGET_SIZE, "/menu");
    else if (falls_in(&lot, STOCK_SHARE))
        snprintf(target, TARGET_SIZE, "/stock/%u", arc4random_uniform(STOCK_LISTS));
    else if (falls_in(&lot, OTHERS_SHARE))
        snprintf(target, TARGET_SIZE, "%s", other_pages[arc4random_uniform(COUNT_OF(other_pages))]);
    else
        snprintf(target, TARGET_SIZE, "/products/%u", choose_product());
}

static void on_interim(void *visitor, const response_head_t *head)
{
    (void)visitor, (void)head;
}

static void on_head(void *visitor, const response_head_t *head, uint64_t length)
{
    (void)visitor, (void)head, (void)length;
}

static void on_data(void *visitor, slice_t bytes)
{
    (void)visitor, (void)bytes;
}

static void on_end(void *visitor, const fields_t *trailers)
{
    (void)trailers;
    ((visitor_t *)visitor)->call = NULL;
}

static void on_failure(void *visitor, origin_failure_t failure)
{
    (void)failure;
    on_end(visitor, NULL);
}

static void visit(visitors_t *visitors, visitor_t *visitor)
{
    static const origin_callbacks_t callbacks = {on_interim, on_head, on_data, on_end, on_failure};
    const conf_origin_t *crema = &visitors->conf->origins.items[0];
    choose_target(visitors, visitor->target);
    visitor->head = (request_head_t){.method = METHOD_GET,
                                     .method_name = SLICE("GET"),
                                     .host = slice_of(crema->servers.items[0].text + strlen("http://")),
                                     .target = slice_of(visitor->target)};
    visitor->request = (origin_request_t){.origin = crema, .head = &visitor->head};
    visitor->call = origin_call_start(visitors->client, &visitor->request, &callbacks, visitor);
}

/* Only idle visitors are sent, so a slow machine gets less traffic rather than a queue. */
static void on_tick(loop_timer_t *tick)
{
    visitors_t *visitors = container_of(tick, visitors_t, tick);
    if (*visitors->are_unwanted)
        return;
    double wave = sin(2 * M_PI * (double)visitors->ticks++ / TICKS_PER_WAVE) / 4;
    unsigned wanted = (unsigned)(MEAN_REQUESTS_PER_TICK * (1 + wave) + random_share());
    for (size_t i = 0; i < VISITOR_COUNT && wanted; i++) {
        if (!visitors->each[i].call) {
            visit(visitors, &visitors->each[i]);
            wanted--;
        }
    }
    timer_set(visitors->loop, tick, TICK);
}

visitors_t *visitors_create(const char *url, const atomic_bool *are_unwanted, conf_error_t *error)
{
    visitors_t *visitors = memory_zeroed(sizeof *visitors);
    visitors->are_unwanted = are_unwanted;
    visitors->tick.fire = on_tick;
    visitors->conf = conf_load(&(conf_flags_t){.origin = url}, error);
    visitors->origins = visitors->conf ? origins_create(visitors->conf, NULL, error) : NULL;
    if (visitors->origins)
        return visitors;
    visitors_destroy(visitors);
    return NULL;
}

void visitors_start(visitors_t *visitors, loop_t *loop)
{
    visitors->loop = loop;
    visitors->client = origin_client_create(visitors->origins, loop);
    timer_set(loop, &visitors->tick, TICK);
}

void visitors_stop(visitors_t *visitors)
{
    timer_clear(visitors->loop, &visitors->tick);
    for (size_t i = 0; i < VISITOR_COUNT; i++)
        if (visitors->each[i].call)
            origin_call_cancel(visitors->each[i].call);
    origin_client_destroy(visitors->client);
}

void visitors_destroy(visitors_t *visitors)
{
    if (!visitors)
        return;
    if (visitors->origins)
        origins_release(visitors->origins);
    conf_release(visitors->conf);
    free(visitors);
}
