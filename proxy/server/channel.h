/* The frames that two crema processes exchange on a unix socket (docs/formats.md), and a channel that waits for each.
 */
#pragma once

#include <sys/types.h>

#include "proxy/base/buffer.h"
#include "store/snapshot/snapshot.h"

enum { HANDOVER_VERSION = 1 };

/* The numbers are part of the protocol. */
typedef enum {
    FRAME_HELLO = 1,
    FRAME_FAILED = 2,
    FRAME_DESCRIPTOR = 3,
    FRAME_OFFER = 4,
    FRAME_PREPARED = 5,
    FRAME_CACHE = 6,
    FRAME_CACHE_END = 7,
    FRAME_LOADED = 8,
    FRAME_LEGACY = 9,
    FRAME_READY = 10,
    FRAME_RETIRED = 11,
    FRAME_PURGES = 12,
    FRAME_SETTLED = 13,
} frame_kind_t;

typedef enum {
    DESCRIPTOR_LISTENER = 0,
    DESCRIPTOR_LOCK = 1,
    DESCRIPTOR_MAILBOX_READ = 2,
    DESCRIPTOR_MAILBOX_WRITE = 3,
    DESCRIPTOR_DISK_LOCK = 4,
} descriptor_role_t;

/* A flag of the disk's lock: the tier has had every purge of the fleet from before its process began. */
enum { DISK_LOCK_IN_STEP = 1 };

void frame_put_number(buffer_t *content, uint64_t number);
void frame_put_string(buffer_t *content, slice_t string);
void frame_put(buffer_t *output, frame_kind_t kind, slice_t content);
/* Takes one off `input` if it is there whole. */
bool frame_take(slice_t *input, uint32_t *kind, slice_t *content);

/* Like send and recv, without waiting, and with a descriptor or -1. One that is received replaces `*descriptor`. */
ssize_t send_with_descriptor(int socket, slice_t bytes, int descriptor);
ssize_t receive_with_descriptor(int socket, char *bytes, size_t size, int *descriptor);

typedef struct {
    int fd;
    nanos_t patience;             /* with silence */
    const atomic_bool *cancelled; /* may be NULL */
    /* An errno, after which every call fails: EPIPE if the other side has closed, ETIMEDOUT, ECANCELED, EPROTO for a
     * frame out of turn, or EREMOTE for FRAME_FAILED, whose text is then `content`. */
    int failure;
    snapshot_pipe_t pipe; /* writes FRAME_CACHE, and reads those up to FRAME_CACHE_END */

    /* The last frame that was received. */
    uint32_t kind;
    slice_t content;
    int descriptor; /* or -1; it is closed with the next frame unless the caller sets this to -1 */
    buffer_t storage;
} channel_t;

/* Takes over `fd`, which may be -1. */
void channel_open(channel_t *channel, int fd, nanos_t patience);
void channel_close(channel_t *channel);
/* Closes it but for the socket, which it returns. */
int channel_detach(channel_t *channel);

/* Frees `content`, which may be NULL. `descriptor` may be -1, and stays the caller's. */
bool channel_send(channel_t *channel, frame_kind_t kind, buffer_t *content, int descriptor);
/* Tells the other side why this one gives up, if that takes no waiting. */
void channel_send_failure(channel_t *channel, const char *reason);
bool channel_receive(channel_t *channel);
/* Receives, and fails unless it is of that kind. */
bool channel_expect(channel_t *channel, frame_kind_t kind);
/* Sets `failure` unless it is set. Returns false. */
bool channel_fail(channel_t *channel, int failure);
/* Says what `failure` means, with `who` for the other side. */
void channel_explain(const channel_t *channel, const char *who, char *text, size_t size);
