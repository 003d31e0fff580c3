#include "proxy/base/memory.h"
#include "proxy/report/advice/remedy.h"

enum {
    CANDIDATES = 64,
    /* How often a name must have had a further value, and the response stayed the same. */
    LEAST_PROOFS = 6,
    /* This many samples from other clients show that crema can tell the route's clients apart. */
    CROWD = 8,
    SECTION_BITS = 64,
};

typedef struct {
    const sample_t *sample; /* one that has it */
    const input_t *input;
    size_t count;
    size_t pages;      /* on which it is proved harmless; 0 if that is not enough */
    uint64_t sections; /* a bit for each section of those, by its hash */
} candidate_t;

typedef struct {
    remedy_t *remedy;
    candidate_t candidates[CANDIDATES];
    size_t count;
    uint64_t keys[WINDOW_SIZE];
    sample_index_t same_response[WINDOW_SIZE], same_value[WINDOW_SIZE];
    bool shown[WINDOW_SIZE];
} search_t;

bool remedy_rests_on_one_client(const remedy_t *remedy, const bool *shown)
{
    samples_t samples = remedy->samples;
    size_t first = 0, others = 0;
    while (first < samples.count && !shown[first])
        first++;
    for (size_t i = 0; first < samples.count && i < samples.count; i++) {
        bool is_other = samples.items[i]->client != samples.items[first]->client;
        if (is_other && shown[i])
            return false;
        others += is_other;
    }
    return others >= CROWD;
}

/* An origin ignores every parameter of a page that it lacks, and a signature may cover parameters that look idle. */
static bool is_evidence(const sample_t *sample)
{
    return sample->status / 100 == 2 && sample->is_whole && !sample->is_authorised && !sample->has_more_inputs;
}

/* Misra and Gries's count: a flood of rare names cannot push out a frequent one. */
static void count_name(search_t *search, const sample_t *sample, const input_t *input)
{
    for (size_t i = 0; i < search->count; i++) {
        if (search->candidates[i].input->name == input->name) {
            search->candidates[i].count++;
            return;
        }
    }
    if (search->count < CANDIDATES) {
        search->candidates[search->count++] = (candidate_t){.sample = sample, .input = input, .count = 1};
        return;
    }
    for (size_t i = search->count; i-- > 0;)
        if (--search->candidates[i].count == 0)
            search->candidates[i] = search->candidates[--search->count];
}

/* A list of what to keep is the operator's word that those names matter. */
static bool may_be_dropped(const remedy_t *remedy, const sample_t *sample, const input_t *input)
{
    const conf_route_t *route = remedy->route;
    return input->text_size && !input->is_credential && !input->is_known &&
           !(input->kind == INPUT_COOKIE && route->cookies.has_keep) &&
           !(input->kind == INPUT_PARAMETER && route->key.has_keep_query) &&
           !vetoes_have(remedy->vetoes, VETO_ON_ROUTE, sample->route, input->name);
}

static void find_candidates(search_t *search)
{
    samples_t samples = search->remedy->samples;
    for (size_t i = 0; i < samples.count; i++) {
        const sample_t *sample = samples.items[i];
        search->keys[i] = is_evidence(sample) ? sample->page + sample->digest : i;
        sample_for_each_input (input, sample)
            if (is_evidence(sample) && may_be_dropped(search->remedy, sample, input))
                count_name(search, sample, input);
    }
    window_group(search->keys, samples.count, search->same_response);
}

/* A cookie that comes only with a session may be a part of it. One that is in doubt for going with a cookie that the
 * origin knows must be seen without that too. */
static bool is_beside_session(const sample_t *sample, bool is_doubted)
{
    sample_for_each_input (input, sample)
        if (input->is_credential || (is_doubted && input->is_known))
            return true;
    return false;
}

