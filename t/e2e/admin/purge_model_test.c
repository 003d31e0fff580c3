/* A seeded model of purging. Every body says its page and its version, and once a purge has been answered with 200, no
 * request for what it covers may get an older version: whatever the spelling, the variant and the route's key, and
 * across reloads, restarts, origin faults and fetches in flight. */
#include "t/e2e/admin/operator.h"
#include "t/e2e/restart/steps.h"

enum { STEPS_PER_SEED = 500, HOSTS = 2, PAGES = 4, SPELLINGS = 3, QUERIES = 4 };

static const char *const hosts[HOSTS] = {"site.test", "other.test"};
static const char *const host_spellings[HOSTS] = {"Site.TEST:80", "other.test:443"};
static const struct {
    const char *spellings[SPELLINGS], *prefix, *pattern, *tag, *type;
} pages[PAGES] = {
    {{"/caf%C3%A9/", "/caf%c3%a9/", "/caf\xc3\xa9/"}, "/c%61f%c3", "^/caf\xc3\xa9/", "coffee", "text/html"},
    {{"/~ann/a.css", "/%7Eann/a.css", "/%7eann/%61%2ecss"}, "/%7Eann/", "a[.]css", "style", "text/css"},
    {{"/a%2Fb%7C", "/a%2fb|", "/%61%2Fb%7c"}, "/a%2f", "%2fb", "slash", "image/png"},
    {{"/a/b", "/a/%62", "/%61/b"}, "/a/", "^/a/(b|c)", "plain", "font/woff"},
};
/* Each odd one is the one before it, with a parameter that some routes ignore. */
static const char *const queries[QUERIES] = {"", "?utm=1", "?p=2", "?p=2&utm=1"};
static const struct {
    const char *key;
    bool ignores;
} keys[] = {{"{}", false},
            {"{ignore_query: [utm]}", true},
            {"{headers: [X-Tenant]}", false},
            {"{ignore_query: [u*], cookies: [cart]}", true}};

typedef struct {
    size_t host, page, query;
} place_in_site_t;

typedef struct {
    rig_t *rig;
    unsigned short seed[3];
    size_t key, hits;
    /* The least version that may be served; and the least that stale-if-error may serve. */
    int least[HOSTS][PAGES][QUERIES], least_on_error[HOSTS][PAGES][QUERIES];
    atomic_int versions[PAGES];
    atomic_bool is_failing;
    gate_t *_Atomic gate;
} model_t;

static size_t pick(model_t *model, size_t count)
{
    return (size_t)nrand48(model->seed) % count;
}

static place_in_site_t pick_place(model_t *model)
{
    size_t host = pick(model, 4) == 0, page = pick(model, PAGES);
    return (place_in_site_t){host, page, pick(model, 2) ? pick(model, QUERIES) : 0};
}

static const char *spell(model_t *model, place_in_site_t place)
{
    return formatted("%s%s", pages[place.page].spellings[pick(model, SPELLINGS)], queries[place.query]);
}

static size_t page_of(const char *target)
{
    for (size_t page = 0; page < PAGES; page++)
        for_each (spelling, pages[page].spellings)
            if (strncmp(target, *spelling, strlen(*spelling)) == 0)
                return page;
    return 0;
}

static void answer(exchange_t *exchange, void *context)
{
    model_t *model = context;
    size_t page = page_of(exchange->request->target);
    int version = model->versions[page];
    const char *tag = formatted("\"%d\"", version), *known = header_of(exchange->request, "If-None-Match");
    const char *headers = formatted("Cache-Control: max-age=3600\r\nETag: %s\r\nContent-Type: %s\r\nVary: X-Theme\r\n"
                                    "X-Cache-Tags: all,%s-1\r\n",
                                    tag, pages[page].type, pages[page].tag);
    gate_t *gate = atomic_exchange(&model->gate, NULL);
    if (gate)
        exchange_plays(exchange, HOLD(gate));
    if (model->is_failing)
        exchange_plays(exchange, SEND(reply(503, "", "down")));
    else if (strcmp(exchange->request->method, "POST") == 0)
        exchange_plays(exchange, SEND(reply(204, "", "")));
    else if (known && strcmp(known, tag) == 0)
        exchange_plays(exchange, SEND(reply(304, headers, "")));
    else
        exchange_plays(exchange, SEND(reply(200, headers, formatted("%zu %d", page, version))));
}

