/* What each client has spent of its `rate_limit`, in 3 MiB that all workers share.
 *
 * A record is a token bucket, kept as the time at which it will be full again (the generic cell rate algorithm). A full
 * bucket needs no record. Records lie in sets of eight, each with a lock, and a keyed hash picks the set, so nobody can
 * aim at one. No two clients share a record, so no flood of addresses gets another client refused. A newcomer to a full
 * set replaces the record that owes least, and those of refused clients go last. To have its own record forgotten, a
 * client must therefore get about as many other addresses refused as the table has records. */
#pragma once

#include "conf/conf.h"
#include "proxy/net/address.h"
#include "store/base/nanos.h"

enum { RATE_TABLE_RECORDS = 128 * 1024 };

typedef struct rate_table rate_table_t;

rate_table_t *rate_table_create(void);
void rate_table_destroy(rate_table_t *table);

/* Names one client's budget on the route of that name. It is never 0. */
uint64_t rate_table_key(const rate_table_t *table, const char *route, const address_t *client);
/* Spends one request and returns 0, or spends nothing and returns how long it is until there is one to spend. If the
 * limit has changed, the requests that were spent under the old one stay spent. */
nanos_t rate_table_spend(rate_table_t *table, uint64_t key, const conf_rate_limit_t *limit, nanos_t now);
