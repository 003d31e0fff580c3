/* Compaction moves entries while clients read them. It starts when object sizes shift, and the few entries that outlive
 * their neighbours keep many pages in use. Each object's bytes differ from every other's, so a wrong one shows. */
#include "t/e2e/rig/rig.h"

#define MEMORY (8 * MIB)
/* More than the sockets between crema and a client hold, so that crema is left in the middle of a response. */
#define BACKLOG (6 * MIB)
enum { CLIENTS = 4, BATCH = 100, FAVOURITE_EVERY = 5, SLOW_READERS = 2, MOST_ROUNDS = 200 };

/* `count` objects of one size, numbered `first`, `first + step` and so on. */
typedef struct {
    size_t size, first, step, count;
} objects_t;

static size_t number_of(objects_t objects, size_t index)
{
    return objects.first + index * objects.step;
}

static size_t offset_of(size_t size, size_t number)
{
    return (size << 32) + number * size;
}

/* The target is /SIZE/NUMBER. */
static void serve(exchange_t *exchange, void *context)
{
    (void)context;
    char *rest;
    size_t size = strtoul(exchange->request->target + 1, &rest, 10), number = strtoul(rest + 1, NULL, 10);
    const char *head = reply_head(200, "Cache-Control: max-age=3600\r\n", size);
    exchange_plays(exchange, SEND(formatted("%s%s", head, pattern(offset_of(size, number), size).data)));
}

static void ask_for(wire_t *client, objects_t objects)
{
    buffer_t requests = {0};
    for (size_t i = 0; i < objects.count; i++)
        buffer_printf(&requests, RAW_GET("/%zu/%zu") "\r\n", objects.size, number_of(objects, i));
    const char *text = scratch_copy(buffer_slice(&requests));
    buffer_free(&requests);
    raw_send(client, text);
}

/* Checks every byte, and returns how many were hits. */
static size_t read_and_check(wire_t *client, objects_t objects)
{
    size_t hits = 0;
    for (size_t i = 0; i < objects.count; i++) {
        message_t *response = raw_read(client);
        assert_status(response, 200);
        assert_pattern(response, offset_of(objects.size, number_of(objects, i)), objects.size);
        hits += strstr(header_of(response, "Cache-Status"), "; hit") != NULL;
    }
    return hits;
}

static size_t get_all(wire_t *client, objects_t objects)
{
    ask_for(client, objects);
    return read_and_check(client, objects);
}

/* Fills the cache with objects of one size. Returns the favourites, which lie scattered among the rest. */
static objects_t fill(rig_t *rig, size_t size)
{
    wire_t *client = raw_connect(rig);
    size_t count = MEMORY / 4 * 3 / size;
    objects_t favourites = {size, 0, FAVOURITE_EVERY, count / FAVOURITE_EVERY};
    get_all(client, (objects_t){size, 0, 1, count});
    for (int round = 0; round < 3; round++)
        get_all(client, favourites);
    return favourites;
}

static void hits_stay_whole_while_entries_move(rig_t *rig)
{
    crema_start(rig, "cache: {memory: %zu}", MEMORY);
    origin_always(rig->origin, CALL(serve, NULL));
    clock_run(rig);
    objects_t favourites = fill(rig, 3000);
    assert_int_equal(stat_of(rig, "relocations"), 0);

    size_t passes = BACKLOG / (favourites.count * favourites.size) + 1;
    wire_t *slow[SLOW_READERS], *clients[CLIENTS];
    for (size_t i = 0; i < SLOW_READERS; i++) {
        slow[i] = raw_connect(rig);
        for (size_t pass = 0; pass < passes; pass++)
            ask_for(slow[i], favourites);
    }
    for (size_t i = 0; i < CLIENTS; i++)
        clients[i] = raw_connect(rig);

    /* Larger objects, each asked for by two clients, push out all but the favourites, which two others are reading. */
    for (size_t round = 0; stat_of(rig, "relocations") < (long)favourites.count / 4; round++) {
        assert_true(round < MOST_ROUNDS);
        objects_t larger = {7000 + round % 3 * 2500, round * BATCH, 1, BATCH};
        for (size_t i = 0; i < CLIENTS; i++)
            ask_for(clients[i], i % 2 ? favourites : larger);
        for (size_t i = 0; i < CLIENTS; i++)
            read_and_check(clients[i], i % 2 ? favourites : larger);
    }

    assert_int_equal(get_all(clients[0], favourites), favourites.count);
    long begun = stat_of(rig, "requests");
    for (size_t i = 0; i < SLOW_READERS; i++)
        for (size_t pass = 0; pass < passes; pass++)
            assert_int_equal(read_and_check(slow[i], favourites), favourites.count);
    /* So the slow readers were held up all along. */
    assert_true(stat_of(rig, "requests") > begun);
}

RIG_MAIN(TEST(hits_stay_whole_while_entries_move))
