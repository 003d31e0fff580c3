/* When the workers take connections. They begin only when told to, so a successor that fails to start has taken none.
 */
#pragma once

#include "proxy/server/server_worker.h"

typedef struct server server_t;

/* One worker's part. Zero it, and set `has_ended` when the worker stops. */
typedef struct {
    server_worker_t *worker;
    task_t begin, confirm_end;
    atomic_bool has_ended;
} acceptance_t;

void server_start_accepting(server_t *server);
/* Closes every port and has the workers move on to closing. `workers_running` falls to 0 as their clients finish. */
void server_stop_accepting(server_t *server);
