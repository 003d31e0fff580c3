#include "store/base/hash.h"

#include <xxhash.h>

uint64_t hash_bytes(const store_secret_t *secret, slice_t bytes)
{
    return XXH3_64bits_withSecret(bytes.data, bytes.size, secret->bytes, sizeof secret->bytes);
}
