/* Input: the start of a connection. A PROXY header that is read is incomplete until its very last byte. */
#include "proxy/front/proxy_protocol.h"
#include "t/fuzz/property.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size), rest = input;
    proxy_client_t client = {.address.v4.sin_family = AF_INET};
    if (proxy_header_take(&rest, &client) != PROXY_HEADER_READ)
        return 0;
    require(client.address.any.sa_family == AF_INET || client.address.any.sa_family == AF_INET6);
    for (size_t length = 0; length < size - rest.size; length++) {
        slice_t start = slice_first(input, length);
        require(proxy_header_take(&start, &client) == PROXY_HEADER_INCOMPLETE && start.size == length);
    }
    return 0;
}
