/* A change to one route, made of steps, and what the route's recent samples say for it.
 *
 *     harmless.c   picks the names that the first three steps would drop
 *     replay.c     runs the samples again under a set of steps, and marks those that would have been hits
 *     reach.c      narrows the change to the paths that the evidence covers
 *     wording.c    says it, in words and in YAML
 *
 * findings.c tries each set of steps in turn. */
#pragma once

#include "proxy/report/advice/advice.h"
#include "proxy/report/advice/vetoes.h"
#include "proxy/report/advice/window.h"

enum { REMEDY_NAMES = 12, REMEDY_AREAS = 16 };
/* Evidence from this many sections of a site is taken to hold for the others. */
enum { MANY_SECTIONS = 5 };

typedef struct {
    uint32_t hash;
    slice_t text;
} harmless_name_t;

typedef struct {
    slice_t path;
    bool is_folder; /* or else that one page */
    uint64_t gain;
} area_t;

typedef struct {
    const conf_t *conf;
    const conf_route_t *route;
    samples_t samples;
    const vetoes_t *vetoes;
    struct {
        harmless_name_t items[REMEDY_NAMES];
        size_t count;
    } names[INPUT_KINDS];

    unsigned steps;
    bool gains[WINDOW_SIZE]; /* for each sample */
    slice_t host;            /* empty for all of the route's */
    area_t areas[REMEDY_AREAS];
    size_t area_count; /* 0 for all of the route's paths */
} remedy_t;

static inline step_id_t step_of_kind(input_kind_t kind)
{
    return (step_id_t)(STEP_PARAMETERS << kind);
}

/* Whether the steps would take that input out of the key. */
static inline bool remedy_drops(const remedy_t *remedy, const input_t *input)
{
    return input->is_picked && remedy->steps & step_of_kind(input->kind);
}

/* harmless.c */

/* Names go together if their evidence lies in the same places. This picks the group with the widest evidence, after
 * passing over that many. Returns whether any is left. */
bool remedy_pick_names(remedy_t *remedy, unsigned passed_over);
/* Whether `shown`, a flag for each sample, marks those of one client alone on a route that others use too. */
bool remedy_rests_on_one_client(const remedy_t *remedy, const bool *shown);

/* replay.c */

/* Whether the steps would change how the sample's response is stored. */
bool remedy_touches(const remedy_t *remedy, const sample_t *sample);
/* A lifetime that crema invents must not carry a page from one user to another. So requests with cookies either skip
 * the cache or, where cookies are filtered, are keyed on those that are left. */
bool remedy_keys_on_cookies(const remedy_t *remedy);
/* Sets `gains`, and returns how many it has set. */
size_t remedy_replay(remedy_t *remedy);

/* reach.c */

/* Sets `host` and `areas`, and clears the gains that lie outside them. */
void remedy_narrow(remedy_t *remedy);

/* wording.c */

void remedy_advise(const remedy_t *remedy, double share, advice_list_t *list);

/* findings.c */

/* `recent` is sorted, and stands for that many requests. */
void advise_on_routes(advice_list_t *list, const conf_t *conf, samples_t recent, const vetoes_t *vetoes,
                      uint64_t requests);
