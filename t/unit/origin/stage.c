#include "t/unit/origin/stage.h"

#include <arpa/inet.h>
#include <unistd.h>

#include "proxy/base/log.h"

enum { QUICK_TURNS = 50, MOST_TURNS = 10000, MOST_ANSWERS = 4 };

nanos_t stage_now = HOUR;
const char *stage_name_addresses;

int stage_resolve(const char *host, const char *port, int flags, struct addrinfo **answers)
{
    struct answer {
        struct addrinfo info;
        struct sockaddr_in address;
    } *block = memory_zeroed(MOST_ANSWERS * sizeof *block);
    slice_t rest = slice_of(flags & AI_NUMERICHOST ? host : stage_name_addresses);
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

static int open_socket(stage_t *stage)
{
    assert_true(stage->socket_count < STAGE_MOST_SOCKETS);
    return stage->sockets[stage->socket_count++] = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
}

static struct sockaddr_in address_of(const char *host, uint16_t port)
{
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = inet_addr(host)};
}

static int bind_to(stage_t *stage, const char *host, uint16_t *port)
{
    int bound = open_socket(stage);
    struct sockaddr_in address = address_of(host, *port);
    setsockopt(bound, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    assert_int_equal(bind(bound, (struct sockaddr *)&address, sizeof address), 0);
    getsockname(bound, (struct sockaddr *)&address, &(socklen_t){sizeof address});
    *port = ntohs(address.sin_port);
    return bound;
}

void stage_restart_server(stage_t *stage, size_t server)
{
    assert_int_equal(listen(stage->listeners[server], SOMAXCONN), 0);
}

/* The port stays bound, so that nobody else takes it. */
void stage_stop_server(stage_t *stage, size_t server)
{
    peer_close(stage, stage->listeners[server]);
    stage->listeners[server] = bind_to(stage, "127.0.0.1", &stage->servers[server].port);
}

void stage_clog_server(stage_t *stage, size_t server)
{
    struct sockaddr_in address = address_of("127.0.0.1", stage->servers[server].port);
    assert_int_equal(listen(stage->listeners[server], 0), 0);
    (void)!connect(open_socket(stage), (struct sockaddr *)&address, sizeof address);
    until(stage, peer_has_input(stage, stage->listeners[server]));
}

int stage_listen_also(stage_t *stage, const char *address)
{
    int listener = bind_to(stage, address, &stage->servers[0].port);
    assert_int_equal(listen(listener, SOMAXCONN), 0);
    return listener;
}

void stage_add_server(stage_t *stage)
{
    size_t index = stage->origin.servers.count++;
    conf_server_t *server = &stage->servers[index];
    *server = (conf_server_t){.host = "127.0.0.1", .text = arena_printf(&stage->arena, "server %zu", index).data};
    stage->listeners[index] = bind_to(stage, server->host, &server->port);
    stage_restart_server(stage, index);
}

int stage_set_up(void **state)
{
    stage_t *stage = *state = memory_zeroed(sizeof *stage);
    log_set_level(LOG_LEVEL_ERROR);
    stage_name_addresses = "";
    stage->origin = (conf_origin_t){
        .name = "app",
        .servers.items = stage->servers,
        .timeouts = {CONNECT_TIMEOUT, FIRST_BYTE_TIMEOUT, BETWEEN_BYTES_TIMEOUT},
    };
    stage->conf = (conf_t){
        .origins = {&stage->origin, 1},
        .limits.response_head = HEAD_LIMIT,
        .timeouts.idle = IDLE_TIMEOUT,
    };
    stage->budget.limit = UINT32_MAX;
    stage->loop = loop_create();
    stage_add_server(stage);
    return 0;
}

void stage_open(stage_t *stage)
{
    conf_error_t error;
    if (!stage->origins)
        stage->origins = origins_create(&stage->conf, NULL, &error);
    if (!stage->client)
        stage->client = origin_client_create(stage->origins, stage->loop);
}

static void free_caller(stage_t *stage, caller_t *caller)
{
    if (caller->call)
        caller_cancel(caller);
    assert_null(caller->upload.on_data);
    loop_cancel(stage->loop, &caller->on_room);
    upload_free(&caller->upload);
    buffer_free(&caller->fields);
    buffer_free(&caller->body);
    buffer_free(&caller->trailers);
}

int stage_tear_down(void **state)
{
    stage_t *stage = *state;
    stage_open(stage);
    for (size_t i = 0; i < stage->caller_count; i++)
        free_caller(stage, &stage->callers[i]);
    for (size_t i = 0; i < stage->origin.servers.count; i++)
        assert_int_equal(stage_report(stage, i).in_flight, 0);
    if (stage->monitor)
        origin_monitor_stop(stage->monitor);
    origin_client_destroy(stage->client);
    origins_destroy(stage->origins);
    loop_destroy(stage->loop);
    while (stage->socket_count)
        close(stage->sockets[--stage->socket_count]);
    arena_free(&stage->arena);
    free(stage);
    return 0;
}

static void collect_report(const origin_server_report_t *report, void *context)
{
    origin_server_report_t **next = context;
    *(*next)++ = *report;
}

origin_server_report_t stage_report(stage_t *stage, size_t server)
{
    origin_server_report_t reports[STAGE_MOST_SERVERS] = {0}, *next = reports;
    origins_report(stage->origins, collect_report, &next);
    return reports[server];
}

void stage_settle(stage_t *stage)
{
    for (int i = 0; i < QUICK_TURNS; i++)
        loop_turn(stage->loop);
}

void stage_advance(stage_t *stage, nanos_t duration)
{
    stage_settle(stage);
    stage_now += duration;
    stage_settle(stage);
}

void stage_wait(stage_t *stage, unsigned turns, const char *awaited)
{
    if (turns > MOST_TURNS)
        fail_msg("Waited in vain for: %s", awaited);
    if (turns > QUICK_TURNS)
        usleep(1000);
    loop_turn(stage->loop);
}
