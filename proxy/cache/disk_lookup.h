/* A request's search of the disk tier, once the store has nothing for it. What it reads stays with the request as a
 * loose entry, which is served, validated or used on an error just as a stored one is. */
#pragma once

#include "proxy/cache/request_ctx.h"
#include "proxy/cache/select.h"

typedef enum {
    DISK_HAS_NOTHING, /* more, or cannot be read now */
    DISK_HAS_READ,    /* a record, so look again */
    DISK_IS_READING,  /* and then calls `lookup_run` */
} disk_step_t;

/* Reads the record that is likeliest to suit, of those that it has not tried. `found` is what the store had. */
disk_step_t disk_lookup_step(request_ctx_t *ctx, const found_t *found);

/* The rest are for a request whose `disk` is not NULL. */

/* Makes what it has read the found entry, if that suits and still holds. */
void disk_lookup_select(request_ctx_t *ctx, found_t *found);
/* The entry is about to be served. Returns whether it came from the disk, which has counted the access then. */
bool disk_lookup_count_hit(request_ctx_t *ctx, const entry_t *entry);
/* Lets a refresh validate what its parent has read. */
void disk_lookup_inherit(request_ctx_t *ctx, const request_ctx_t *parent);
void disk_lookup_stop(request_ctx_t *ctx);