static void weigh(search_t *search, candidate_t *candidate)
{
    samples_t samples = search->remedy->samples;
    uint32_t name = candidate->input->name;
    bool is_doubted = vetoes_have(search->remedy->vetoes, VETO_WITHIN_ROUTE, candidate->sample->route, name);
    for (size_t i = 0; i < samples.count; i++) {
        const input_t *input = sample_find(samples.items[i], name);
        if (input && input->kind == INPUT_COOKIE && is_beside_session(samples.items[i], is_doubted))
            input = NULL;
        search->keys[i] = (uint64_t)search->same_response[i] << 32 | (input ? input->value : 0);
    }
    window_group(search->keys, samples.count, search->same_value);
    size_t proofs = 0;
    uint64_t last_page = 0;
    for (size_t i = 0; i < samples.count; i++) {
        const sample_t *sample = samples.items[i];
        bool is_proof =
            search->same_value[i] == i && search->same_response[i] != i &&
            !(is_doubted && vetoes_have_at(search->remedy->vetoes, sample->origin, name, place_path(&sample->place)));
        search->shown[i] = is_proof && (uint32_t)search->keys[i];
        if (!is_proof)
            continue;
        proofs++;
        candidate->pages += sample->page != last_page;
        candidate->sections |= UINT64_C(1) << place_hash(place_section(place_path(&sample->place))) % SECTION_BITS;
        last_page = sample->page;
    }
    if (proofs < LEAST_PROOFS || remedy_rests_on_one_client(search->remedy, search->shown))
        candidate->pages = candidate->sections = 0;
}

static int compare_widths(const void *a, const void *b)
{
    const candidate_t *left = a, *right = b;
    int wider = __builtin_popcountll(right->sections) - __builtin_popcountll(left->sections);
    return wider ? wider : (int)right->pages - (int)left->pages;
}

/* A name must not be carried further than its own evidence by one that is advised with it. */
static bool keeps_up_with(const candidate_t *candidate, const candidate_t *widest)
{
    return candidate->pages >= MIN(widest->pages, 2) && __builtin_popcountll(candidate->sections & widest->sections) >=
                                                            MIN(__builtin_popcountll(widest->sections), MANY_SECTIONS);
}

/* Takes the picked names out of the candidates. Returns whether any proved one is left. */
static bool pick_group(search_t *search)
{
    candidate_t widest[INPUT_KINDS] = {0};
    size_t left = 0;
    memset(search->remedy->names, 0, sizeof search->remedy->names);
    for (size_t i = 0; i < search->count && search->candidates[i].pages; i++) {
        candidate_t next = search->candidates[i];
        input_kind_t kind = next.input->kind;
        size_t *count = &search->remedy->names[kind].count;
        widest[kind] = *count ? widest[kind] : next;
        if (*count < REMEDY_NAMES && keeps_up_with(&next, &widest[kind]))
            search->remedy->names[kind].items[(*count)++] =
                (harmless_name_t){next.input->name, sample_name(next.sample, next.input)};
        else
            search->candidates[left++] = next;
    }
    search->count = left;
    return left > 0;
}

static void mark_picked(const remedy_t *remedy, sample_t *sample)
{
    for (input_t *input = sample->inputs; input < sample->inputs + sample->input_count; input++) {
        input->is_picked = false;
        for (size_t i = 0; i < remedy->names[input->kind].count; i++)
            input->is_picked |= remedy->names[input->kind].items[i].hash == input->name;
    }
}

bool remedy_pick_names(remedy_t *remedy, unsigned passed_over)
{
    search_t *search = memory_alloc(sizeof *search);
    search->remedy = remedy;
    search->count = 0;
    find_candidates(search);
    for (size_t i = 0; i < search->count; i++)
        weigh(search, &search->candidates[i]);
    qsort(search->candidates, search->count, sizeof *search->candidates, compare_widths);
    for (unsigned i = 0; i < passed_over; i++)
        pick_group(search);
    bool has_more = pick_group(search);
    free(search);
    for (size_t i = 0; i < remedy->samples.count; i++)
        mark_picked(remedy, remedy->samples.items[i]);
    return has_more;
}
