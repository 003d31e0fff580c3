#include "proxy/report/advice/blame.h"

#include "proxy/base/memory.h"
#include "proxy/report/advice/page.h"

/* A page with more names than this is not worked out, and all of them are blamed. */
enum { MOST_SUSPECTS = 32 };

typedef enum { CLEARED, DOUBTED, BLAMED } ruling_t;

typedef struct {
    input_t input;
    size_t values;
    bool is_needed;
} suspect_t;

typedef struct {
    vetoes_t *vetoes;
    page_t page;
    uint64_t values[WINDOW_SIZE];
    sample_index_t alike[WINDOW_SIZE];
    suspect_t suspects[MOST_SUSPECTS];
    size_t suspect_count, group_count;
    bool needs_credential, needs_known_cookie;
} trial_t;

static void veto_here(const trial_t *trial, uint32_t subject)
{
    const sample_t *sample = trial->page.samples[0];
    vetoes_add(trial->vetoes, VETO_WITHIN_ROUTE, sample->route, subject);
    vetoes_add_at(trial->vetoes, sample->origin, subject, place_path(&sample->place));
}

static void veto_input(const trial_t *trial, const input_t *input, ruling_t ruling)
{
    if (ruling == CLEARED || !input->text_size) /* one with no text could not be advised on anyway */
        return;
    veto_here(trial, input->name);
    if (ruling == BLAMED && !trial->page.is_noisy)
        vetoes_add(trial->vetoes, VETO_ON_ROUTE, trial->page.samples[0]->route, input->name);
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
    for (size_t i = 0; i < trial->page.count; i++)
        steps |= harmful_steps(&trial->page, trial->page.samples[i]);
    for (unsigned step = STEP_FIRST; step <= STEP_LAST; step <<= 1)
        if (steps & step)
            veto_here(trial, step);
}

/* Puts each sample's value for that name, or 0, in `values`, and groups them in `alike`. */
static size_t read_values(trial_t *trial, uint32_t name)
{
    for (size_t i = 0; i < trial->page.count; i++) {
        const input_t *input = sample_find(trial->page.samples[i], name);
        trial->values[i] = input ? input_term(input) : 0;
    }
    return window_group(trial->values, trial->page.count, trial->alike);
}

static bool add_suspect(trial_t *trial, const input_t *input)
{
    for (size_t i = 0; i < trial->suspect_count; i++)
        if (trial->suspects[i].input.name == input->name)
            return true;
    if (trial->suspect_count == MOST_SUSPECTS)
        return false;
    trial->suspects[trial->suspect_count++] = (suspect_t){*input, read_values(trial, input->name), false};
    return true;
}

static int compare_suspects(const void *a, const void *b)
{
    const suspect_t *left = a, *right = b;
    if (left->values != right->values)
        return left->values > right->values ? -1 : 1;
    return (2 * left->input.is_credential + left->input.is_known) -
           (2 * right->input.is_credential + right->input.is_known);
}

/* Fails if there are too many. */
static bool list_suspects(trial_t *trial)
{
    trial->suspect_count = 0;
    for (size_t i = 0; i < trial->page.count; i++)
        sample_for_each_input (input, trial->page.samples[i])
            if (!add_suspect(trial, input))
                return false;
    qsort(trial->suspects, trial->suspect_count, sizeof *trial->suspects, compare_suspects);
    return true;
}

/* Leaves the samples grouped by the inputs that are needed. */
static void drop_needless_suspects(trial_t *trial)
{
    page_t *page = &trial->page;
    trial->needs_credential = trial->needs_known_cookie = false;
    page_group_by_inputs(page, true);
    for (suspect_t *suspect = trial->suspects; suspect < trial->suspects + trial->suspect_count; suspect++) {
        read_values(trial, suspect->input.name);
        for (size_t i = 0; i < page->count; i++)
            page->keys[i] -= trial->values[i];
        window_group(page->keys, page->count, page->group);
        suspect->is_needed = suspect->values > 1 && !page_groups_agree(page);
        trial->needs_credential |= suspect->is_needed && suspect->input.is_credential;
        trial->needs_known_cookie |= suspect->is_needed && suspect->input.is_known;
        for (size_t i = 0; i < page->count && suspect->is_needed; i++)
            page->keys[i] += trial->values[i];
    }
    trial->group_count = window_group(page->keys, page->count, page->group);
}

