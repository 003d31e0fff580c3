/* A page is proven if the remedy gains on it, and unproven if the remedy only touches it. The evidence covers a folder
 * if it has proven pages, few unproven ones and no veto; the whole route if it is spread over many sections; and
 * otherwise just the proven pages. */
#include "proxy/base/memory.h"
#include "proxy/report/advice/names.h"
#include "proxy/report/advice/remedy.h"
#include "proxy/report/advice/route_yaml.h"
#include "proxy/report/redact.h"

enum { PROVEN_FOR_EACH_UNPROVEN = 4 };

/* What the samples under one path or folder add up to. It is kept at the index of the first of them. */
typedef struct {
    uint64_t gain;
    uint16_t proven, unproven;
    sample_index_t first_proven;
    bool is_spread; /* its proven pages lie in more than one of its subfolders */
} tally_t;

typedef struct {
    remedy_t *remedy;
    uint64_t keys[WINDOW_SIZE];
    sample_index_t page[WINDOW_SIZE], folder[WINDOW_SIZE];
    tally_t pages[WINDOW_SIZE], folders[WINDOW_SIZE];
} survey_t;

static slice_t path_at(const remedy_t *remedy, size_t index)
{
    return place_path(&remedy->samples.items[index]->place);
}

/* At that path, or with an empty one anywhere on the route. */
static bool has_veto(const remedy_t *remedy, uint32_t subject, slice_t path)
{
    const sample_t *sample = remedy->samples.items[0];
    return path.size ? vetoes_have_at(remedy->vetoes, sample->origin, subject, path)
                     : vetoes_have(remedy->vetoes, VETO_WITHIN_ROUTE, sample->route, subject);
}

static bool is_vetoed(const remedy_t *remedy, slice_t path)
{
    for (unsigned step = STEP_FIRST; step <= STEP_LAST; step <<= 1)
        if (remedy->steps & step && has_veto(remedy, step, path))
            return true;
    for (input_kind_t kind = 0; kind < INPUT_KINDS; kind++)
        for (size_t i = 0; remedy->steps & step_of_kind(kind) && i < remedy->names[kind].count; i++)
            if (has_veto(remedy, remedy->names[kind].items[i].hash, path))
                return true;
    return false;
}

static bool is_in_areas(const remedy_t *remedy, slice_t path)
{
    for (const area_t *area = remedy->areas; area < remedy->areas + remedy->area_count; area++)
        if (area->is_folder ? slice_starts_with(path, area->path) : slice_equal(path, area->path))
            return true;
    return false;
}

/* When there are too many, the one that gains least goes. */
static void add_area(remedy_t *remedy, area_t area)
{
    area_t *least = remedy->areas;
    for (size_t i = 1; i < remedy->area_count; i++)
        least = remedy->areas[i].gain < least->gain ? &remedy->areas[i] : least;
    if (remedy->area_count < REMEDY_AREAS)
        remedy->areas[remedy->area_count++] = area;
    else if (least->gain < area.gain)
        *least = area;
}

static void tally_pages(survey_t *survey)
{
    const remedy_t *remedy = survey->remedy;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        survey->keys[i] = place_hash(path_at(remedy, i));
        survey->pages[i] = (tally_t){0};
    }
    window_group(survey->keys, remedy->samples.count, survey->page);
    for (size_t i = 0; i < remedy->samples.count; i++) {
        tally_t *page = &survey->pages[survey->page[i]];
        page->gain += remedy->gains[i] ? remedy->samples.items[i]->weight : 0;
        page->proven = page->gain > 0;
        page->unproven = !page->proven && (page->unproven || remedy_touches(remedy, remedy->samples.items[i]));
    }
}

/* Depth 0 takes all the pages together. */
static void tally_folders(survey_t *survey, unsigned depth)
{
    const remedy_t *remedy = survey->remedy;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        survey->keys[i] = depth ? place_hash(place_folder(path_at(remedy, i), depth)) : 0;
        survey->folders[i] = (tally_t){0};
    }
    window_group(survey->keys, remedy->samples.count, survey->folder);
    for (size_t i = 0; i < remedy->samples.count; i++) {
        const tally_t *page = &survey->pages[i];
        tally_t *folder = &survey->folders[survey->folder[i]];
        if (page->proven && !folder->proven)
            folder->first_proven = (sample_index_t)i;
        folder->is_spread |=
            page->proven && !slice_equal(place_folder(path_at(remedy, i), depth + 1),
                                         place_folder(path_at(remedy, folder->first_proven), depth + 1));
        folder->gain += page->gain;
        folder->proven += page->proven;
        folder->unproven += page->unproven;
    }
}

static bool is_covered(const tally_t *folder, unsigned least_pages)
{
    return folder->proven >= REMEDY_AREAS ||
           (folder->proven >= least_pages && folder->unproven * PROVEN_FOR_EACH_UNPROVEN <= folder->proven);
}

