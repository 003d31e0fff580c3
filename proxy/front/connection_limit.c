#include "proxy/front/connection_limit.h"

#include <unistd.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/front/client.h"

#define WARNING_INTERVAL (10 * SECOND)

enum {
    /* In a rush, the oldest connection changes workers with every one that is closed. After this many moves a newcomer
     * settles for the oldest where it is, and after twice as many it stops looking. */
    ENOUGH_MOVES = 4,
    /* How many times one worker looks at an idle connection for one newcomer. */
    MAX_LOOKS = 128,
    /* In a front's `arrivals`, above the count. */
    ARRIVALS_CLOSED = 1 << 30,
};

typedef struct {
    task_t arrive;
    front_t *destination;
    newcomer_t newcomer;
    unsigned moves;
} move_t;

static void find_place(front_t *front, const newcomer_t *newcomer, unsigned moves);

static void count_and_warn(front_t *front, const newcomer_t *newcomer, rejection_t rejection)
{
    front_count_rejection(front, rejection);
    bool is_eviction = rejection == REJECTION_IDLE_EVICTED;
    nanos_t now = loop_now(front->loop),
            *next = is_eviction ? &front->next_eviction_warning : &front->next_shed_warning;
    if (now < *next)
        return;
    *next = now + WARNING_INTERVAL;
    log_warn("%s: %s", is_eviction ? "closing idle connections for new ones" : "turning connections away",
             newcomer->has_last_descriptor ? "out of file descriptors; raise the limit with ulimit -n or LimitNOFILE"
                                           : "too many are open; raise limits.connections, and ulimit -n to match");
}

static void shed(front_t *front, const newcomer_t *newcomer)
{
    count_and_warn(front, newcomer, newcomer->has_last_descriptor ? REJECTION_DESCRIPTORS : REJECTION_CONNECTION_LIMIT);
    address_tally_release(newcomer->tally);
    close(newcomer->fd);
}

static bool take_free_place(const newcomer_t *newcomer)
{
    connection_count_t *count = newcomer->listener->count;
    if (newcomer->has_last_descriptor)
        return false;
    if (!count)
        return true;
    for (size_t open = count->open; open < count->limit;)
        if (atomic_compare_exchange_weak(&count->open, &open, open + 1))
            return true;
    return false;
}

static bool take_idle_place(front_t *front, const newcomer_t *newcomer)
{
    client_t *client = clients_longest_idle(front);
    if (!client_is_ready_to_give_way(client))
        return take_free_place(newcomer); /* it may turn out to have closed */
    count_and_warn(front, newcomer, REJECTION_IDLE_EVICTED);
    client_give_way(client);
    return true;
}

/* Of the workers that take newcomers, one whose connection has been idle since before `since`: the longest. */
static front_t *find_longer_idle(const front_t *front, const connection_count_t *count, nanos_t since)
{
    front_t *found = NULL;
    for (size_t i = 0; i < front_conf(front)->threads; i++) {
        front_t *other = count->fronts[i];
        nanos_t others = other && other != front && !(other->arrivals & ARRIVALS_CLOSED) ? other->idle_since : NEVER;
        if (others < since) {
            since = others;
            found = other;
        }
    }
    return found;
}

static void on_arrival(task_t *task)
{
    move_t *move = container_of(task, move_t, arrive);
    find_place(move->destination, &move->newcomer, move->moves);
    move->destination->arrivals--;
    move->newcomer.listener->count->moving--;
    free(move);
}

/* Returns false if that worker has just begun to stop. Otherwise it does not stop until the newcomer has arrived. */
static bool move_to(front_t *destination, const newcomer_t *newcomer, unsigned moves)
{
    unsigned arrivals = destination->arrivals;
    do {
        if (arrivals & ARRIVALS_CLOSED)
            return false;
    } while (!atomic_compare_exchange_weak(&destination->arrivals, &arrivals, arrivals + 1));
    newcomer->listener->count->moving++;
    move_t *move = memory_alloc(sizeof *move);
    *move = (move_t){.arrive.run = on_arrival, .destination = destination, .newcomer = *newcomer, .moves = moves + 1};
    loop_post(destination->loop, &move->arrive);
    return true;
}

static bool move_on(const front_t *front, const newcomer_t *newcomer, unsigned moves, nanos_t idle_here_since)
{
    if (moves >= (idle_here_since == NEVER ? 2 * ENOUGH_MOVES : ENOUGH_MOVES))
        return false;
    front_t *other = find_longer_idle(front, newcomer->listener->count, idle_here_since);
    return other && move_to(other, newcomer, moves);
}

static void find_place(front_t *front, const newcomer_t *newcomer, unsigned moves)
{
    bool has_place = take_free_place(newcomer);
    for (int looks = 0; !has_place && newcomer->listener->count; looks++) {
        nanos_t idle_here_since = looks < MAX_LOOKS ? front->idle_since : NEVER;
        if (move_on(front, newcomer, moves, idle_here_since))
            return;
        if (idle_here_since == NEVER)
            break;
        has_place = take_idle_place(front, newcomer);
    }
    if (!has_place) {
        shed(front, newcomer);
        return;
    }
    front_count(front, COUNTER_CONNECTIONS_ACCEPTED);
    client_open(front, newcomer);
}

bool connection_limit_count_address(front_t *front, const address_t *address, address_tally_t **tally)
{
    front->hooks->update_settings(front);
    const conf_t *conf = front_conf(front);
    if (conf_ranges_contain(&conf->trusted_proxies, &address->any))
        return true;
    /* It is counted with no limit too, so that one which a reload brings finds the counts right. */
    *tally = address_tally_take(address, conf->limits.client_connections);
    if (!*tally)
        front_count_rejection(front, REJECTION_CLIENT_CONNECTIONS);
    return *tally != NULL;
}

void connection_limit_admit(front_t *front, newcomer_t newcomer)
{
    /* An address that has too many must push out nobody else's. Behind a PROXY header, the address is not known yet. */
    const listener_t *listener = newcomer.listener;
    if (!listener->count || listener->proxy_protocol ||
        connection_limit_count_address(front, &newcomer.peer, &newcomer.tally))
        find_place(front, &newcomer, 0);
    else
        close(newcomer.fd);
}

void connection_limit_open(front_t *front, const listener_t *listener)
{
    if (listener->count)
        listener->count->fronts[front->reporter->index] = front;
}

void connection_limit_close(front_t *front)
{
    front->arrivals |= ARRIVALS_CLOSED;
}

bool connection_limit_expects_newcomers(const front_t *front)
{
    return front->arrivals % ARRIVALS_CLOSED > 0;
}

size_t connection_limit_moving(const listener_t *listener)
{
    return listener->count ? listener->count->moving : 0;
}
