/* Seeded synthetic traffic for the policy's tests. */
#pragma once

#include "policy/replay.h"
#include "t/unit/unit.h"

/* Gives the key of request number `index`. */
typedef uint64_t (*workload_t)(uint64_t *seed, uint64_t index);

/* A key below `keys`, with a chance in inverse proportion to its rank. */
uint64_t workload_zipf(uint64_t *seed, uint64_t keys);
uint64_t workload_hash(uint64_t key);
/* From 256 bytes to 128 KiB, the same for a key each time and unrelated to its rank. */
uint64_t workload_size(uint64_t key);

/* Replays requests `first` to `end`, and returns their hit ratios. Every object weighs 1 unless `sized`. */
tally_t workload_replay(replay_t *replay, workload_t workload, uint64_t first, uint64_t end, bool sized);
/* The same from a cold start. */
tally_t workload_run(policy_options_t options, workload_t workload, uint64_t requests, bool sized);

#define assert_between(value, low, high) assert_between_at(value, low, high, __FILE__, __LINE__)
void assert_between_at(double value, double low, double high, const char *file, int line);
