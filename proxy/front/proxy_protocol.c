#include "proxy/front/proxy_protocol.h"

#include <arpa/inet.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"

#define V1_SIGNATURE SLICE("PROXY ")
#define V2_SIGNATURE SLICE("\r\n\r\n\0\r\nQUIT\n")

enum { V1_MAX_SIZE = 107, V2_FIXED_SIZE = 16, V2_LOCAL = 0x20, V2_PROXY = 0x21, V2_TCP4 = 0x11, V2_TCP6 = 0x21 };
enum { TLV_HEAD_SIZE = 3, TLV_SSL = 0x20, CLIENT_USED_SSL = 0x01 };

static bool take_v1_address(slice_t *words, sa_family_t family, address_t *address)
{
    char text[INET6_ADDRSTRLEN];
    slice_t word = slice_split(words, ' ');
    if (word.size >= sizeof text || memchr(word.data, '\0', word.size))
        return false;
    *slice_put(text, word) = '\0';
    address->any.sa_family = family;
    return inet_pton(family, text, family == AF_INET ? (void *)&address->v4.sin_addr : &address->v6.sin6_addr) == 1;
}

static bool is_port(slice_t word)
{
    uint64_t port;
    return text_to_number(word, &port) && port <= UINT16_MAX;
}

static bool read_v1_words(slice_t words, address_t *client)
{
    slice_t protocol = slice_split(&words, ' ');
    if (slice_equal(protocol, SLICE("UNKNOWN")))
        return true;
    bool is_v4 = slice_equal(protocol, SLICE("TCP4"));
    if (!is_v4 && !slice_equal(protocol, SLICE("TCP6")))
        return false;
    address_t source = {0}, destination = {0};
    sa_family_t family = is_v4 ? AF_INET : AF_INET6;
    if (!take_v1_address(&words, family, &source) || !take_v1_address(&words, family, &destination) ||
        !is_port(slice_split(&words, ' ')) || !is_port(words))
        return false;
    *client = source;
    return true;
}

static proxy_header_result_t take_v1(slice_t *input, address_t *client)
{
    const char *end = memchr(input->data, '\n', MIN(input->size, V1_MAX_SIZE));
    if (!end)
        return input->size < V1_MAX_SIZE ? PROXY_HEADER_INCOMPLETE : PROXY_HEADER_MALFORMED;
    slice_t line = slice_first(*input, (size_t)(end - input->data) - 1);
    if (end[-1] != '\r' || !read_v1_words(slice_after(line, V1_SIGNATURE.size), client))
        return PROXY_HEADER_MALFORMED;
    *input = slice_after(*input, line.size + 2);
    return PROXY_HEADER_READ;
}

/* The block holds the source's address, the destination's, and then their two ports. */
static bool read_v2_block(uint8_t protocol, slice_t block, address_t *client)
{
    if (protocol != V2_TCP4 && protocol != V2_TCP6)
        return true;
    bool is_v4 = protocol == V2_TCP4;
    size_t size = is_v4 ? sizeof client->v4.sin_addr : sizeof client->v6.sin6_addr;
    if (block.size < 2 * (size + sizeof(in_port_t)))
        return false;
    *client = (address_t){.v6.sin6_family = is_v4 ? AF_INET : AF_INET6};
    memcpy(is_v4 ? (void *)&client->v4.sin_addr : &client->v6.sin6_addr, block.data, size);
    return true;
}

/* Fields of a type, a 16-bit length and a value follow the addresses. One that is cut short says nothing. */
static void read_v2_fields(uint8_t protocol, slice_t block, proxy_client_t *client)
{
    static const size_t address_sizes[] = {0, 12, 36, 216}; /* unspecified, IPv4, IPv6 and unix */
    size_t family = protocol >> 4;
    if (family >= COUNT_OF(address_sizes) || block.size < address_sizes[family])
        return;
    for (slice_t rest = slice_after(block, address_sizes[family]); rest.size >= TLV_HEAD_SIZE;) {
        const uint8_t *field = (const uint8_t *)rest.data;
        size_t size = (size_t)field[1] << 8 | field[2];
        if (rest.size < TLV_HEAD_SIZE + size)
            return;
        if (field[0] == TLV_SSL && size)
            client->tls = field[TLV_HEAD_SIZE] & CLIENT_USED_SSL ? PROXY_TLS_YES : PROXY_TLS_NO;
        rest = slice_after(rest, TLV_HEAD_SIZE + size);
    }
}

static proxy_header_result_t take_v2(slice_t *input, proxy_client_t *client)
{
    if (input->size < V2_FIXED_SIZE)
        return PROXY_HEADER_INCOMPLETE;
    const uint8_t *fixed = (const uint8_t *)input->data + V2_SIGNATURE.size;
    if (fixed[0] != V2_LOCAL && fixed[0] != V2_PROXY)
        return PROXY_HEADER_MALFORMED;
    slice_t block = {input->data + V2_FIXED_SIZE, (size_t)fixed[2] << 8 | fixed[3]};
    if (input->size < V2_FIXED_SIZE + block.size)
        return PROXY_HEADER_INCOMPLETE;
    if (fixed[0] == V2_PROXY && !read_v2_block(fixed[1], block, &client->address))
        return PROXY_HEADER_MALFORMED;
    if (fixed[0] == V2_PROXY)
        read_v2_fields(fixed[1], block, client);
    *input = slice_after(*input, V2_FIXED_SIZE + block.size);
    return PROXY_HEADER_READ;
}

proxy_header_result_t proxy_header_take(slice_t *input, proxy_client_t *client)
{
    if (slice_starts_with(V1_SIGNATURE, *input) || slice_starts_with(V2_SIGNATURE, *input))
        return PROXY_HEADER_INCOMPLETE;
    if (slice_starts_with(*input, V1_SIGNATURE))
        return take_v1(input, &client->address);
    if (slice_starts_with(*input, V2_SIGNATURE))
        return take_v2(input, client);
    return PROXY_HEADER_MALFORMED;
}