static ruling_t rule_on(trial_t *trial, const suspect_t *suspect)
{
    const page_t *page = &trial->page;
    if (suspect->values == 1 || suspect->is_needed)
        return suspect->is_needed ? BLAMED : CLEARED;
    size_t harmless_in = SIZE_MAX; /* a group in which two of its values had one digest */
    bool is_shared = false,
         is_corroborated = trial->needs_credential || trial->needs_known_cookie || trial->group_count > 2;
    read_values(trial, suspect->input.name);
    for (size_t i = 0; i < page->count; i++) {
        size_t group = page->group[i];
        bool spans_groups = group != page->group[trial->alike[i]];
        is_shared |= spans_groups && trial->values[i];
        is_corroborated |= spans_groups;
        if (trial->values[i] != trial->values[group] && page->digest[i] == page->digest[group]) {
            is_corroborated |= harmless_in != SIZE_MAX && harmless_in != group;
            harmless_in = group;
        }
    }
    /* One odd response may go with another input by chance. */
    if (harmless_in != SIZE_MAX && is_corroborated)
        return CLEARED;
    if (suspect->input.kind != INPUT_COOKIE || is_shared)
        return BLAMED;
    return trial->needs_credential ? CLEARED : trial->needs_known_cookie ? DOUBTED : BLAMED;
}

static void blame_inputs(trial_t *trial)
{
    if (!list_suspects(trial)) {
        for (size_t i = 0; i < trial->page.count; i++)
            sample_for_each_input (input, trial->page.samples[i])
                veto_input(trial, input, BLAMED);
        return;
    }
    drop_needless_suspects(trial);
    for (const suspect_t *suspect = trial->suspects; suspect < trial->suspects + trial->suspect_count; suspect++)
        veto_input(trial, &suspect->input, rule_on(trial, suspect));
}

/* The origin has said that the page is for one user, whom it may have told by any of these cookies. */
static void doubt_cookies_of_private_responses(const trial_t *trial)
{
    for (size_t i = 0; i < trial->page.count; i++) {
        const sample_t *sample = trial->page.samples[i];
        if (!sample->is_private || sample_has_credential(sample))
            continue;
        sample_for_each_input (input, sample)
            if (input->kind == INPUT_COOKIE)
                veto_input(trial, input, DOUBTED);
    }
}

/* A cookie is shown to be read if it tells a page's versions apart, and every other input is cleared. */
static void note_read_cookie(trial_t *trial)
{
    if (trial->page.has_one_version || !list_suspects(trial))
        return;
    drop_needless_suspects(trial);
    const input_t *culprit = NULL;
    for (const suspect_t *suspect = trial->suspects; suspect < trial->suspects + trial->suspect_count; suspect++) {
        if (rule_on(trial, suspect) == CLEARED)
            continue;
        if (culprit)
            return;
        culprit = &suspect->input;
    }
    if (culprit && culprit->kind == INPUT_COOKIE && page_groups_agree(&trial->page))
        vetoes_add(trial->vetoes, VETO_KNOWN_COOKIE, trial->page.samples[0]->origin, culprit->name);
}

static void mark_known_cookies(trial_t *trial, samples_t window)
{
    for (size_t i = 0; i < window.count; i++)
        for (size_t j = 0; j < window.items[i]->set_count; j++)
            vetoes_add(trial->vetoes, VETO_KNOWN_COOKIE, window.items[i]->origin, window.items[i]->set[j].name);
    for (samples_t rest = window; rest.count;) {
        samples_t samples = samples_next_page(&rest);
        if (samples.count > 1 && !samples.items[0]->is_passed) {
            page_read(&trial->page, samples);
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

void blame_pages(samples_t window, uint64_t before, vetoes_t *vetoes)
{
    trial_t *trial = memory_alloc(sizeof *trial);
    trial->vetoes = vetoes;
    mark_known_cookies(trial, window);
    while (window.count) {
        samples_t samples = samples_next_page(&window);
        if (samples.items[0]->serial >= before || samples.items[0]->is_passed)
            continue;
        page_read(&trial->page, samples);
        veto_steps(trial);
        doubt_cookies_of_private_responses(trial);
        if (!trial->page.has_one_version)
            blame_inputs(trial);
    }
    free(trial);
}
