/* The body of POST /purge. All of it is read into an order before any of it is carried out. */
#pragma once

#include "proxy/purge/order.h"

/* Returns NULL, or a sentence that says what is wrong. That lives in the order's arena, and may quote any bytes. */
const char *purge_read_json(purge_order_t *order, slice_t body);
