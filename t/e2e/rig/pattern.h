/* Large bodies in which every byte depends on its position, so that one that is lost, repeated or moved shows.
 * The pattern is text: each line of 16 bytes holds its own number. */
#pragma once

#include "store/base/slice.h"

void pattern_fill(char *out, size_t offset, size_t size);
/* Ends in a zero, and lasts until the test ends. */
slice_t pattern(size_t offset, size_t size);
bool pattern_matches(slice_t bytes, size_t offset);
