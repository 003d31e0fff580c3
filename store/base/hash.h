/* The store's hash function. It is keyed with a secret, since clients choose the URLs that it hashes. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

/* The policy's saved sketch means something only under the secret that it was made with. */
typedef struct {
    unsigned char bytes[192];
} store_secret_t;

uint64_t hash_bytes(const store_secret_t *secret, slice_t bytes);
