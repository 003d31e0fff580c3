/* The recipe in conf/deploy, as it stands. */
#include "t/e2e/cluster/fleet.h"

enum { URLS = 90 };

/* Returns HAProxy's port. */
static int start_recipe(fleet_t *fleet)
{
    for (size_t i = 0; i < FLEET_SIZE; i++) {
        fleet->nodes[i] = crema_start(fleet->rig,
                                      "listen: [{address: \"127.0.0.1:%d\", proxy_protocol: true}]\n"
                                      "purge: {allow: [127.0.0.2]}\n"
                                      "cluster: {redis: \"redis://127.0.0.1:%d\"}",
                                      rig_port(), fleet->redis_port);
        setenv(formatted("CREMA_NODE_%zu", i + 1), formatted("127.0.0.1:%d", fleet->nodes[i]->ports[0]), true);
    }
    fleet_settle(fleet);
    int port = rig_port();
    setenv("CREMA_FRONT", formatted("127.0.0.1:%d", port), true);
    haproxy_start(fleet->rig, CREMA_SOURCE "/conf/deploy/haproxy.cfg", port);
    return port;
}

/* Asks for every URL, and returns how many reached the origin. */
static size_t misses_in_a_round(rig_t *rig, int port)
{
    size_t before = origin_requests(rig->origin);
    for (size_t i = 0; i < URLS; i++) {
        message_t *response = fetch(rig, .port = port, .path = formatted("/page?number=%zu", i), .from = "127.0.0.3");
        assert_status(response, 200);
        hang_up(response);
    }
    return origin_requests(rig->origin) - before;
}

static void each_url_is_cached_once_and_a_lost_node_costs_only_its_share(rig_t *rig)
{
    fleet_t *fleet = fleet_create(rig);
    int port = start_recipe(fleet);

    assert_int_equal(misses_in_a_round(rig, port), URLS);
    assert_int_equal(misses_in_a_round(rig, port), 0);
    for_each_node (node, fleet)
        assert_in_range(crema_stat(*node, "entries"), URLS / 6, URLS / 2);

    long share = crema_stat(fleet->nodes[1], "entries");
    crema_stop(fleet->nodes[1]);
    assert_int_equal(misses_in_a_round(rig, port), share);
}

static void purge_through_haproxy_is_judged_by_its_client_and_reaches_every_node(rig_t *rig)
{
    fleet_t *fleet = fleet_create(rig);
    int port = start_recipe(fleet);
    misses_in_a_round(rig, port);
    fetch_t purge = {.port = port, .method = "PURGE", .path = "/page.*", .headers = {"X-Purge-Method: regex"}};

    purge.from = "127.0.0.3";
    assert_status(client_start(rig, &purge), 403);
    purge.from = "127.0.0.2";
    assert_status(client_start(rig, &purge), 200);

    fleet_settle(fleet);
    assert_int_equal(misses_in_a_round(rig, port), URLS);
}

RIG_MAIN(TEST(each_url_is_cached_once_and_a_lost_node_costs_only_its_share),
         TEST(purge_through_haproxy_is_judged_by_its_client_and_reaches_every_node))
