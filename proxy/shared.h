/* What all the threads of one server have in common. The server owns it, and it outlives them. */
#pragma once

#include <pthread.h>

#include "proxy/server/settings.h"
#include "store/memory/store.h"

typedef struct {
    atomic_size_t open, limit;
} connection_count_t;

enum { PSEUDONYM_SIZE = sizeof "crema-01234567" };

typedef struct {
    store_t *store;
    struct fetch_table *fetches;
    struct purger *purger;
    struct access_log *access_log;
    /* This instance's name in Via. It is random, so that one crema may stand behind another and a loop is still seen.
     */
    char pseudonym[PSEUDONYM_SIZE];

    pthread_mutex_t settings_lock;
    settings_t *_Atomic settings; /* changed, and retained, under the lock; compared without it */

    upload_budget_t uploads;
    connection_count_t connections;
} shared_t;

/* The settings in force, for the caller to release. */
static inline settings_t *shared_settings(shared_t *shared)
{
    pthread_mutex_lock(&shared->settings_lock);
    settings_t *settings = settings_retain(shared->settings);
    pthread_mutex_unlock(&shared->settings_lock);
    return settings;
}
