#include "proxy/report/advice/page.h"

sample_index_t page_version(page_t *page, size_t index)
{
    while (page->version[index] != index)
        index = page->version[index] = page->version[page->version[index]];
    return (sample_index_t)index;
}

static void join_versions(page_t *page, size_t a, size_t b)
{
    page->version[page_version(page, b)] = page_version(page, a);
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
    page->has_come_back = false;
    for (size_t i = 0; i < page->count; i++) {
        page->has_come_back |= page->digest[i] != i && page->digest[i] != page->digest[i - 1];
        page->version[i] = page->digest[i];
        page->last_of_digest[page->digest[i]] = (sample_index_t)i;
    }
}

void page_group_by_inputs(page_t *page, bool with_identity)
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

bool page_groups_agree(page_t *page)
{
    for (size_t i = 0; i < page->count; i++)
        if (page_version(page, i) != page_version(page, page->group[i]))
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
        if (input->is_known)
            return true;
    return sample_has_credential(sample);
}

/* A request with an unknown cookie is no witness: its user may have logged in meanwhile. */
static void join_witnessed_edits(page_t *page)
{
    size_t repeats = 0, changes = 0, plain_repeats = 0, plain_changes = 0;
    page_group_by_inputs(page, true);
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
    page->is_volatile = changes > 1 && 2 * changes > repeats;
}

void page_read(page_t *page, samples_t samples)
{
    page->samples = samples.items;
    page->count = samples.count;
    find_versions(page);
    join_stated_edits(page);
    page_group_by_inputs(page, false);
    page->is_steady = page_groups_agree(page);
    join_witnessed_edits(page);
    memset(page->group, 0, page->count * sizeof *page->group);
    page->has_one_version = page_groups_agree(page);
}