static message_t *start_request(model_t *model, place_in_site_t place, const char *target)
{
    return fetch_start(model->rig, .host = hosts[place.host], .path = target,
                       .headers = {pick(model, 4) ? "X-Theme: light" : "X-Theme: dark",
                                   pick(model, 4) ? "X-Tenant: one" : "Cookie: cart=1"});
}

static void request(model_t *model, place_in_site_t place, const char *target)
{
    message_t *response = await_end(start_request(model, place, target));
    if (model->is_failing && response->status == 503)
        return;
    assert_status(response, 200);
    char *rest;
    size_t page = strtoul(body_of(response), &rest, 10);
    int least = (model->is_failing ? model->least_on_error : model->least)[place.host][place.page][place.query];
    if (page != place.page || strtol(rest, NULL, 10) < least)
        fail_test("%s%s got \"%s\", where it needs page %zu in version %d or later:\n%s", hosts[place.host], target,
                  body_of(response), place.page, least, response->head);
    model->hits += strstr(header_of(response, "Cache-Status"), "; hit") != NULL;
}

typedef enum { REACH_URL, REACH_PAGE_ON_HOST, REACH_PAGE } reach_t;

static void note_purge(model_t *model, place_in_site_t place, reach_t reach, bool soft)
{
    for (size_t host = 0; host < HOSTS; host++) {
        for (size_t query = 0; query < QUERIES; query++) {
            bool is_same_url = query == place.query || (keys[model->key].ignores && query / 2 == place.query / 2);
            if ((reach != REACH_PAGE && host != place.host) || (reach == REACH_URL && !is_same_url))
                continue;
            model->least[host][place.page][query] = model->versions[place.page];
            if (!soft)
                model->least_on_error[host][place.page][query] = model->versions[place.page];
        }
    }
}

static reach_t purge_by_json(model_t *model, place_in_site_t place, bool soft)
{
    const char *host = host_spellings[place.host];
    const struct {
        const char *member;
        reach_t reach;
    } ways[] = {
        {formatted("'urls': ['%s://%s%s']", place.host ? "https" : "http", host, spell(model, place)), REACH_URL},
        {formatted("'prefixes': ['http://%s%s']", hosts[place.host], pages[place.page].prefix), REACH_PAGE_ON_HOST},
        {formatted("'tags': ['%s-1']", pages[place.page].tag), REACH_PAGE},
        {formatted("'patterns': ['%s']", pages[place.page].pattern), REACH_PAGE},
    };
    size_t way = pick(model, 2) ? 0 : pick(model, COUNT_OF(ways));
    purge(model->rig, formatted("{%s, 'soft': %s}", ways[way].member, soft ? "true" : "false"));
    return ways[way].reach;
}

static reach_t purge_as_plug_in(model_t *model, place_in_site_t place, bool soft)
{
    const struct {
        const char *method, *target, *header;
        reach_t reach;
    } ways[] = {
        {"PURGE", spell(model, place), "X-Purge-Method: default", REACH_URL},
        {"PURGE", formatted("%s.*", pages[place.page].prefix), "Accept: */*", REACH_PAGE_ON_HOST},
        {"BAN", "/", formatted("X-Content-Type: ^%s", pages[place.page].type), REACH_PAGE},
        {"BAN", "/", formatted("X-Cache-Tags: ,%s-\\d+$", pages[place.page].tag), REACH_PAGE},
    };
    size_t way = pick(model, 2) ? 0 : pick(model, COUNT_OF(ways));
    assert_status(fetch(model->rig, .method = ways[way].method, .host = hosts[place.host], .path = ways[way].target,
                        .headers = {ways[way].header, soft ? "Fastly-Soft-Purge: 1" : NULL}),
                  200);
    return ways[way].reach;
}

