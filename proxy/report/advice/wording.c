#include "proxy/base/memory.h"
#include "proxy/report/advice/remedy.h"
#include "proxy/report/advice/route_yaml.h"
#include "proxy/rules/syntax.h"

#define ADVISED_TIME_TEXT "1m"

typedef struct {
    const remedy_t *remedy;
    arena_t *arena;
    route_change_t change;
} draft_t;

typedef struct {
    step_id_t step;
    const char *code;
    /* Makes the step's edits, and returns the sentence that says what is wrong. */
    slice_t (*draft)(draft_t *draft);
    const char *risk;
} wording_t;

static int compare_names(const void *a, const void *b)
{
    const slice_t *left = a, *right = b;
    int order = memcmp(left->data, right->data, MIN(left->size, right->size));
    return order ? order : (int)left->size - (int)right->size;
}

/* Sorts them, and gives "a, b and c". */
static slice_t listed(slice_t *names, size_t count, arena_t *arena)
{
    builder_t text = {.arena = arena};
    qsort(names, count, sizeof *names, compare_names);
    for (size_t i = 0; i < count; i++) {
        builder_add(&text, i == 0 ? SLICE("") : i + 1 < count ? SLICE(", ") : SLICE(" and "));
        builder_add(&text, names[i]);
    }
    return builder_slice(&text);
}

static slice_t draft_names(draft_t *draft, input_kind_t kind, const char *key, const char *noun)
{
    slice_t names[REMEDY_NAMES];
    size_t count = draft->remedy->names[kind].count;
    for (size_t i = 0; i < count; i++)
        names[i] = draft->remedy->names[kind].items[i].text;
    slice_t text = listed(names, count, draft->arena);
    for (size_t i = 0; i < count; i++)
        route_change_add(&draft->change, key, names[i]);
    return arena_printf(draft->arena, "The %s%s %.*s keep%s requests from sharing responses that are the same.", noun,
                        count > 1 ? "s" : "", SLICE_ARGS(text), count > 1 ? "" : "s");
}

static slice_t draft_parameters(draft_t *draft)
{
    /* A list beside a preset replaces the preset's own. */
    const conf_strings_t *ignored = &draft->remedy->route->key.ignore_query;
    for (size_t i = 0; i < ignored->count; i++)
        route_change_add(&draft->change, "key.ignore_query", slice_of(ignored->items[i]));
    return draft_names(draft, INPUT_PARAMETER, "key.ignore_query", "query parameter");
}

static slice_t draft_cookies(draft_t *draft)
{
    return draft_names(draft, INPUT_COOKIE, "cookies.remove", "cookie");
}

static slice_t draft_headers(draft_t *draft)
{
    return draft_names(draft, INPUT_HEADER, "ignore_vary", "Vary header");
}

static const sample_t *first_gain(const remedy_t *remedy, bool (*suits)(const sample_t *, unsigned), unsigned wanted)
{
    for (size_t i = 0; i < remedy->samples.count; i++)
        if (remedy->gains[i] && suits(remedy->samples.items[i], wanted))
            return remedy->samples.items[i];
    return NULL;
}

static bool sets_cookies(const sample_t *sample, unsigned least)
{
    return sample->set_count >= least && sample->set[0].text_size;
}

static slice_t draft_strip(draft_t *draft)
{
    const sample_t *sample = first_gain(draft->remedy, sets_cookies, 1);
    slice_t name = sample ? arena_join(draft->arena, SLICE(" for "), sample_name(sample, sample->set)) : SLICE("");
    route_change_set(&draft->change, "set_cookie", SLICE("strip"));
    return arena_printf(draft->arena,
                        "A Set-Cookie%.*s keeps responses out of the cache that are the same for everyone.",
                        SLICE_ARGS(name));
}

static void guard_cookies(draft_t *draft)
{
    route_change_add(&draft->change, remedy_keys_on_cookies(draft->remedy) ? "key.cookies" : "bypass.cookies",
                     SLICE("*"));
}

static slice_t draft_lifetime(draft_t *draft)
{
    route_change_set(&draft->change, "ttl.default", SLICE(ADVISED_TIME_TEXT));
    guard_cookies(draft);
    return SLICE("The origin gives no lifetime to responses that are the same each time.");
}

static bool has_status(const sample_t *sample, unsigned status)
{
    return sample->status == status;
}

static slice_t draft_status(draft_t *draft)
{
    static const struct {
        unsigned status;
        const char *key;
    } statuses[] = {{404, "ttl.status.404"}, {410, "ttl.status.410"}};
    slice_t found[COUNT_OF(statuses)];
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (!first_gain(draft->remedy, has_status, statuses[i].status))
            continue;
        route_change_set(&draft->change, statuses[i].key, SLICE(ADVISED_TIME_TEXT));
        found[count++] = arena_number(draft->arena, statuses[i].status);
    }
    guard_cookies(draft);
    return arena_printf(draft->arena, "The origin gives no lifetime to its %.*s responses, which are asked for often.",
                        SLICE_ARGS(listed(found, count, draft->arena)));
}

static slice_t draft_window(draft_t *draft)
{
    route_change_set(&draft->change, "stale_while_revalidate", SLICE(ADVISED_TIME_TEXT));
    return SLICE("Lifetimes are so short that clients wait for the origin, only to get the same response again. A "
                 "stale window would hide those fetches.");
}

