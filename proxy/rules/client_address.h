/* Who the client is, for the limits and rules that go by its address. */
#pragma once

#include "conf/address.h"
#include "proxy/http/fields.h"
#include "proxy/net/address.h"

/* The client's real address. `peer` is the connection's, after any PROXY header, and `fields` are as they arrived.
 *
 * Each proxy appends its own peer to X-Forwarded-For, so the list is read from the right for as long as its writer is
 * trusted. What stands further left is the client's own invention. If a trusted proxy names no address, that proxy is
 * the client. The result's port means nothing. */
address_t rules_client_address(const fields_t *fields, const address_t *peer, const conf_ranges_t *trusted);

/* What counts as one client: an IPv4 address, in its mapped form, or an IPv6 /64, from which one host may take any
 * number of addresses. */
struct in6_addr rules_client_network(const address_t *address);
/* The same as a number, to tell one client from another. It is never 0. */
uint64_t rules_client_id(const address_t *address);
