#include "t/unit/origin/fixture.h"

#include <arpa/inet.h>
#include <unistd.h>

#include "proxy/base/log.h"

enum { QUICK_TURNS = 50, MOST_TURNS = 10000, MOST_ANSWERS = 4 };

nanos_t origin_fixture_now = HOUR;
const char *origin_fixture_name_addresses;

int origin_fixture_resolve(const char *host, const char *port, int flags, struct addrinfo **answers)
{
    struct answer {
        struct addrinfo info;
        struct sockaddr_in address;
    } *block = memory_zeroed(MOST_ANSWERS * sizeof *block);
    slice_t rest = slice_of(flags & AI_NUMERICHOST ? host : origin_fixture_name_addresses);
    *answers = NULL;
    struct addrinfo **link = answers;
    for (struct answer *answer = block; rest.size && answer < block + MOST_ANSWERS; answer++) {
        char text[NI_MAXHOST] = "";
        slice_put(text, slice_split(&rest, ' '));
        answer->address = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(strtol(port, NULL, 10))};
        if (!inet_pton(AF_INET, text, &answer->address.sin_addr))
            break;
        answer->info = (struct addrinfo){.ai_addr = (void *)&answer->address, .ai_addrlen = sizeof answer->address};
        *link = &answer->info;
        link = &answer->info.ai_next;
    }
    if (*answers)
        return 0;
    free(block);
    return EAI_NONAME;
}

static int open_socket(origin_fixture_t *fixture)
{
    assert_true(fixture->socket_count < ORIGIN_FIXTURE_MOST_SOCKETS);
    return fixture->sockets[fixture->socket_count++] = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
}

static struct sockaddr_in address_of(const char *host, uint16_t port)
{
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = inet_addr(host)};
}

static int bind_to(origin_fixture_t *fixture, const char *host, uint16_t *port)
{
    int bound = open_socket(fixture);
    struct sockaddr_in address = address_of(host, *port);
    setsockopt(bound, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    assert_int_equal(bind(bound, (struct sockaddr *)&address, sizeof address), 0);
    getsockname(bound, (struct sockaddr *)&address, &(socklen_t){sizeof address});
    *port = ntohs(address.sin_port);
    return bound;
}

void origin_fixture_restart_server(origin_fixture_t *fixture, size_t server)
{
    assert_int_equal(listen(fixture->listeners[server], SOMAXCONN), 0);
}

/* The port stays bound, so that nobody else takes it. */
void origin_fixture_stop_server(origin_fixture_t *fixture, size_t server)
{
    peer_close(fixture, fixture->listeners[server]);
    fixture->listeners[server] = bind_to(fixture, "127.0.0.1", &fixture->servers[server].port);
}

void origin_fixture_clog_server(origin_fixture_t *fixture, size_t server)
{
    struct sockaddr_in address = address_of("127.0.0.1", fixture->servers[server].port);
    assert_int_equal(listen(fixture->listeners[server], 0), 0);
    (void)!connect(open_socket(fixture), (struct sockaddr *)&address, sizeof address);
    until(fixture, peer_has_input(fixture, fixture->listeners[server]));
}

int origin_fixture_listen_also(origin_fixture_t *fixture, const char *address)
{
    int listener = bind_to(fixture, address, &fixture->servers[0].port);
    assert_int_equal(listen(listener, SOMAXCONN), 0);
    return listener;
}

void origin_fixture_add_server(origin_fixture_t *fixture)
{
    size_t index = fixture->origin.servers.count++;
    conf_server_t *server = &fixture->servers[index];
    *server = (conf_server_t){.host = "127.0.0.1", .text = arena_printf(&fixture->arena, "server %zu", index).data};
    fixture->listeners[index] = bind_to(fixture, server->host, &server->port);
    origin_fixture_restart_server(fixture, index);
}

int origin_fixture_set_up(void **state)
{
    origin_fixture_t *fixture = *state = memory_zeroed(sizeof *fixture);
    log_set_level(LOG_LEVEL_ERROR);
    origin_fixture_name_addresses = "";
    fixture->origin = (conf_origin_t){
        .name = "app",
        .servers.items = fixture->servers,
        .timeouts = {CONNECT_TIMEOUT, FIRST_BYTE_TIMEOUT, BETWEEN_BYTES_TIMEOUT},
    };
    fixture->conf = (conf_t){
        .origins = {&fixture->origin, 1},
        .limits.response_head = HEAD_LIMIT,
        .timeouts.idle = IDLE_TIMEOUT,
    };
    fixture->budget.limit = UINT32_MAX;
    fixture->loop = loop_create();
    origin_fixture_add_server(fixture);
    return 0;
}

void origin_fixture_open(origin_fixture_t *fixture)
{
    conf_error_t error;
    if (!fixture->origins)
        fixture->origins = origins_create(&fixture->conf, NULL, &error);
    if (!fixture->client)
        fixture->client = origin_client_create(fixture->origins, fixture->loop);
}

static void free_caller(origin_fixture_t *fixture, caller_t *caller)
{
    if (caller->call)
        caller_cancel(caller);
    assert_null(caller->upload.on_data);
    loop_cancel(fixture->loop, &caller->on_room);
    upload_free(&caller->upload);
    buffer_free(&caller->fields);
    buffer_free(&caller->body);
    buffer_free(&caller->trailers);
}

int origin_fixture_tear_down(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_open(fixture);
    for (size_t i = 0; i < fixture->caller_count; i++)
        free_caller(fixture, &fixture->callers[i]);
    for (size_t i = 0; i < fixture->origin.servers.count; i++)
        assert_int_equal(origin_fixture_report(fixture, i).in_flight, 0);
    if (fixture->monitor)
        origin_monitor_stop(fixture->monitor);
    origin_client_destroy(fixture->client);
    origins_release(fixture->origins);
    loop_destroy(fixture->loop);
    while (fixture->socket_count)
        close(fixture->sockets[--fixture->socket_count]);
    arena_free(&fixture->arena);
    free(fixture);
    return 0;
}

static void collect_report(const origin_server_report_t *report, void *context)
{
    origin_server_report_t **next = context;
    *(*next)++ = *report;
}

origin_server_report_t origin_fixture_report(origin_fixture_t *fixture, size_t server)
{
    origin_server_report_t reports[ORIGIN_FIXTURE_MOST_SERVERS] = {0}, *next = reports;
    origins_report(fixture->origins, collect_report, &next);
    return reports[server];
}

void origin_fixture_settle(origin_fixture_t *fixture)
{
    for (int i = 0; i < QUICK_TURNS; i++)
        loop_turn(fixture->loop);
}

void origin_fixture_advance(origin_fixture_t *fixture, nanos_t duration)
{
    origin_fixture_settle(fixture);
    origin_fixture_now += duration;
    origin_fixture_settle(fixture);
}

void origin_fixture_wait(origin_fixture_t *fixture, unsigned turns, const char *awaited)
{
    if (turns > MOST_TURNS)
        fail_msg("Waited in vain for: %s", awaited);
    if (turns > QUICK_TURNS)
        usleep(1000);
    loop_turn(fixture->loop);
}
