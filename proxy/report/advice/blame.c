#include "proxy/report/advice/blame.h"

#include "proxy/base/memory.h"
#include "proxy/report/advice/names.h"
#include "proxy/report/advice/suspects.h"

/* With more versions that few requests got, it is the requests that make them. */
enum { MOST_THIN_EDITS = 2 };

typedef struct {
    vetoes_t *vetoes;
    nanos_t since;
    bool is_final; /* the samples are about to be freed */
    page_t *page;
    suspects_t suspects;
} trial_t;

static void veto_here(const trial_t *trial, veto_term_t term, uint32_t subject)
{
    const sample_t *sample = trial->page->samples[0];
    vetoes_add(trial->vetoes, term, VETO_WITHIN_ROUTE, sample->route, subject);
    vetoes_add_at(trial->vetoes, term, sample->origin, subject, place_path(&sample->place));
}

static void veto_input(const trial_t *trial, veto_term_t term, const input_t *input, ruling_t ruling)
{
    const sample_t *sample = trial->page->samples[0];
    if (ruling == CLEARED || !input->text_size) /* one with no text could not be advised on anyway */
        return;
    veto_here(trial, term, input->name);
    if (input->kind == INPUT_COOKIE)
        vetoes_add(trial->vetoes, term, VETO_WANTED_COOKIE, sample->origin, input->name);
    if (ruling == BLAMED && !trial->page->is_noisy)
        vetoes_add(trial->vetoes, term, VETO_ON_ROUTE, sample->route, input->name);
}

/* The steps that would do harm at the sample's page. */
static unsigned harmful_steps(const page_t *page, const sample_t *sample)
{
    /* The name that made a difference may be among those that did not fit. */
    unsigned steps = sample->has_more_inputs && !page->has_one_version ? STEP_PARAMETERS | STEP_COOKIES : 0;
    if (sample->is_private)
        return steps;
    if (sample->lacks_lifetime && (!page->is_steady || sample->is_authorised || sample->is_refused))
        steps |= rules_ttl_applies(sample->status) ? STEP_LIFETIME : STEP_STATUS;
    /* `ttl.default` would cut a guessed lifetime short, and its rule on cookies would cost hits. */
    if (sample->is_guessed && !sample->lacks_lifetime)
        steps |= STEP_LIFETIME;
    if (sample->fresh_for && !sample->is_guessed && sample_has(sample, INPUT_COOKIE))
        steps |= STEP_LIFETIME | STEP_STATUS;
    if (sample->is_kept_out_by_set_cookie &&
        (!page->is_steady || sample->sets_session || sample_has_credential(sample)))
        steps |= STEP_STRIP;
    if (sample->takes_window &&
        (page->is_volatile || sample->is_never_fresh || (!page->is_steady && !sample->fresh_for)))
        steps |= STEP_STALE;
    return steps;
}

static void veto_steps(const trial_t *trial)
{
    unsigned steps = 0;
    for (size_t i = 0; i < trial->page->count; i++)
        steps |= harmful_steps(trial->page, trial->page->samples[i]);
    for (unsigned step = STEP_FIRST; step <= STEP_LAST; step <<= 1)
        if (steps & step)
            veto_here(trial, TERM_LASTING, step);
}

static bool may_be_edits(const trial_t *trial, const suspect_t *suspect)
{
    return !trial->page->has_come_back && suspect->thin_versions <= MOST_THIN_EDITS &&
           suspect->input.kind != INPUT_HEADER;
}

static nanos_t time_of_last_change(const page_t *page)
{
    return page->samples[page->digest[page->count - 1]]->at;
}

/* A busy site is always editing some page, so an edit must not rule a name out on all of it for long. */
static void blame_differences(trial_t *trial)
{
    suspects_judge(&trial->suspects);
    for (const suspect_t *suspect = trial->suspects.items; suspect < trial->suspects.end; suspect++) {
        bool only_doubts = trial->is_final || suspect->thin_versions == 0;
        if (!may_be_edits(trial, suspect))
            veto_input(trial, TERM_LASTING, &suspect->input, suspect->ruling);
        else if (time_of_last_change(trial->page) >= trial->since)
            veto_input(trial, TERM_PASSING, &suspect->input, MIN(suspect->ruling, only_doubts ? DOUBTED : BLAMED));
    }
}

static void blame_all_inputs(const trial_t *trial)
{
    for (size_t i = 0; i < trial->page->count; i++)
        sample_for_each_input (input, trial->page->samples[i])
            veto_input(trial, TERM_LASTING, input, BLAMED);
}

/* The origin has said that the page is for one user, whom it may have told by any of these cookies. */
static void doubt_cookies_of_private_responses(const trial_t *trial)
{
    for (size_t i = 0; i < trial->page->count; i++) {
        const sample_t *sample = trial->page->samples[i];
        if (!sample->is_private || sample_has_credential(sample))
            continue;
        sample_for_each_input (input, sample)
            if (input->kind == INPUT_COOKIE)
                veto_input(trial, TERM_LASTING, input, DOUBTED);
    }
}