/* Of several steps, the first here gives the code. */
static const wording_t wordings[] = {
    {STEP_STRIP, "set-cookie", draft_strip,
     "a visitor who gets a stored copy does not get the cookie, and a personal page that only its Set-Cookie keeps out "
     "would be shared"},
    {STEP_LIFETIME, "no-lifetime", draft_lifetime,
     "an edit may take a minute to show, and a page that depends on the client's address or on a header that Vary "
     "leaves out would be shared"},
    {STEP_STATUS, "no-status-lifetime", draft_status, "a page that is new may take a minute to be found"},
    {STEP_PARAMETERS, "query-parameter", draft_parameters,
     "the origin will no longer get the parameter, so it cannot count or act on it"},
    {STEP_COOKIES, "cookie", draft_cookies,
     "the origin will no longer get the cookie with a GET, so a page that does read it will go without"},
    {STEP_HEADERS, "vary", draft_headers,
     "if a value of the header that has not been seen does change a page, everyone may get that version"},
    {STEP_STALE, "short-lifetime", draft_window, "a client may get a response up to a minute after it has expired"},
};

static int compare_areas(const void *a, const void *b)
{
    return compare_names(&((const area_t *)a)->path, &((const area_t *)b)->path);
}

static slice_t expression_of(const remedy_t *remedy, arena_t *arena)
{
    area_t areas[REMEDY_AREAS];
    memcpy(areas, remedy->areas, sizeof areas);
    qsort(areas, remedy->area_count, sizeof *areas, compare_areas);
    builder_t text = {.arena = arena};
    builder_add(&text, remedy->area_count > 1 ? SLICE("^(?:") : SLICE("^"));
    for (size_t i = 0; i < remedy->area_count; i++) {
        builder_add(&text, i ? SLICE("|") : SLICE(""));
        for (slice_t rest = areas[i].path; rest.size; rest = slice_after(rest, 1))
            builder_add(&text, rest.data[0] == '.' ? SLICE("\\.") : slice_first(rest, 1));
        builder_add(&text, areas[i].is_folder ? SLICE(".*") : SLICE(""));
    }
    builder_add(&text, remedy->area_count > 1 ? SLICE(")$") : SLICE("$"));
    return builder_slice(&text);
}

static void draft_reach(draft_t *draft)
{
    const remedy_t *remedy = draft->remedy;
    draft->change.host = remedy->host;
    if (remedy->area_count == 1 && remedy->areas[0].is_folder)
        draft->change.path = remedy->areas[0].path;
    else if (remedy->area_count)
        draft->change.path_regex = expression_of(remedy, draft->arena);
}

/* Values are not kept, so a parameter is shown without. */
static slice_t example_of(const remedy_t *remedy, const sample_t *sample, arena_t *arena)
{
    sample_for_each_input (input, sample)
        if (input->kind == INPUT_PARAMETER && input->text_size && remedy_drops(remedy, input))
            return arena_join(arena, place_url(&sample->place), SLICE("?"), sample_name(sample, input), SLICE("="));
    return place_url(&sample->place);
}

/* From the pages that gain most. */
static void add_examples(const remedy_t *remedy, advice_t *advice, arena_t *arena)
{
    struct {
        const sample_t *sample;
        uint64_t gain;
    } best[ADVICE_EXAMPLES + 1] = {0};
    for (samples_t rest = remedy->samples; rest.count;) {
        samples_t page = samples_next_page(&rest);
        const bool *gains = remedy->gains + (page.items - remedy->samples.items);
        uint64_t gain = 0;
        const sample_t *sample = NULL;
        for (size_t i = 0; i < page.count; i++) {
            gain += gains[i] ? page.items[i]->weight : 0;
            sample = gains[i] ? page.items[i] : sample;
        }
        size_t place = ADVICE_EXAMPLES;
        for (; place > 0 && best[place - 1].gain < gain; place--)
            best[place] = best[place - 1];
        best[place].sample = sample;
        best[place].gain = gain;
    }
    for (size_t i = 0; i < ADVICE_EXAMPLES && best[i].sample; i++)
        advice_add_example(advice, example_of(remedy, best[i].sample, arena), arena);
}

void remedy_advise(const remedy_t *remedy, double share, advice_list_t *list)
{
    arena_t *arena = list->arena;
    draft_t draft = {remedy, arena, {.route = remedy->route}};
    advice_t advice = {.share = share};
    for (const wording_t *wording = wordings; wording < wordings + COUNT_OF(wordings); wording++) {
        if (!(remedy->steps & wording->step))
            continue;
        advice.code = advice.code ? advice.code : wording->code;
        advice.message = arena_join(arena, advice.message, wording->draft(&draft), SLICE(" "));
        advice.risk = arena_join(arena, advice.risk, advice.risk.size ? SLICE("; ") : SLICE("With this change, "),
                                 slice_of(wording->risk));
    }
    advice.risk = arena_join(arena, advice.risk, SLICE("."));
    if (remedy->steps & (STEP_LIFETIME | STEP_STATUS))
        advice.message = arena_join(arena, advice.message,
                                    remedy_keys_on_cookies(remedy)
                                        ? SLICE("Requests that still have a cookie will get entries of their own. ")
                                        : SLICE("Requests with a cookie will skip the cache, to be safe. "));
    advice.message = arena_printf(arena, "%.*sAbout %.0f%% of recent requests would have been hits instead of misses.",
                                  SLICE_ARGS(advice.message), 100 * share);
    add_examples(remedy, &advice, arena);
    draft_reach(&draft);
    route_change_finish(&draft.change, &advice, arena);
    advice_add(list, &advice);
}
