/* getaddrinfo with a time limit. A name is looked up on a thread of its own, which a caller that has waited long enough
 * leaves behind. The next call waits for that same answer, so a slow name server costs one thread and still works. */
#pragma once

#include <netdb.h>
#include <stdint.h>

#include "store/base/nanos.h"

/* A zeroed one is ready. It is for one thread, one host and one port. */
typedef struct {
    struct lookup *pending;
} resolver_t;

/* Returns what getaddrinfo does, which is EAI_AGAIN if the time has passed. `timeout` is in real time. */
int resolver_find(resolver_t *resolver, const char *host, uint16_t port, nanos_t timeout, struct addrinfo **addresses);
/* Gives up a look-up that is still under way. */
void resolver_free(resolver_t *resolver);
