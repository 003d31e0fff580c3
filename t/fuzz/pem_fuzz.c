/* Input: a file of certificates or keys. Each block lies within it, and later ones are on later lines. */
#include "proxy/x509/pem.h"
#include "t/fuzz/property.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    pem_reader_t reader;
    pem_start(&reader, (slice_t){(const char *)data, size});
    unsigned line = 1;
    for (pem_block_t block; pem_next(&reader, &block); line = block.line) {
        require(block.line >= line && block.line <= size);
        require(block.label.size + block.der.size < size);
    }
    pem_finish(&reader);
    return 0;
}
