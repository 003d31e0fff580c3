#include "proxy/report/advice/blame.h"

#include "proxy/base/memory.h"

/* A page with more names than this is not worked out, and all of them are blamed. */
enum { MOST_SUSPECTS = 32 };

typedef struct {
    input_t input;
    size_t values;
    bool is_needed;
} suspect_t;

/* Each array has an item for each of the page's samples. */
typedef struct {
    vetoes_t *vetoes;
    sample_t **samples;
    size_t count;
    sample_index_t version[WINDOW_SIZE]; /* a forest, read by `version_of` */
    sample_index_t last_of_digest[WINDOW_SIZE];
    sample_index_t digest[WINDOW_SIZE], group[WINDOW_SIZE], alike[WINDOW_SIZE]; /* from `window_group` */
    sample_index_t latest[WINDOW_SIZE];
    uint64_t keys[WINDOW_SIZE], values[WINDOW_SIZE];
    suspect_t suspects[MOST_SUSPECTS];
    size_t suspect_count, group_count;
    bool is_noisy, needs_session;
} page_t;

static sample_index_t version_of(page_t *page, size_t index)
{
    while (page->version[index] != index)
        index = page->version[index] = page->version[page->version[index]];
    return (sample_index_t)index;
}

static void join_versions(page_t *page, size_t a, size_t b)
{
    page->version[version_of(page, b)] = version_of(page, a);
}

/* Whether the earlier sample's digest was never seen again once the later one's had been. */
static bool gave_way(const page_t *page, size_t earlier, size_t later)
{
    return page->last_of_digest[page->digest[earlier]] < page->digest[later];
}

static void find_versions(page_t *page)
{
    for (size_t i = 0; i < page->count; i++)
        page->keys[i] = page->samples[i]->digest;
    window_group(page->keys, page->count, page->digest);
    for (size_t i = 0; i < page->count; i++) {
        page->version[i] = page->digest[i];
        page->last_of_digest[page->digest[i]] = (sample_index_t)i;
    }
}

/* Groups the samples by their inputs, or only by those that are neither cookies nor credentials. */
static void group_by_inputs(page_t *page, bool with_identity)
{
    for (size_t i = 0; i < page->count; i++) {
        const sample_t *sample = page->samples[i];
        page->keys[i] = 0;
        sample_for_each_input (input, sample)
            if (with_identity || (input->kind != INPUT_COOKIE && !input->is_credential))
                page->keys[i] += input_term(input);
    }
    window_group(page->keys, page->count, page->group);
}

static bool groups_agree(page_t *page)
{
    for (size_t i = 0; i < page->count; i++)
        if (version_of(page, i) != version_of(page, page->group[i]))
            return false;
    return true;
}

static void join_stated_edits(page_t *page)
{
    for (size_t i = 1; i < page->count; i++)
        if (page->samples[i]->edited_at > page->samples[i - 1]->at && gave_way(page, i - 1, i))
            join_versions(page, i - 1, i);
}

static bool has_session(const sample_t *sample)
{
    sample_for_each_input (input, sample)
        if (input->is_issued)
            return true;
    return sample_has_credential(sample);
}

/* A request with an unknown cookie is no witness: its user may have logged in meanwhile. Returns whether most of the
 * repeated requests got something new. */
static bool join_witnessed_edits(page_t *page)
{
    size_t repeats = 0, changes = 0, plain_repeats = 0, plain_changes = 0;
    group_by_inputs(page, true);
    for (size_t i = 0; i < page->count; i++) {
        const sample_t *sample = page->samples[i];
        size_t before = page->group[i] == i ? i : page->latest[page->group[i]];
        page->latest[page->group[i]] = (sample_index_t)i;
        bool is_plain = !sample_has(sample, INPUT_COOKIE) && !sample->is_authorised && !sample->has_more_inputs;
        bool has_changed = page->digest[before] != page->digest[i];
        repeats += before != i;
        changes += has_changed;
        plain_repeats += is_plain && before != i;
        plain_changes += is_plain && has_changed;
        if (has_changed && (is_plain ? gave_way(page, before, i) : has_session(sample)))
            join_versions(page, before, i);
    }
    page->is_noisy = plain_changes > 1 && plain_changes == plain_repeats;
    return changes > 1 && 2 * changes > repeats;
}

