/* One fetch, boiled down to what advice needs: what the request could be told apart by, a digest of the response, and
 * what kept it from being stored. It holds names and keyed hashes, and no value of a parameter, cookie or header. */
#pragma once

#include "policy/mix.h"
#include "proxy/report/advice/place.h"
#include "proxy/rules/storability.h"

enum { SAMPLE_INPUTS = 20, SAMPLE_SET_COOKIES = 4, SAMPLE_NAMES_SIZE = 192 };

/* Both the lifetime that advice gives and its stale window. */
#define ADVISED_TIME MINUTE

typedef enum { INPUT_PARAMETER, INPUT_COOKIE, INPUT_HEADER, INPUT_KINDS } input_kind_t;

/* A parameter, a cookie, or a header that Vary or the key names or that looks like a credential. */
typedef struct {
    uint32_t name, value;       /* hashes, never 0; the name's covers the kind */
    uint8_t text_at, text_size; /* in the sample's `names`; empty if it is not fit to be advised on */
    uint8_t kind;
    bool splits : 1;        /* each of its values has its own entry */
    bool is_credential : 1; /* by the look of its name */
    bool is_known : 1;      /* a cookie that the origin has been seen to set or read; blame.c finds that out */
    bool is_picked : 1;     /* as harmless, by harmless.c */
} input_t;

typedef struct {
    uint64_t route, origin; /* `route_id`, and the hash of the origin's name */
    uint64_t page;          /* of the URL without its query, and of the response's coding */
    uint64_t rest;          /* of what else selects its entry, such as the inputs that did not fit */
    uint64_t digest;        /* of the status, the headers that matter and the body */
    uint64_t client;
    uint64_t serial;
    uint64_t requests; /* that the server had received by then */
    nanos_t at;
    nanos_t edited_at; /* by a Last-Modified that is not just the present time; or INT64_MIN */
    nanos_t fresh_for; /* what it would have left of its lifetime, with no cookie either way */
    uint32_t weight;   /* how many clients' requests it stands for */
    uint16_t status;

    bool is_passed : 1;       /* it skipped the cache, and tells only which cookies the origin sets */
    bool is_whole : 1;        /* the digest covers all of the body */
    bool has_more_inputs : 1; /* than fitted */
    bool is_authorised : 1;   /* a header or a parameter looks like a credential */
    bool is_private : 1;      /* or no-store */
    bool is_refused : 1;      /* no advice would get it stored */
    bool lacks_lifetime : 1;
    bool is_guessed : 1;     /* its lifetime comes from Last-Modified, so it is not for requests with cookies */
    bool takes_window : 1;   /* a route's stale_while_revalidate would apply */
    bool is_never_fresh : 1; /* and has no validator, which is how many origins say "do not cache" */
    bool is_kept_out_by_set_cookie : 1;
    bool sets_session : 1;

    uint8_t input_count, set_count, names_size;
    input_t inputs[SAMPLE_INPUTS], set[SAMPLE_SET_COOKIES];
    char names[SAMPLE_NAMES_SIZE];
    place_url_t place;
} sample_t;

#define sample_for_each_input(input, sample) \
    for (const input_t *(input) = (sample)->inputs; (input) != (sample)->inputs + (sample)->input_count; (input)++)

/* Fills in all that the heads show. `seed` is a secret, since clients choose what is hashed. */
void sample_describe(sample_t *sample, const exchange_facts_t *facts, nanos_t now, uint64_t seed, arena_t *arena);

/* NULL if it has none of that name. */
const input_t *sample_find(const sample_t *sample, uint32_t name);
bool sample_has(const sample_t *sample, input_kind_t kind);
bool sample_has_credential(const sample_t *sample);

static inline slice_t sample_name(const sample_t *sample, const input_t *input)
{
    return (slice_t){sample->names + input->text_at, input->text_size};
}

/* A key is the sum of its inputs' terms, so that one can be taken out again. */
static inline uint64_t input_term(const input_t *input)
{
    return mix_bits((uint64_t)input->name << 32 | input->value);
}
