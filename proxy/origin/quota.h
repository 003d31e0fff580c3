/* An origin's part of something that all origins draw on, such as descriptors. Half of the total is divided evenly, and
 * is each origin's own. The other half is common: any origin may borrow from it. So one busy origin among many is not
 * held to a small share, and hung ones cannot take what is another's own. Any thread may call these. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

typedef struct {
    atomic_size_t used;        /* by this origin, whether its own or borrowed */
    atomic_size_t own, common; /* the limits, which a reload changes */
    atomic_size_t *borrowed;   /* by all origins */
} quota_t;

/* One unit. A zeroed hold has none. */
typedef struct {
    quota_t *quota;
    bool is_borrowed;
} quota_hold_t;

/* Sets the limits for one of `origins` that share `total`. Each has at least one of its own. */
void quota_share(quota_t *quota, size_t total, size_t origins);
/* The most that the origin can have. */
size_t quota_limit(const quota_t *quota);

/* Returns whether `hold`, which must have none, has got one. */
bool quota_take(quota_t *quota, quota_hold_t *hold);
/* Does nothing if it has none. */
void quota_release(quota_hold_t *hold);
bool quota_is_used_up(const quota_t *quota);
