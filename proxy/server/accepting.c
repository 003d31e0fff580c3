#include "proxy/server/accepting.h"

#include <uv.h>

#include "proxy/server/server.h"

enum { CLOSING_POLLS = 1000 };

static void begin_accepting(task_t *task)
{
    server_worker_t *worker = container_of(task, acceptance_t, begin)->worker;
    server_t *server = worker->context;
    if (worker == &server->service) {
        listener_t *admin = ports_admin(&server->ports);
        for (size_t socket = 0; socket < admin->socket_count; socket++)
            listener_accept_on(admin, socket, &worker->front);
        return;
    }
    for (listener_t *listener = server->ports.listeners; listener != ports_admin(&server->ports); listener++)
        for (size_t socket = (size_t)(worker - server->workers); socket < listener->socket_count;
             socket += server->worker_count)
            listener_accept_on(listener, socket, &worker->front);
}

static void confirm_end_of_accepting(task_t *task)
{
    container_of(task, acceptance_t, confirm_end)->has_ended = true;
}

void server_start_accepting(server_t *server)
{
    for (size_t i = 0; i <= server->worker_count; i++) {
        acceptance_t *acceptance = &server->acceptances[i];
        acceptance->worker = i < server->worker_count ? &server->workers[i] : &server->service;
        acceptance->begin.run = begin_accepting;
        acceptance->confirm_end.run = confirm_end_of_accepting;
        loop_post(acceptance->worker->worker.loop, &acceptance->begin);
    }
}

/* A worker runs its tasks in order, so it has closed its sockets by the time it confirms. */
void server_stop_accepting(server_t *server)
{
    server->stats.is_draining = true;
    ports_let_go(&server->ports);
    for (acceptance_t *each = server->acceptances; each <= server->acceptances + server->worker_count; each++) {
        worker_advance(&each->worker->worker, WORKER_CLOSING);
        loop_post(each->worker->worker.loop, &each->confirm_end);
    }
    for (size_t i = 0, polls = 0; i <= server->worker_count; i++)
        for (; !server->acceptances[i].has_ended && polls < CLOSING_POLLS; polls++)
            uv_sleep(1);
}
