#include "proxy/origin/quota.h"

#include "proxy/base/memory.h"

void quota_share(quota_t *quota, size_t total, size_t origins)
{
    quota->own = MAX(total / 2 / origins, 1);
    quota->common = total / 2;
}

size_t quota_limit(const quota_t *quota)
{
    return quota->own + quota->common;
}

static bool add_if_below(atomic_size_t *count, size_t limit)
{
    for (size_t seen = *count; seen < limit;)
        if (atomic_compare_exchange_weak(count, &seen, seen + 1))
            return true;
    return false;
}

bool quota_take(quota_t *quota, quota_hold_t *hold)
{
    bool is_own = add_if_below(&quota->used, quota->own);
    if (!is_own) {
        if (!add_if_below(quota->borrowed, quota->common))
            return false;
        quota->used++;
    }
    *hold = (quota_hold_t){quota, !is_own};
    return true;
}

void quota_release(quota_hold_t *hold)
{
    if (!hold->quota)
        return;
    if (hold->is_borrowed)
        --*hold->quota->borrowed;
    hold->quota->used--;
    hold->quota = NULL;
}

bool quota_is_used_up(const quota_t *quota)
{
    return quota->used >= quota->own && *quota->borrowed >= quota->common;
}
