/* The recent purges of one store, in order: a purge log each for keys, tags and prefixes.
 *
 * Each purged name gets the next sequence number. Whoever holds a response knows the number up to which it has been
 * checked (a fetch's ticket, or an entry's own), and asks only about later ones. So a purge need not find what it
 * covers, and a look-up pays only after a purge. This is Varnish's ban list, with hash probes in place of a scan.
 *
 * The checks are lock-free and need a read section. The store calls the rest under its lock. */
#pragma once

#include "store/base/hash.h"
#include "store/purge/purge.h"
#include "store/purge/purge_log.h"

enum { PREFIX_LENGTH_CLASSES = 256 };

typedef enum { PURGE_BY_KEY, PURGE_BY_TAG, PURGE_BY_PREFIX, PURGE_BY_COUNT } purge_by_t;

/* Set `secret`, and zero the rest. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps writes off the line that hits read. */
typedef struct {
    const store_secret_t *secret;
    _Atomic uint64_t sequence;
    /* The last purge by tag or prefix. Those are applied when an entry is next looked at. */
    _Atomic uint64_t latest_lazy;
    _Alignas(CACHE_LINE) purge_log_t logs[PURGE_BY_COUNT];
    /* Which prefixes of a key are worth looking up: the last purge for each length, modulo the array's size. */
    _Atomic uint64_t latest_by_length[PREFIX_LENGTH_CLASSES];
    _Atomic size_t longest_prefix;
} purge_history_t;

void purge_history_destroy(purge_history_t *history);
uint64_t purge_history_memory(const purge_history_t *history);

/* Logs a name under the next sequence number, within the logs' share of a cache of `memory` bytes. */
purge_log_record_t purge_history_add(purge_history_t *history, purge_by_t by, slice_t name, purge_level_t level,
                                     uint64_t memory, epochs_t *epochs, nanos_t now);
/* Makes the record's number the current one. Call it last: whoever reads the number must find the purge in force. */
void purge_history_publish(purge_history_t *history, purge_by_t by, const purge_log_record_t *record);
/* Forgets old records. Every entry has been checked up to `swept`, and later records of tags and prefixes stay. */
void purge_history_forget_old(purge_history_t *history, uint64_t swept, epochs_t *epochs, nanos_t now);

/* The severest purge after `since` that covers an entry. A purge by key is left out, since it removes its entries. */
purge_level_t purge_history_check_entry(const purge_history_t *history, uint64_t since, slice_t key, slice_t tags);
/* The same for a response that is not stored yet, which a purge by key covers too. */
purge_level_t purge_history_check_fetch(const purge_history_t *history, store_ticket_t ticket, uint64_t key_hash,
                                        slice_t key, slice_t tags);
bool purge_history_has_tags_since(const purge_history_t *history, store_ticket_t ticket);
