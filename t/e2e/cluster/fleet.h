/* A real Redis and up to three nodes. */
#pragma once

#include "t/e2e/restart/steps.h"

#define STREAM "crema:purges"

enum { FLEET_SIZE = 3 };

typedef struct {
    rig_t *rig;
    process_t *redis;
    int redis_port;
    const char *settings; /* more lines for redis.conf, or NULL */
    size_t size;          /* FLEET_SIZE, unless a test that needs fewer lowers it before they start */
    crema_t *nodes[FLEET_SIZE];
} fleet_t;

/* All that docs/cluster.md says a Redis user needs. */
#define LEAST_RIGHTS "~" STREAM " +eval +exists +xinfo +xadd +xread +ping +select"

#define for_each_node(node, fleet) \
    for (crema_t * *(node) = (fleet)->nodes; (node) < (fleet)->nodes + (fleet)->size; (node)++)

/* Redis alone. */
fleet_t *fleet_create(rig_t *rig);
fleet_t *fleet_create_with(rig_t *rig, const char *settings);
/* Redis and the nodes, connected. Each has a snapshot, the paths /a and /b in its cache, and a stream of 8 purges. */
fleet_t *fleet_start(rig_t *rig);
/* The nodes alone, with those keys under `cluster` and no snapshots, or with NULL as for `fleet_start`. */
void fleet_start_nodes(fleet_t *fleet, const char *cluster);
/* The YAML of a node that reaches Redis on that port. */
const char *fleet_conf(size_t node, int redis_port);

/* Starts Redis again, with what it had when it was last told to SAVE. */
void redis_start(fleet_t *fleet);
/* Runs a command, whose words are split at spaces and which must succeed. Returns its reply if that is a number. */
long long redis_do(fleet_t *fleet, const char *command);

/* The id of the last entry that was added to the stream, or "" if there is no stream. */
const char *stream_head(const fleet_t *fleet);

bool is_connected(crema_t *node);
/* Why it is not connected, or "". */
const char *redis_error(crema_t *node);
/* Waits until it is not connected, and both /stats and the log give a cause with those words. */
void await_error(crema_t *node, const char *words);
/* Waits until the node has sent all its purges, and has read the stream to its end. */
void await_in_step(fleet_t *fleet, crema_t *node);
/* Waits until every node has carried out all that any has purged so far. */
void fleet_settle(fleet_t *fleet);
/* After that, every node must have /b and none /a. */
void assert_only_a_is_purged(fleet_t *fleet);

/* A TCP forwarder from one loopback port to another. */
process_t *relay_start(rig_t *rig, int port, int target);
/* HAProxy with that configuration, once it listens on `port`. */
process_t *haproxy_start(rig_t *rig, const char *file, int port);