static void change_and_purge(model_t *model, place_in_site_t place)
{
    bool soft = pick(model, 4) == 0;
    size_t sender = pick(model, 5);
    model->versions[place.page]++;
    if (sender == 0 && !model->is_failing) {
        assert_status(fetch(model->rig, .method = "POST", .host = hosts[place.host], .path = spell(model, place)), 204);
        note_purge(model, place, REACH_URL, false);
    } else {
        note_purge(model, place, (sender % 2 ? purge_by_json : purge_as_plug_in)(model, place, soft), soft);
    }
}

static void purge_during_a_fetch(model_t *model, place_in_site_t place)
{
    const char *target = spell(model, place);
    gate_t *gate = gate_create();
    model->gate = gate;
    message_t *early = start_request(model, place, target);
    eventually(early->has_ended || gate->arrivals > 0);
    model->gate = NULL;
    change_and_purge(model, place);
    gate_open(gate);
    await_end(early);
    request(model, place, target);
}

static const char *conf_of(const model_t *model)
{
    return formatted(WITH_SNAPSHOT "\npurge: {allow: [127.0.0.1]}\nroutes: [{origin: app, key: %s}]",
                     keys[model->key].key);
}

static void reload(model_t *model, size_t key)
{
    model->key = key;
    crema_reload(model->rig->crema, "%s", conf_of(model));
}

/* Chance alone would seldom lead back to a page's old key before something else had replaced the page. */
static void purge_under_another_key(model_t *model, place_in_site_t place)
{
    size_t key = model->key;
    place.query |= 1;
    const char *target = spell(model, place);
    request(model, place, target);
    reload(model, (key + 1 + pick(model, COUNT_OF(keys) - 1)) % COUNT_OF(keys));
    change_and_purge(model, (place_in_site_t){place.host, place.page, place.query - pick(model, 2)});
    reload(model, key);
    request(model, place, target);
}

/* A crash may come with a change of the key too, and leaves a snapshot that was saved under an earlier one. */
static void restart(model_t *model)
{
    if (pick(model, 2)) {
        restart_warm(model->rig->crema);
        return;
    }
    model->key = pick(model, COUNT_OF(keys));
    crema_configure(model->rig->crema, "%s", conf_of(model));
    crash_and_restart(model->rig->crema);
}

static void take_step(model_t *model)
{
    place_in_site_t place = pick_place(model);
    size_t choice = pick(model, 100);
    if (choice < 75) {
        request(model, place, spell(model, place));
    } else if (choice < 81) {
        purge_under_another_key(model, place);
    } else if (choice < 88) {
        change_and_purge(model, place);
    } else if (choice < 91) {
        purge_during_a_fetch(model, place);
    } else if (choice < 94) {
        reload(model, pick(model, COUNT_OF(keys)));
    } else if (choice < 99) {
        model->is_failing = !model->is_failing && pick(model, 3) == 0;
    } else {
        restart(model);
    }
}

static void run_model(rig_t *rig, unsigned short seed)
{
    model_t *model = scratch(sizeof *model);
    model->rig = rig;
    model->seed[2] = seed;
    origin_always(rig->origin, CALL(answer, model));
    crema_start(rig, "%s", conf_of(model));
    for (size_t step = 0; step < STEPS_PER_SEED; step++)
        take_step(model);
    /* A cache that kept nothing would pass too. */
    assert_in_range(model->hits, STEPS_PER_SEED / 20, STEPS_PER_SEED);
}

static void no_older_version_follows_a_purge(rig_t *rig)
{
    run_model(rig, 1);
}

static void nor_with_another_seed(rig_t *rig)
{
    run_model(rig, 2);
}

RIG_MAIN(TEST(no_older_version_follows_a_purge), TEST(nor_with_another_seed))