static void veto_here(const page_t *page, uint32_t subject)
{
    const sample_t *sample = page->samples[0];
    vetoes_add(page->vetoes, VETO_WITHIN_ROUTE, sample->route, subject);
    vetoes_add_at(page->vetoes, sample->origin, subject, place_path(&sample->place));
}

static void veto_input(const page_t *page, const input_t *input)
{
    if (!input->text_size)
        return; /* it could not be advised on anyway */
    veto_here(page, input->name);
    if (!page->is_noisy)
        vetoes_add(page->vetoes, VETO_ON_ROUTE, page->samples[0]->route, input->name);
}

/* The steps that would do harm at the sample's page. */
static unsigned harmful_steps(const sample_t *sample, bool is_steady, bool is_volatile)
{
    unsigned steps = 0;
    if (sample->is_private)
        return steps;
    if (sample->lacks_lifetime && (!is_steady || sample->is_authorised || sample->is_refused))
        steps |= rules_ttl_applies(sample->status) ? STEP_LIFETIME : STEP_STATUS;
    /* `ttl.default` would cut a guessed lifetime short, and its rule on cookies would cost hits. */
    if (sample->is_guessed && !sample->lacks_lifetime)
        steps |= STEP_LIFETIME;
    if (sample->fresh_for && !sample->is_guessed && sample_has(sample, INPUT_COOKIE))
        steps |= STEP_LIFETIME | STEP_STATUS;
    if (sample->is_kept_out_by_set_cookie && (!is_steady || sample->sets_session || sample_has_credential(sample)))
        steps |= STEP_STRIP;
    if (sample->takes_window && (is_volatile || sample->is_never_fresh || (!is_steady && !sample->fresh_for)))
        steps |= STEP_STALE;
    return steps;
}

static void veto_steps(const page_t *page, bool is_steady, bool is_volatile)
{
    unsigned steps = 0;
    for (size_t i = 0; i < page->count; i++)
        steps |= harmful_steps(page->samples[i], is_steady, is_volatile);
    for (unsigned step = STEP_FIRST; step <= STEP_LAST; step <<= 1)
        if (steps & step)
            veto_here(page, step);
}

/* Puts each sample's value for that name, or 0, in `values`, and groups them in `alike`. */
static size_t read_values(page_t *page, uint32_t name)
{
    for (size_t i = 0; i < page->count; i++) {
        const input_t *input = sample_find(page->samples[i], name);
        page->values[i] = input ? input_term(input) : 0;
    }
    return window_group(page->values, page->count, page->alike);
}

static bool add_suspect(page_t *page, const input_t *input)
{
    for (size_t i = 0; i < page->suspect_count; i++)
        if (page->suspects[i].input.name == input->name)
            return true;
    if (page->suspect_count == MOST_SUSPECTS)
        return false;
    page->suspects[page->suspect_count++] = (suspect_t){*input, read_values(page, input->name), false};
    return true;
}

static bool list_suspects(page_t *page)
{
    page->suspect_count = 0;
    for (size_t i = 0; i < page->count; i++)
        sample_for_each_input (input, page->samples[i])
            if (!add_suspect(page, input))
                return false;
    return true;
}

static bool is_session(const input_t *input)
{
    return input->is_credential || input->is_issued;
}

static int compare_suspects(const void *a, const void *b)
{
    const suspect_t *left = a, *right = b;
    if (left->values != right->values)
        return left->values > right->values ? -1 : 1;
    return is_session(&left->input) - is_session(&right->input);
}

/* Leaves the samples grouped by the inputs that are needed. */
static void drop_needless_suspects(page_t *page)
{
    page->needs_session = false;
    qsort(page->suspects, page->suspect_count, sizeof *page->suspects, compare_suspects);
    group_by_inputs(page, true);
    for (suspect_t *suspect = page->suspects; suspect < page->suspects + page->suspect_count; suspect++) {
        read_values(page, suspect->input.name);
        for (size_t i = 0; i < page->count; i++)
            page->keys[i] -= page->values[i];
        window_group(page->keys, page->count, page->group);
        suspect->is_needed = suspect->values > 1 && !groups_agree(page);
        page->needs_session |= suspect->is_needed && is_session(&suspect->input);
        for (size_t i = 0; i < page->count && suspect->is_needed; i++)
            page->keys[i] += page->values[i];
    }
    page->group_count = window_group(page->keys, page->count, page->group);
}

