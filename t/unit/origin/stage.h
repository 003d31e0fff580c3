/* Origin calls on one thread: the test is both the caller and, through plain sockets, the origin. Whatever waits turns
 * the loop. Time stands still until `stage_advance`, and names resolve as `stage_name_addresses` says. */
#pragma once

#include <netdb.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/origin/origin.h"
#include "t/unit/unit.h"

#define CONNECT_TIMEOUT (5 * SECOND)
#define FIRST_BYTE_TIMEOUT (20 * SECOND)
#define BETWEEN_BYTES_TIMEOUT (10 * SECOND)
#define IDLE_TIMEOUT (75 * SECOND)
#define HEAD_LIMIT 8192

enum { STAGE_MOST_SERVERS = 4, STAGE_MOST_CALLS = 256, STAGE_MOST_SOCKETS = 64 };

/* A call, and all that it has told its caller. */
typedef struct {
    origin_call_t *call; /* NULL once it is over */
    request_head_t head;
    upload_t upload;
    task_t on_room;
    bool cancels_at_head, pauses_at_head;

    unsigned interims, status;
    uint64_t length;
    buffer_t fields, body, trailers;
    bool origin_half_closed, has_ended, has_failed;
    origin_failure_t failure;
} caller_t;

/* One origin. Change `origin` before the first call. */
typedef struct {
    conf_t conf;
    conf_origin_t origin;
    conf_server_t servers[STAGE_MOST_SERVERS];
    int listeners[STAGE_MOST_SERVERS];
    loop_t *loop;
    origins_t *origins;
    origin_client_t *client;
    origin_monitor_t *monitor;
    upload_budget_t budget;
    arena_t arena;
    caller_t callers[STAGE_MOST_CALLS];
    size_t caller_count;
    int sockets[STAGE_MOST_SOCKETS];
    size_t socket_count;
} stage_t;

/* The stage starts with one server, on which it listens. */
int stage_set_up(void **state);
int stage_tear_down(void **state);
#define STAGE_TEST(test) cmocka_unit_test_setup_teardown(test, stage_set_up, stage_tear_down)

void stage_add_server(stage_t *stage);
/* Until it is restarted, a server refuses connections. */
void stage_stop_server(stage_t *stage, size_t server);
void stage_restart_server(stage_t *stage, size_t server);
/* Connections to the server are neither accepted nor refused from now on. */
void stage_clog_server(stage_t *stage, size_t server);
/* Listens on another address, at the first server's port, and returns the listener. */
int stage_listen_also(stage_t *stage, const char *address);
/* Creates the origins, which the first call does otherwise. */
void stage_open(stage_t *stage);
origin_server_report_t stage_report(stage_t *stage, size_t server);

/* Turns the loop until nothing more is under way. */
void stage_settle(stage_t *stage);
void stage_advance(stage_t *stage, nanos_t duration);
/* Turns the loop once, and fails the test if it has been waiting too long. */
void stage_wait(stage_t *stage, unsigned turns, const char *awaited);
#define until(stage, condition)                       \
    for (unsigned turns_ = 0; !(condition); turns_++) \
    stage_wait(stage, turns_, #condition)

caller_t *stage_get(stage_t *stage);
caller_t *stage_ask(stage_t *stage, const char *method);
/* With a body, which the test then feeds. */
caller_t *stage_upload(stage_t *stage, const char *method, uint64_t length);
/* With the whole of its body. */
caller_t *stage_submit(stage_t *stage, const char *method, const char *body);
caller_t *stage_upgrade(stage_t *stage);
void caller_feed(caller_t *caller, const char *text);
/* Feeds it until it has no more room, and returns how much it took. */
size_t caller_fill(stage_t *stage, caller_t *caller);
void caller_cancel(caller_t *caller);

void assert_response(stage_t *stage, caller_t *caller, unsigned status, const char *body);
void assert_failure(stage_t *stage, caller_t *caller, origin_failure_t failure);
/* The call lasts for just under `timeout`, and then times out. */
void assert_times_out_after(stage_t *stage, caller_t *caller, nanos_t timeout);

/* The origin's side. Its sockets are closed with the stage. */
int peer_accept(stage_t *stage, int listener);
bool peer_has_input(stage_t *stage, int socket);
void peer_write(stage_t *stage, int socket, slice_t bytes);
void peer_send(stage_t *stage, int socket, const char *text);
/* Sends until the connection takes no more, and returns how much it took. */
size_t peer_flood(stage_t *stage, int socket);
slice_t peer_read(stage_t *stage, int socket, size_t size);
/* Up to an empty line. It ends in a zero. */
slice_t peer_read_head(stage_t *stage, int socket);
/* Accepts a connection at a server, and reads a request's head from it. */
int peer_take_request(stage_t *stage, size_t server);
void peer_expect(stage_t *stage, int socket, const char *text);
/* Drops input up to the end. */
void peer_await_close(stage_t *stage, int socket);
void peer_close(stage_t *stage, int socket);
void peer_reset(stage_t *stage, int socket);

extern nanos_t stage_now;
/* What any name resolves to: IPv4 addresses with spaces between, or none. */
extern const char *stage_name_addresses;
int stage_resolve(const char *host, const char *port, int flags, struct addrinfo **answers);

/* A test program says this once. In a file of their own these would reach every other test's program too. */
#define STAGE_TAKES_OVER_CLOCK_AND_RESOLVER                                                                   \
    nanos_t clock_now(void)                                                                                   \
    {                                                                                                         \
        return stage_now;                                                                                     \
    }                                                                                                         \
    nanos_t clock_wall(void)                                                                                  \
    {                                                                                                         \
        return stage_now;                                                                                     \
    }                                                                                                         \
    int clock_wait_until(nanos_t deadline)                                                                    \
    {                                                                                                         \
        (void)deadline;                                                                                       \
        return 0;                                                                                             \
    }                                                                                                         \
    int getaddrinfo(const char *name, const char *service, const struct addrinfo *req, struct addrinfo **pai) \
    {                                                                                                         \
        return stage_resolve(name, service, req->ai_flags, pai);                                              \
    }                                                                                                         \
    void freeaddrinfo(struct addrinfo *ai)                                                                    \
    {                                                                                                         \
        free(ai);                                                                                             \
    }
