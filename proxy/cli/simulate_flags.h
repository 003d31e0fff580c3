/* The flags of `crema simulate`. */
#pragma once

#include "policy/policy.h"
#include "proxy/cli/trace.h"

enum { SIMULATE_MAX_SIZES = 64 };

typedef struct {
    const char *path;
    uint64_t sizes[SIMULATE_MAX_SIZES], disk_sizes[SIMULATE_MAX_SIZES];
    policy_kind_t kinds[POLICY_KIND_COUNT];
    size_t size_count, disk_count, kind_count;
    policy_options_t options;
    table_t columns; /* with a width of 0 unless given */
    bool json, help;
} simulate_plan_t;

extern const char simulate_help[];

/* Says what is wrong on standard error. `plan` is all zero before. */
bool simulate_read_flags(int argc, char **argv, simulate_plan_t *plan);
