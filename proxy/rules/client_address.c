#include "proxy/rules/client_address.h"

#include <arpa/inet.h>

#include "proxy/base/text.h"

/* Some proxies add the port, as in 192.0.2.1:5000 and [2001:db8::1]:5000. */
static slice_t without_port(slice_t node)
{
    if (node.data[0] == '[') {
        node = slice_after(node, 1);
        return slice_split(&node, ']');
    }
    bool has_one_colon_at_most = memchr(node.data, ':', node.size) == memrchr(node.data, ':', node.size);
    return has_one_colon_at_most ? slice_split(&node, ':') : node;
}

/* Leaves `address` alone if `node` is not one. */
static bool read_node(slice_t node, address_t *address)
{
    char text[INET6_ADDRSTRLEN];
    slice_t host = without_port(node);
    if (host.size >= sizeof text)
        return false;
    *slice_put(text, host) = 0;
    address_t v4 = {.v4.sin_family = AF_INET}, v6 = {.v6.sin6_family = AF_INET6};
    if (inet_pton(AF_INET, text, &v4.v4.sin_addr) == 1)
        *address = v4;
    else if (inet_pton(AF_INET6, text, &v6.v6.sin6_addr) == 1)
        *address = v6;
    else
        return false;
    return true;
}

static slice_t take_last_member(slice_t *list)
{
    const char *comma = memrchr(list->data, ',', list->size);
    size_t before = comma ? (size_t)(comma - list->data) : 0;
    slice_t member = slice_after(*list, comma ? before + 1 : 0);
    *list = slice_first(*list, before);
    return text_trim(member);
}

/* Moves `client` leftwards through one line. Returns whether the line before it is to be believed too. */
static bool follow_line(slice_t list, const conf_ranges_t *trusted, address_t *client)
{
    while (list.size) {
        slice_t node = take_last_member(&list);
        if (node.size && !(read_node(node, client) && conf_ranges_contain(trusted, &client->any)))
            return false;
    }
    return true;
}

address_t rules_client_address(const fields_t *fields, const address_t *peer, const conf_ranges_t *trusted)
{
    address_t client = *peer;
    bool is_believed = conf_ranges_contain(trusted, &peer->any);
    for (size_t i = fields->count; is_believed && i > 0; i--)
        if (fields->items[i - 1].id == FIELD_X_FORWARDED_FOR)
            is_believed = follow_line(fields->items[i - 1].value, trusted, &client);
    return client;
}

struct in6_addr rules_client_network(const address_t *address)
{
    if (address->any.sa_family == AF_INET)
        return (struct in6_addr){.s6_addr32 = {0, 0, htonl(0xffff), address->v4.sin_addr.s_addr}};
    struct in6_addr network = address->v6.sin6_addr;
    if (!IN6_IS_ADDR_V4MAPPED(&network))
        network.s6_addr32[2] = network.s6_addr32[3] = 0;
    return network;
}

uint64_t rules_client_id(const address_t *address)
{
    struct in6_addr network = rules_client_network(address);
    uint64_t halves[2]; /* one of them is zero */
    memcpy(halves, &network, sizeof halves);
    uint64_t id = halves[0] | halves[1];
    return id ? id : 1;
}
