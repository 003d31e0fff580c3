#include "proxy/base/memory.h"
#include "proxy/report/advice/remedy.h"
#include "proxy/rules/cookies.h"
#include "proxy/rules/scope.h"

enum { INVENTS_LIFETIME = STEP_LIFETIME | STEP_STATUS };

typedef struct {
    uint64_t keys[WINDOW_SIZE];
    sample_index_t key[WINDOW_SIZE];
    sample_index_t stored[WINDOW_SIZE]; /* by key: the sample that the cache would hold */
    nanos_t fresh_until[WINDOW_SIZE];   /* by key */
    bool has_varied[WINDOW_SIZE];       /* by key: whether its samples differ in what is dropped */
    bool hits_already[WINDOW_SIZE];
} replay_t;

bool remedy_keys_on_cookies(const remedy_t *remedy)
{
    return remedy->steps & STEP_COOKIES || rules_filters_cookies(remedy->route);
}

static bool gets_lifetime(const remedy_t *remedy, const sample_t *sample)
{
    const conf_ttl_t *ttl = &remedy->route->ttl;
    if (!sample->lacks_lifetime || (ttl->max != CONF_UNSET && ttl->max < ADVISED_TIME))
        return false;
    for (size_t i = 0; i < ttl->status.count; i++)
        if (ttl->status.items[i].status == sample->status)
            return false;
    if (rules_ttl_applies(sample->status))
        return remedy->steps & STEP_LIFETIME;
    return remedy->steps & STEP_STATUS && rules_status_is_gone(sample->status);
}

static bool gets_window(const remedy_t *remedy, const sample_t *sample)
{
    return remedy->steps & STEP_STALE && sample->takes_window && sample->fresh_for <= ADVISED_TIME;
}

bool remedy_touches(const remedy_t *remedy, const sample_t *sample)
{
    sample_for_each_input (input, sample)
        if (remedy_drops(remedy, input))
            return true;
    return !sample->is_refused && (gets_lifetime(remedy, sample) || gets_window(remedy, sample) ||
                                   (remedy->steps & STEP_STRIP && sample->is_kept_out_by_set_cookie));
}

static bool keeps_cookie(const remedy_t *remedy, const sample_t *sample)
{
    sample_for_each_input (input, sample)
        if (input->kind == INPUT_COOKIE && !remedy_drops(remedy, input))
            return true;
    return sample->has_more_inputs;
}

static uint64_t key_of(const remedy_t *remedy, const sample_t *sample)
{
    uint64_t key = sample->page + sample->rest;
    sample_for_each_input (input, sample) {
        bool splits = input->splits || (input->kind == INPUT_COOKIE && remedy->steps & INVENTS_LIFETIME);
        /* Redirects and errors vary in spite of `ignore_vary`. */
        if (splits && (!remedy_drops(remedy, input) || (input->kind == INPUT_HEADER && sample->status >= 300)))
            key += input_term(input);
    }
    return key;
}

static uint64_t dropped_terms(const remedy_t *remedy, const sample_t *sample)
{
    uint64_t terms = 0;
    sample_for_each_input (input, sample)
        terms += remedy_drops(remedy, input) ? input_term(input) : 0;
    return terms;
}

static void find_keys(const remedy_t *remedy, replay_t *replay)
{
    samples_t samples = remedy->samples;
    for (size_t i = 0; i < samples.count; i++) {
        replay->keys[i] = key_of(remedy, samples.items[i]);
        replay->fresh_until[i] = INT64_MIN;
        replay->has_varied[i] = false;
    }
    window_group(replay->keys, samples.count, replay->key);
    for (size_t i = 0; i < samples.count; i++)
        replay->has_varied[replay->key[i]] |=
            dropped_terms(remedy, samples.items[i]) != dropped_terms(remedy, samples.items[replay->key[i]]);
}

/* A page that only one user has asked for may need the very cookie that is harmless elsewhere. */
static bool is_shown_safe(const remedy_t *remedy, const replay_t *replay, size_t index)
{
    const sample_t *sample = remedy->samples.items[index];
    size_t key = replay->key[index];
    return sample->is_whole && sample->digest == remedy->samples.items[replay->stored[key]]->digest &&
           (replay->has_varied[key] || !dropped_terms(remedy, sample));
}

/* Whether the request would be answered from the cache, or its response stored. */
static bool is_cached(const remedy_t *remedy, const sample_t *sample)
{
    if (sample->is_refused || sample->is_authorised ||
        (sample->is_kept_out_by_set_cookie && !(remedy->steps & STEP_STRIP)))
        return false;
    if (!keeps_cookie(remedy, sample))
        return true;
    if (remedy->steps & INVENTS_LIFETIME && (!remedy_keys_on_cookies(remedy) || sample_has_credential(sample)))
        return false;
    return gets_lifetime(remedy, sample) || (!sample->is_guessed && sample->fresh_for);
}

/* With no steps, it finds the fetches that nothing here explains: those after a purge or an eviction. */
static size_t run(remedy_t *remedy, replay_t *replay)
{
    samples_t samples = remedy->samples;
    find_keys(remedy, replay);
    size_t count = 0;
    for (size_t i = 0; i < samples.count; i++) {
        const sample_t *sample = samples.items[i];
        size_t key = replay->key[i];
        remedy->gains[i] = false;
        if (!is_cached(remedy, sample))
            continue;
        nanos_t window = gets_window(remedy, sample) ? ADVISED_TIME : 0;
        bool is_fresh = sample->at < replay->fresh_until[key];
        bool hits = sample->at < replay->fresh_until[key] + window && !replay->hits_already[i];
        remedy->gains[i] = hits && (!remedy->steps || (sample->weight && is_shown_safe(remedy, replay, i)));
        count += remedy->gains[i];
        if (!(hits && is_fresh && remedy->steps)) {
            replay->stored[key] = (sample_index_t)i;
            replay->fresh_until[key] = sample->at + (gets_lifetime(remedy, sample) ? ADVISED_TIME : sample->fresh_for);
        }
    }
    return count;
}

size_t remedy_replay(remedy_t *remedy)
{
    replay_t *replay = memory_alloc(sizeof *replay);
    unsigned steps = remedy->steps;
    memset(replay->hits_already, 0, remedy->samples.count);
    remedy->steps = 0;
    run(remedy, replay);
    memcpy(replay->hits_already, remedy->gains, remedy->samples.count);
    remedy->steps = steps;
    size_t count = run(remedy, replay);
    free(replay);
    return count;
}
