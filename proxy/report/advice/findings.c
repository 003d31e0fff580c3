#include "proxy/base/memory.h"
#include "proxy/report/advice/remedy.h"
#include "proxy/report/advice/route_yaml.h"
#include "proxy/rules/syntax.h"

enum {
    LEAST_GAINS = 12,
    ALL_STEPS = 2 * STEP_LAST - STEP_FIRST,
    STEPS_WITH_NAMES = STEP_PARAMETERS | STEP_COOKIES | STEP_HEADERS,
    MOST_STEPS = 4,
    MOST_STRIPPED_NAMES = 16,
    MOST_GROUPS_OF_NAMES = 4,
    /* Steps are advised together only if this part of their gain is beyond what has been advised already. */
    NEW_PART = 4,
};

typedef struct {
    remedy_t remedy;
    advice_list_t *list;
    uint64_t requests;
    size_t gains_of[ALL_STEPS + 1];
    bool is_claimed[WINDOW_SIZE];
} search_t;

static bool names(const conf_strings_t *patterns, slice_t cookie)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (strcmp(patterns->items[i], "*") != 0 && syntax_glob(slice_of(patterns->items[i]), cookie, MATCH_LOOSELY))
            return true;
    return false;
}

/* By the operator's word, on any route to the origin. */
static bool is_said_to_matter(const remedy_t *remedy, slice_t cookie)
{
    const conf_t *conf = remedy->conf;
    for (const conf_route_t *route = conf->routes.items; route < conf->routes.items + conf->routes.count; route++)
        if (route->origin == remedy->route->origin &&
            (names(&route->bypass.cookies, cookie) || names(&route->key.cookies, cookie) ||
             names(&route->cookies.keep, cookie)))
            return true;
    return false;
}

/* `set_cookie: strip` would keep it from all but one client. Too many names to look into count as one that does. */
static bool sets_cookie_that_matters(const remedy_t *remedy)
{
    uint32_t seen[MOST_STRIPPED_NAMES];
    size_t count = 0;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        const sample_t *sample = remedy->samples.items[i];
        if (sample->is_refused || sample->sets_session) /* blame.c keeps those pages out */
            continue;
        for (const input_t *cookie = sample->set; cookie < sample->set + sample->set_count; cookie++) {
            size_t place = 0;
            while (place < count && seen[place] != cookie->name)
                place++;
            if (place < count)
                continue;
            if (count == MOST_STRIPPED_NAMES || !cookie->text_size ||
                vetoes_have(remedy->vetoes, VETO_WANTED_COOKIE, sample->origin, cookie->name) ||
                is_said_to_matter(remedy, sample_name(sample, cookie)))
                return true;
            seen[count++] = cookie->name;
        }
    }
    return false;
}

static bool are_equal(const conf_strings_t *a, const conf_strings_t *b)
{
    size_t same = 0;
    while (same < MIN(a->count, b->count) && strcmp(a->items[same], b->items[same]) == 0)
        same++;
    return same == a->count && same == b->count;
}

/* Whether one `key.ignore_query` can stand for those of all the preset's routes that cache. */
static bool ignores_one_list(const conf_t *conf, const conf_route_t *last)
{
    for (size_t i = last->index; i-- > 0 && conf->routes.items[i].written == last->written;) {
        const conf_route_t *part = &conf->routes.items[i];
        if (part->origin && part->cache && part->key.ignore_query.count &&
            !are_equal(&part->key.ignore_query, &last->key.ignore_query))
            return false;
    }
    return true;
}

static unsigned steps_worth_trying(const remedy_t *remedy)
{
    unsigned steps = 0, barred = remedy->route->stale_while_revalidate < ADVISED_TIME ? 0 : STEP_STALE;
    for (input_kind_t kind = 0; kind < INPUT_KINDS; kind++)
        steps |= remedy->names[kind].count ? step_of_kind(kind) : 0;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        const sample_t *sample = remedy->samples.items[i];
        if (sample->is_refused)
            continue;
        if (sample->lacks_lifetime)
            steps |= rules_ttl_applies(sample->status) ? STEP_LIFETIME : STEP_STATUS;
        steps |= (sample->is_kept_out_by_set_cookie ? STEP_STRIP : 0) | (sample->takes_window ? STEP_STALE : 0);
    }
    barred |= steps & STEP_STRIP && sets_cookie_that_matters(remedy) ? STEP_STRIP : 0;
    /* A preset knows its application's cookies and lifetimes better than a sample does. */
    if (remedy->route->preset)
        steps &= ignores_one_list(remedy->conf, remedy->route) ? STEP_PARAMETERS : 0;
    return steps & ~barred;
}

static bool needs_every_step(const search_t *search, unsigned steps)
{
    for (unsigned step = STEP_FIRST; step <= STEP_LAST; step <<= 1)
        if (steps & step && search->gains_of[steps] < search->gains_of[steps & ~step] + LEAST_GAINS)
            return false;
    return true;
}

static void try_steps(search_t *search, unsigned steps)
{
    remedy_t *remedy = &search->remedy;
    remedy->steps = steps;
    search->gains_of[steps] = remedy_replay(remedy);
    if (!needs_every_step(search, steps))
        return;
    remedy_narrow(remedy);
    size_t gains = 0, new_gains = 0;
    uint64_t weight = 0;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        gains += remedy->gains[i];
        new_gains += remedy->gains[i] && !search->is_claimed[i];
        weight += remedy->gains[i] ? remedy->samples.items[i]->weight : 0;
    }
    double share = MIN((double)weight / (double)search->requests, 1);
    bool is_one_step = __builtin_popcount(steps) == 1;
    if (gains < LEAST_GAINS || share < ADVICE_LEAST_SHARE || (!is_one_step && new_gains * NEW_PART < gains) ||
        remedy_rests_on_one_client(remedy, remedy->gains))
        return;
    for (size_t i = 0; i < remedy->samples.count; i++)
        search->is_claimed[i] |= remedy->gains[i];
    remedy_advise(remedy, share, search->list);
}

/* Often one step gains nothing without another, as when pages set a cookie and have no lifetime either. */
static void try_sets_of_steps(search_t *search, bool only_with_names)
{
    unsigned worth_trying = steps_worth_trying(&search->remedy);
    for (int size = 1; size <= MOST_STEPS; size++)
        for (unsigned steps = worth_trying; steps; steps = (steps - 1) & worth_trying)
            if (__builtin_popcount(steps) == size && (size == 1 || !(steps & STEP_STALE)) &&
                (!only_with_names || steps & STEPS_WITH_NAMES))
                try_steps(search, steps);
}

static void search_route(search_t *search)
{
    bool has_more = true;
    for (unsigned group = 0; has_more && group < MOST_GROUPS_OF_NAMES; group++) {
        has_more = remedy_pick_names(&search->remedy, group);
        try_sets_of_steps(search, group > 0);
    }
}

void advise_on_routes(advice_list_t *list, const conf_t *conf, samples_t recent, const vetoes_t *vetoes,
                      uint64_t requests)
{
    search_t *search = memory_alloc(sizeof *search);
    while (recent.count) {
        samples_t samples = samples_next_route(&recent);
        const conf_route_t *route = samples.count > LEAST_GAINS ? route_with_id(conf, samples.items[0]->route) : NULL;
        if (!route)
            continue;
        *search = (search_t){.remedy = {.conf = conf, .route = route, .samples = samples, .vetoes = vetoes},
                             .list = list,
                             .requests = MAX(requests, 1)};
        search_route(search);
    }
    free(search);
}
