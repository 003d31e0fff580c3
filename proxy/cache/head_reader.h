/* Lets the store ask what purges need to know about a head that `stored_pack` made. */
#pragma once

#include "store/purge/purge.h"

extern const purge_head_reader_t stored_head_reader;
