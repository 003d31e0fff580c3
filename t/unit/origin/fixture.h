/* Origin calls on one thread: the test is both the caller and, through plain sockets, the origin. Whatever waits turns
 * the loop. Time stands still until `origin_fixture_advance`, and names resolve as `origin_fixture_name_addresses`
 * says. */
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

enum { ORIGIN_FIXTURE_MOST_SERVERS = 4, ORIGIN_FIXTURE_MOST_CALLS = 256, ORIGIN_FIXTURE_MOST_SOCKETS = 64 };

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
    const conf_route_timeouts_t *route_timeouts; /* for the calls that start from now on, or NULL */
    conf_server_t servers[ORIGIN_FIXTURE_MOST_SERVERS];
    int listeners[ORIGIN_FIXTURE_MOST_SERVERS];
    loop_t *loop;
    origins_t *origins;
    origin_client_t *client;
    origin_monitor_t *monitor;
    upload_budget_t budget;
    arena_t arena;
    caller_t callers[ORIGIN_FIXTURE_MOST_CALLS];
    size_t caller_count;
    int sockets[ORIGIN_FIXTURE_MOST_SOCKETS];
    size_t socket_count;
} origin_fixture_t;

/* The fixture starts with one server, on which it listens. */
int origin_fixture_set_up(void **state);
int origin_fixture_tear_down(void **state);
#define ORIGIN_FIXTURE_TEST(test) cmocka_unit_test_setup_teardown(test, origin_fixture_set_up, origin_fixture_tear_down)

void origin_fixture_add_server(origin_fixture_t *fixture);
/* Until it is restarted, a server refuses connections. */
void origin_fixture_stop_server(origin_fixture_t *fixture, size_t server);
void origin_fixture_restart_server(origin_fixture_t *fixture, size_t server);
/* Connections to the server are neither accepted nor refused from now on. */
void origin_fixture_clog_server(origin_fixture_t *fixture, size_t server);
/* Listens on another address, at the first server's port, and returns the listener. */
int origin_fixture_listen_also(origin_fixture_t *fixture, const char *address);
/* Creates the origins, which the first call does otherwise. */
void origin_fixture_open(origin_fixture_t *fixture);
origin_server_report_t origin_fixture_report(origin_fixture_t *fixture, size_t server);

/* Turns the loop until nothing more is under way. */
void origin_fixture_settle(origin_fixture_t *fixture);
void origin_fixture_advance(origin_fixture_t *fixture, nanos_t duration);
/* Turns the loop once, and fails the test if it has been waiting too long. */
void origin_fixture_wait(origin_fixture_t *fixture, unsigned turns, const char *awaited);
#define until(fixture, condition)                     \
    for (unsigned turns_ = 0; !(condition); turns_++) \
    origin_fixture_wait(fixture, turns_, #condition)

caller_t *origin_fixture_get(origin_fixture_t *fixture);
caller_t *origin_fixture_ask(origin_fixture_t *fixture, const char *method);
/* With a body, which the test then feeds. */
caller_t *origin_fixture_upload(origin_fixture_t *fixture, const char *method, uint64_t length);
/* With the whole of its body. */
caller_t *origin_fixture_submit(origin_fixture_t *fixture, const char *method, const char *body);
caller_t *origin_fixture_upgrade(origin_fixture_t *fixture);
void caller_feed(caller_t *caller, const char *text);
/* Feeds it until it has no more room, and returns how much it took. */
size_t caller_fill(origin_fixture_t *fixture, caller_t *caller);
void caller_cancel(caller_t *caller);

void assert_response(origin_fixture_t *fixture, caller_t *caller, unsigned status, const char *body);
void assert_failure(origin_fixture_t *fixture, caller_t *caller, origin_failure_t failure);
/* The call lasts for just under `timeout`, and then times out. */
void assert_times_out_after(origin_fixture_t *fixture, caller_t *caller, nanos_t timeout);

/* The origin's side. Its sockets are closed with the fixture. */
int peer_accept(origin_fixture_t *fixture, int listener);
bool peer_has_input(origin_fixture_t *fixture, int socket);
void peer_write(origin_fixture_t *fixture, int socket, slice_t bytes);
void peer_send(origin_fixture_t *fixture, int socket, const char *text);
/* Sends until the connection takes no more, and returns how much it took. */
size_t peer_flood(origin_fixture_t *fixture, int socket);
slice_t peer_read(origin_fixture_t *fixture, int socket, size_t size);
/* Up to an empty line. It ends in a zero. */
slice_t peer_read_head(origin_fixture_t *fixture, int socket);
/* Accepts a connection at a server, and reads a request's head from it. */
int peer_take_request(origin_fixture_t *fixture, size_t server);
void peer_expect(origin_fixture_t *fixture, int socket, const char *text);
/* Drops input up to the end. */
void peer_await_close(origin_fixture_t *fixture, int socket);
void peer_close(origin_fixture_t *fixture, int socket);
void peer_reset(origin_fixture_t *fixture, int socket);

extern nanos_t origin_fixture_now;
/* What any name resolves to: IPv4 addresses with spaces between, or none. */
extern const char *origin_fixture_name_addresses;
int origin_fixture_resolve(const char *host, const char *port, int flags, struct addrinfo **answers);

/* A test program says this once. In a file of their own these would reach every other test's program too. */
#define ORIGIN_FIXTURE_TAKES_OVER_CLOCK_AND_RESOLVER                                                          \
    nanos_t clock_now(void)                                                                                   \
    {                                                                                                         \
        return origin_fixture_now;                                                                            \
    }                                                                                                         \
    nanos_t clock_wall(void)                                                                                  \
    {                                                                                                         \
        return origin_fixture_now;                                                                            \
    }                                                                                                         \
    int clock_wait_until(nanos_t deadline)                                                                    \
    {                                                                                                         \
        (void)deadline;                                                                                       \
        return 0;                                                                                             \
    }                                                                                                         \
    int getaddrinfo(const char *name, const char *service, const struct addrinfo *req, struct addrinfo **pai) \
    {                                                                                                         \
        return origin_fixture_resolve(name, service, req->ai_flags, pai);                                     \
    }                                                                                                         \
    void freeaddrinfo(struct addrinfo *ai)                                                                    \
    {                                                                                                         \
        free(ai);                                                                                             \
    }