/* Whether the route matches nothing, or next to nothing, outside the folder. */
static bool fills_route(const conf_route_t *route, slice_t folder)
{
    return slice_starts_with(slice_of(route->path), slice_first(folder, folder.size - 1)) &&
           (strlen(route->path) < folder.size || route->path[folder.size - 1] == '/');
}

static bool may_be_written(slice_t path)
{
    arena_t arena = {0};
    bool is_fit = name_is_plain_path(path) && redact_url(path, &arena).exact_size == path.size;
    arena_free(&arena);
    return is_fit;
}

static void add_folders(survey_t *survey, unsigned depth, bool may_fill_route)
{
    remedy_t *remedy = survey->remedy;
    tally_folders(survey, depth);
    for (size_t i = 0; i < remedy->samples.count; i++) {
        const tally_t *folder = &survey->folders[i];
        slice_t path = place_folder(path_at(remedy, i), depth);
        if (is_covered(folder, 2) && (folder->is_spread || depth == VETO_DEPTH) && may_be_written(path) &&
            !is_in_areas(remedy, path) && !is_vetoed(remedy, path) &&
            (may_fill_route || !fills_route(remedy->route, path)))
            add_area(remedy, (area_t){path, true, folder->gain});
    }
}

static void add_pages(survey_t *survey)
{
    remedy_t *remedy = survey->remedy;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        slice_t path = path_at(remedy, i);
        if (survey->pages[i].proven && !remedy->samples.items[i]->place.is_cut && may_be_written(path) &&
            !is_in_areas(remedy, path) && !is_vetoed(remedy, path))
            add_area(remedy, (area_t){path, false, survey->pages[i].gain});
    }
}

static bool covers_route(survey_t *survey)
{
    const remedy_t *remedy = survey->remedy;
    if (!route_can_be_narrowed(remedy->route)) {
        tally_folders(survey, 0);
        return is_covered(&survey->folders[0], MANY_SECTIONS);
    }
    size_t proven = 0, unproven = 0;
    tally_folders(survey, 1);
    for (size_t i = 0; i < remedy->samples.count; i++) {
        proven += survey->folders[i].proven > 0;
        unproven += !survey->folders[i].proven && survey->folders[i].unproven;
    }
    return proven > REMEDY_AREAS || (proven >= MANY_SECTIONS && unproven == 0);
}

/* Route ids change with a route's name, so the sections' own vetoes are asked too. */
static bool is_vetoed_anywhere(const remedy_t *remedy)
{
    for (size_t i = 0; i < remedy->samples.count; i++) {
        slice_t section = place_section(path_at(remedy, i));
        if (section.size > strlen(remedy->route->path) && is_vetoed(remedy, section))
            return true;
    }
    return is_vetoed(remedy, SLICE(""));
}

static void narrow_paths(survey_t *survey)
{
    remedy_t *remedy = survey->remedy;
    bool may_fill_route = !is_vetoed_anywhere(remedy);
    tally_pages(survey);
    if (may_fill_route && covers_route(survey))
        return;
    if (route_can_be_narrowed(remedy->route)) {
        for (unsigned depth = 1; depth <= VETO_DEPTH; depth++)
            add_folders(survey, depth, may_fill_route);
        add_pages(survey);
    }
    for (size_t i = 0; i < remedy->samples.count; i++)
        remedy->gains[i] &= is_in_areas(remedy, path_at(remedy, i));
    for (size_t i = 0; i < remedy->area_count; i++)
        if (remedy->areas[i].is_folder && fills_route(remedy->route, remedy->areas[i].path))
            remedy->area_count = 0;
}

/* The one host that gains, if the route has served others too. */
static slice_t only_gaining_host(const remedy_t *remedy)
{
    slice_t host = SLICE("");
    bool has_others = false;
    for (size_t i = 0; i < remedy->samples.count; i++) {
        slice_t own = place_host(&remedy->samples.items[i]->place);
        if (remedy->gains[i] && host.size && !slice_equal(own, host))
            return SLICE("");
        host = remedy->gains[i] ? own : host;
        has_others |= !slice_equal(own, place_host(&remedy->samples.items[0]->place));
    }
    return has_others && strchr(remedy->route->host, '*') ? host : SLICE("");
}

void remedy_narrow(remedy_t *remedy)
{
    survey_t *survey = memory_alloc(sizeof *survey);
    survey->remedy = remedy;
    remedy->area_count = 0;
    narrow_paths(survey);
    free(survey);
    remedy->host = only_gaining_host(remedy);
    if (remedy->host.size && (!name_is_plain_host(remedy->host) || strchr(remedy->route->host, ':')))
        memset(remedy->gains, 0, remedy->samples.count);
}
