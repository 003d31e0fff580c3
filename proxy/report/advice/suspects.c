#include "proxy/report/advice/suspects.h"

#include <stdlib.h>

enum { THIN = 2 };

/* Puts each sample's value for that name, or 0, in `values`, and groups them in `alike`. */
static size_t read_values(suspects_t *suspects, uint32_t name)
{
    for (size_t i = 0; i < suspects->page.count; i++) {
        const input_t *input = sample_find(suspects->page.samples[i], name);
        suspects->values[i] = input ? input_term(input) : 0;
    }
    return window_group(suspects->values, suspects->page.count, suspects->alike);
}

static bool add_suspect(suspects_t *suspects, const input_t *input)
{
    for (suspect_t *suspect = suspects->items; suspect < suspects->end; suspect++)
        if (suspect->input.name == input->name)
            return true;
    if (suspects->end == suspects->items + MOST_SUSPECTS)
        return false;
    *suspects->end++ = (suspect_t){.input = *input, .values = read_values(suspects, input->name)};
    return true;
}

/* Of those that vary as much, the likelier cause is dropped later. */
static int likelihood(const input_t *input)
{
    return 4 * input->is_credential + 2 * input->is_known + (input->kind == INPUT_PARAMETER);
}

static int compare_suspects(const void *a, const void *b)
{
    const suspect_t *left = a, *right = b;
    if (left->values != right->values)
        return left->values > right->values ? -1 : 1;
    return likelihood(&left->input) - likelihood(&right->input);
}

bool suspects_list(suspects_t *suspects)
{
    suspects->end = suspects->items;
    for (size_t i = 0; i < suspects->page.count; i++)
        sample_for_each_input (input, suspects->page.samples[i])
            if (!add_suspect(suspects, input))
                return false;
    qsort(suspects->items, (size_t)(suspects->end - suspects->items), sizeof *suspects->items, compare_suspects);
    return true;
}

/* Leaves the samples grouped by the inputs that are needed, and returns how many groups there are. */
static size_t drop_needless(suspects_t *suspects)
{
    page_t *page = &suspects->page;
    page_group_by_inputs(page, true);
    for (suspect_t *suspect = suspects->items; suspect < suspects->end; suspect++) {
        read_values(suspects, suspect->input.name);
        for (size_t i = 0; i < page->count; i++)
            page->keys[i] -= suspects->values[i];
        window_group(page->keys, page->count, page->group);
        suspect->is_needed = suspect->values > 1 && !page_groups_agree(page);
        for (size_t i = 0; i < page->count && suspect->is_needed; i++)
            page->keys[i] += suspects->values[i];
    }
    return window_group(page->keys, page->count, page->group);
}

/* Fills in the private arrays for that name. */
static void examine(suspects_t *suspects, uint32_t name)
{
    page_t *page = &suspects->page;
    read_values(suspects, name);
    for (size_t i = 0; i < page->count; i++) {
        suspects->is_shared[i] = suspects->is_idle[i] = false;
        suspects->value_counts[i] = 0;
    }
    for (size_t i = 0; i < page->count; i++) {
        size_t version = page_version(page, i), group = page->group[i], alike = suspects->alike[i];
        suspects->is_shared[alike] |= version != page_version(page, alike);
        suspects->is_idle[version] |=
            suspects->values[i] != suspects->values[group] && page->digest[i] == page->digest[group];
        if (alike == i)
            suspects->value_counts[version]++;
    }
    for (size_t i = 0; i < page->count; i++)
        suspects->is_telling[i] = suspects->values[i] && !suspects->is_shared[suspects->alike[i]] &&
                                  !suspects->is_idle[page_version(page, i)];
}

/* Whether that cookie came wherever the examined name is telling, and nowhere that it is idle. */
static bool marks_members(suspects_t *suspects, const input_t *cookie)
{
    page_t *page = &suspects->page;
    for (size_t i = 0; i < page->count; i++)
        if (sample_find(page->samples[i], cookie->name) ? suspects->is_idle[page_version(page, i)]
                                                        : suspects->is_telling[i])
            return false;
    return true;
}

static bool is_cleared(suspects_t *suspects, const suspect_t *examined)
{
    page_t *page = &suspects->page;
    bool is_counted[WINDOW_SIZE];
    size_t idle = 0, telling = 0;
    memset(is_counted, 0, page->count);
    for (size_t i = 0; i < page->count; i++) {
        idle += suspects->is_idle[i];
        telling += suspects->is_telling[i] && !is_counted[page_version(page, i)];
        is_counted[page_version(page, i)] |= suspects->is_telling[i];
    }
    if (examined->is_needed || idle == 0)
        return examined->values == 1;
    if (examined->input.kind == INPUT_HEADER)
        return telling == 0;
    for (suspect_t *other = suspects->items; other < suspects->end; other++)
        if (examined->input.kind == INPUT_COOKIE && other->is_needed && other->input.kind == INPUT_COOKIE &&
            marks_members(suspects, &other->input))
            return true;
    return idle > 2 * telling;
}

static size_t count_thin_versions(suspects_t *suspects)
{
    size_t count = 0;
    for (size_t i = 0; i < suspects->page.count; i++)
        count += page_version(&suspects->page, i) == i && suspects->value_counts[i] <= THIN;
    return count;
}

/* `has_repeats` says that two requests with the same needed inputs have borne the explanation out. */
static void turn_blame_to_doubt(suspects_t *suspects, bool has_repeats)
{
    bool needs_only_parameters = true, needs_session = false, has_rival = false;
    for (suspect_t *suspect = suspects->items; suspect < suspects->end; suspect++) {
        needs_only_parameters &= !suspect->is_needed || suspect->input.kind == INPUT_PARAMETER;
        needs_session |= suspect->is_needed && (suspect->input.is_credential || suspect->input.is_known);
        has_rival |= !suspect->is_needed && suspect->ruling == BLAMED && suspect->input.kind == INPUT_PARAMETER;
    }
    for (suspect_t *suspect = suspects->items; suspect < suspects->end; suspect++) {
        input_kind_t kind = suspect->input.kind;
        bool is_open = suspect->is_needed ? kind == INPUT_PARAMETER && has_rival && !has_repeats
                                          : kind == INPUT_PARAMETER || needs_only_parameters ||
                                                (kind == INPUT_COOKIE && needs_session);
        if (suspect->ruling == BLAMED && is_open)
            suspect->ruling = DOUBTED;
    }
}

void suspects_judge(suspects_t *suspects)
{
    size_t groups = drop_needless(suspects);
    for (suspect_t *suspect = suspects->items; suspect < suspects->end; suspect++) {
        examine(suspects, suspect->input.name);
        suspect->ruling = is_cleared(suspects, suspect) ? CLEARED : BLAMED;
        suspect->thin_versions = count_thin_versions(suspects);
    }
    turn_blame_to_doubt(suspects, groups < suspects->page.count);
}