static bool is_cleared(page_t *page, const suspect_t *suspect)
{
    size_t harmless_in = SIZE_MAX; /* a group in which two of its values had one digest */
    bool is_shared = false, is_corroborated = page->needs_session || page->group_count > 2;
    read_values(page, suspect->input.name);
    for (size_t i = 0; i < page->count; i++) {
        size_t group = page->group[i];
        bool spans_groups = group != page->group[page->alike[i]];
        is_shared |= spans_groups && page->values[i];
        is_corroborated |= spans_groups;
        if (page->values[i] != page->values[group] && page->digest[i] == page->digest[group]) {
            is_corroborated |= harmless_in != SIZE_MAX && harmless_in != group;
            harmless_in = group;
        }
    }
    if (harmless_in != SIZE_MAX)
        return is_corroborated; /* one odd response may go with another input by chance */
    return page->needs_session && suspect->input.kind == INPUT_COOKIE && !is_shared;
}

static void blame_inputs(page_t *page)
{
    bool is_worked_out = list_suspects(page);
    for (size_t i = 0; i < page->count; i++) {
        /* The name that made the difference may be among those that did not fit. */
        if (page->samples[i]->has_more_inputs) {
            veto_here(page, STEP_PARAMETERS);
            veto_here(page, STEP_COOKIES);
        }
        sample_for_each_input (input, page->samples[i])
            if (!is_worked_out)
                veto_input(page, input);
    }
    if (!is_worked_out)
        return;
    drop_needless_suspects(page);
    for (const suspect_t *suspect = page->suspects; suspect < page->suspects + page->suspect_count; suspect++)
        if (suspect->values > 1 && (suspect->is_needed || !is_cleared(page, suspect)))
            veto_input(page, &suspect->input);
}

/* The origin has said that the page is for one user, whom it can only have told by one of these cookies. */
static void veto_cookies_of_private_responses(const page_t *page)
{
    for (size_t i = 0; i < page->count; i++) {
        const sample_t *sample = page->samples[i];
        if (!sample->is_private || has_session(sample))
            continue;
        sample_for_each_input (input, sample)
            if (input->kind == INPUT_COOKIE && input->text_size)
                veto_here(page, input->name);
    }
}

static bool has_one_version(page_t *page)
{
    memset(page->group, 0, page->count * sizeof *page->group);
    return groups_agree(page);
}

static void judge(page_t *page)
{
    find_versions(page);
    join_stated_edits(page);
    group_by_inputs(page, false);
    bool is_steady = groups_agree(page);
    bool is_volatile = join_witnessed_edits(page);
    veto_steps(page, is_steady, is_volatile);
    veto_cookies_of_private_responses(page);
    if (!has_one_version(page))
        blame_inputs(page);
}

/* An origin that is not shown its cookie sets it again, so none that it sets can be removed. */
static void note_issued_cookies(samples_t window, vetoes_t *vetoes)
{
    for (size_t i = 0; i < window.count; i++)
        for (size_t j = 0; j < window.items[i]->set_count; j++)
            vetoes_add(vetoes, VETO_ISSUED, window.items[i]->origin, window.items[i]->set[j].name);
    for (size_t i = 0; i < window.count; i++) {
        sample_t *sample = window.items[i];
        for (input_t *input = sample->inputs; input < sample->inputs + sample->input_count; input++)
            input->is_issued =
                input->kind == INPUT_COOKIE && vetoes_have(vetoes, VETO_ISSUED, sample->origin, input->name);
    }
}

void blame_pages(samples_t window, uint64_t before, vetoes_t *vetoes)
{
    note_issued_cookies(window, vetoes);
    page_t *page = memory_alloc(sizeof *page);
    page->vetoes = vetoes;
    while (window.count) {
        samples_t samples = samples_next_page(&window);
        page->samples = samples.items;
        page->count = samples.count;
        if (samples.items[0]->serial < before && !samples.items[0]->is_passed)
            judge(page);
    }
    free(page);
}