static bool has_one_value(const page_t *page, const input_t *input)
{
    for (size_t i = 1; i < page->count; i++) {
        const input_t *other = sample_find(page->samples[i], input->name);
        if (!other || other->value != input->value)
            return false;
    }
    return true;
}

/* A page that only one user has asked for is the same each time, even if it is their own. Most pages of a large site
 * are seen once, which is held only against the steps that could show that page to others. */
static void doubt_page_of_one_user(const trial_t *trial)
{
    const page_t *page = trial->page;
    const sample_t *sample = page->samples[0];
    sample_for_each_input (input, sample) {
        if (input->kind == INPUT_PARAMETER || !has_one_value(page, input))
            continue;
        if (input->kind == INPUT_COOKIE && sample->is_kept_out_by_set_cookie && !sample->is_private)
            veto_here(trial, TERM_PASSING, STEP_STRIP);
        if (input->kind == INPUT_COOKIE ? page->count > 1 : !name_is_browsers(sample_name(sample, input)))
            veto_input(trial, TERM_PASSING, input, DOUBTED);
    }
}

static bool has_side_effect(const sample_t *sample)
{
    return sample->set_count || sample->is_private;
}

/* A parameter such as ?partner=7 may leave the body alone, and have the origin set a cookie. */
static void doubt_parameters_with_side_effects(trial_t *trial)
{
    const page_t *page = trial->page;
    for (const suspect_t *suspect = trial->suspects.items; suspect < trial->suspects.end; suspect++) {
        size_t plain = 0, plain_with_it = 0;
        for (size_t i = 0; i < page->count && suspect->input.kind == INPUT_PARAMETER; i++) {
            plain += !has_side_effect(page->samples[i]);
            plain_with_it += !has_side_effect(page->samples[i]) && sample_find(page->samples[i], suspect->input.name);
        }
        if (plain && !plain_with_it) {
            veto_input(trial, TERM_PASSING, &suspect->input, DOUBTED);
            veto_here(trial, TERM_PASSING, STEP_STRIP);
        }
    }
}

static void judge_page(trial_t *trial)
{
    const page_t *page = trial->page;
    bool is_recent = page->samples[page->count - 1]->at >= trial->since;
    veto_steps(trial);
    doubt_cookies_of_private_responses(trial);
    if (is_recent)
        doubt_page_of_one_user(trial);
    if (page->count == 1)
        return;
    bool is_listed = suspects_list(&trial->suspects);
    if (is_recent)
        doubt_parameters_with_side_effects(trial);
    if (!page->has_one_version && is_listed)
        blame_differences(trial);
    else if (!page->has_one_version)
        blame_all_inputs(trial);
}

/* A cookie is shown to be read if it tells a page's versions apart, and every other input is cleared. */
static void note_read_cookie(trial_t *trial)
{
    if (trial->page->has_one_version || !suspects_list(&trial->suspects))
        return;
    suspects_judge(&trial->suspects);
    const suspect_t *culprit = NULL;
    for (const suspect_t *suspect = trial->suspects.items; suspect < trial->suspects.end; suspect++) {
        if (suspect->ruling == CLEARED)
            continue;
        if (culprit)
            return;
        culprit = suspect;
    }
    if (culprit && culprit->input.kind == INPUT_COOKIE && page_groups_agree(trial->page) &&
        !may_be_edits(trial, culprit))
        vetoes_add(trial->vetoes, TERM_LASTING, VETO_KNOWN_COOKIE, trial->page->samples[0]->origin,
                   culprit->input.name);
}

static void mark_known_cookies(trial_t *trial, samples_t window)
{
    for (size_t i = 0; i < window.count; i++)
        for (size_t j = 0; j < window.items[i]->set_count; j++)
            vetoes_add(trial->vetoes, TERM_LASTING, VETO_KNOWN_COOKIE, window.items[i]->origin,
                       window.items[i]->set[j].name);
    for (samples_t rest = window; rest.count;) {
        samples_t samples = samples_next_page(&rest);
        if (samples.count > 1 && !samples.items[0]->is_passed) {
            page_read(trial->page, samples);
            note_read_cookie(trial);
        }
    }
    for (size_t i = 0; i < window.count; i++) {
        sample_t *sample = window.items[i];
        for (input_t *input = sample->inputs; input < sample->inputs + sample->input_count; input++)
            input->is_known = input->kind == INPUT_COOKIE &&
                              vetoes_have(trial->vetoes, VETO_KNOWN_COOKIE, sample->origin, input->name);
    }
}

void blame_pages(samples_t window, uint64_t before, nanos_t since, vetoes_t *vetoes)
{
    trial_t *trial = memory_alloc(sizeof *trial);
    trial->vetoes = vetoes;
    trial->since = since;
    trial->is_final = before != ALL_SAMPLES;
    trial->page = &trial->suspects.page;
    mark_known_cookies(trial, window);
    while (window.count) {
        samples_t samples = samples_next_page(&window);
        if (samples.items[0]->serial >= before || samples.items[0]->is_passed)
            continue;
        page_read(trial->page, samples);
        judge_page(trial);
    }
    free(trial);
}
