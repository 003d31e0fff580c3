#include "proxy/cache/hit_for_miss.h"

#include <assert.h>
#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/rules/storability.h"

#define HIT_FOR_MISS_LIFETIME MINUTE

/* The store keeps one byte: the scope above a code. The code is the store's own, a reason, or one of these. */
static const miss_reason_t beyond_ttl[] = {MISS_NO_LIFETIME, MISS_STALE_ON_ARRIVAL, MISS_COOKIE};
enum { SCOPE_SHIFT = 6, CODE_MASK = (1 << SCOPE_SHIFT) - 1, FIRST_BEYOND_TTL = STORE_MISS_CALLER + MISS_REASON_COUNT };
static_assert(FIRST_BEYOND_TTL + COUNT_OF(beyond_ttl) <= CODE_MASK + 1, "the reasons have outgrown their bits");

static unsigned code_of(miss_reason_t reason, bool ttl_applies)
{
    for (unsigned i = 0; i < COUNT_OF(beyond_ttl) && !ttl_applies; i++)
        if (reason == beyond_ttl[i])
            return FIRST_BEYOND_TTL + i;
    return STORE_MISS_CALLER + reason;
}

static void write_record(const fetch_plan_t *plan, slice_t name, unsigned code, scope_t scope)
{
    store_set_miss_reason(plan->worker->cache->store, name, (uint8_t)(scope << SCOPE_SHIFT | code),
                          loop_now(plan->worker->loop));
}

last_miss_t hit_for_miss_last(const store_t *store, slice_t key)
{
    static const miss_reason_t of_store[STORE_MISS_CALLER] = {
        [STORE_MISS_NONE] = MISS_NEVER_SEEN,        [STORE_MISS_EVICTED] = MISS_EVICTED,
        [STORE_MISS_NOT_ADMITTED] = MISS_ADMISSION, [STORE_MISS_EXPIRED] = MISS_EXPIRED,
        [STORE_MISS_PURGED] = MISS_PURGED,
    };
    store_miss_t last = store_miss_reason(store, key);
    unsigned code = last.code & CODE_MASK;
    miss_reason_t reason = code < STORE_MISS_CALLER  ? of_store[code]
                           : code < FIRST_BEYOND_TTL ? (miss_reason_t)(code - STORE_MISS_CALLER)
                                                     : beyond_ttl[code - FIRST_BEYOND_TTL];
    return (last_miss_t){reason, (scope_t)(last.code >> SCOPE_SHIFT), code >= FIRST_BEYOND_TTL, last.when};
}

static last_miss_t read_recent(const fetch_plan_t *plan, slice_t name)
{
    last_miss_t last = hit_for_miss_last(plan->worker->cache->store, name);
    bool is_recent = last.reason != MISS_NEVER_SEEN && loop_now(plan->worker->loop) - last.when < HIT_FOR_MISS_LIFETIME;
    return is_recent ? last : (last_miss_t){.reason = MISS_NONE, .scope = SCOPE_REQUEST};
}

last_miss_t hit_for_miss_recent(const fetch_plan_t *plan)
{
    return read_recent(plan, plan->key.bytes);
}

void hit_for_miss_record(const fetch_plan_t *plan, miss_reason_t reason, scope_t scope, unsigned status)
{
    if (scope == SCOPE_EVERYONE)
        store_supersede(plan->worker->cache->store, plan->key.bytes);
    if (scope == SCOPE_EVERYONE || hit_for_miss_recent(plan).scope != SCOPE_EVERYONE)
        write_record(plan, plan->key.bytes, code_of(reason, rules_ttl_applies(status)), scope);
}

static uint64_t name_of(const fetch_plan_t *plan, uint64_t subject)
{
    return XXH3_64bits_withSeed(plan->key.bytes.data, plan->key.bytes.size, subject);
}

static uint64_t name_of_kind(const fetch_plan_t *plan)
{
    return name_of(plan, rules_request_digest(plan->request));
}

void hit_for_miss_note(const fetch_plan_t *plan, uint64_t subject)
{
    uint64_t name = name_of(plan, subject);
    write_record(plan, (slice_t){(const char *)&name, sizeof name}, STORE_MISS_CALLER, SCOPE_REQUEST);
}

bool hit_for_miss_has_note(const fetch_plan_t *plan, uint64_t subject, nanos_t within)
{
    uint64_t name = name_of(plan, subject);
    store_miss_t note = store_miss_reason(plan->worker->cache->store, (slice_t){(const char *)&name, sizeof name});
    return note.code == STORE_MISS_CALLER && loop_now(plan->worker->loop) - note.when < within;
}

void hit_for_miss_record_alike(const fetch_plan_t *plan, miss_reason_t reason)
{
    uint64_t kind = name_of_kind(plan);
    write_record(plan, (slice_t){(const char *)&kind, sizeof kind}, code_of(reason, true), SCOPE_ALIKE);
}

bool hit_for_miss_covers(const fetch_plan_t *plan, last_miss_t recent)
{
    if (recent.scope == SCOPE_PERSONAL)
        return recent.reason == MISS_AUTHORIZATION ? plan->authorised
                                                   : rules_is_personal(plan->request, plan->authorised);
    if (recent.scope != SCOPE_ALIKE)
        return recent.scope == SCOPE_EVERYONE;
    if (recent.reason == MISS_HEAD_MISS)
        return plan->request->method == METHOD_HEAD;
    uint64_t kind = name_of_kind(plan);
    return read_recent(plan, (slice_t){(const char *)&kind, sizeof kind}).scope == SCOPE_ALIKE;
}
