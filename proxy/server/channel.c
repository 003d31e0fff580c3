#include "proxy/server/channel.h"

#include <endian.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "store/base/list.h"
#include "store/base/varint.h"

enum { MAX_FRAME_SIZE = 64 * 1024 * 1024, CANCEL_POLL_MILLISECONDS = 20 };

typedef struct {
    uint32_t kind, size;
} frame_head_t;

typedef union {
    struct cmsghdr head;
    char space[CMSG_SPACE(sizeof(int))];
} ancillary_t;

void frame_put_number(buffer_t *content, uint64_t number)
{
    char *start = buffer_reserve(content, VARINT_MAX_SIZE);
    content->size += (size_t)(varint_put(start, number) - start);
}

void frame_put_string(buffer_t *content, slice_t string)
{
    frame_put_number(content, string.size);
    buffer_append(content, string);
}

void frame_put(buffer_t *output, frame_kind_t kind, slice_t content)
{
    frame_head_t head = {htole32(kind), htole32((uint32_t)content.size)};
    buffer_append(output, (slice_t){(const char *)&head, sizeof head});
    buffer_append(output, content);
}

bool frame_take(slice_t *input, uint32_t *kind, slice_t *content)
{
    frame_head_t head;
    if (input->size < sizeof head)
        return false;
    memcpy(&head, input->data, sizeof head);
    if (input->size - sizeof head < le32toh(head.size))
        return false;
    *kind = le32toh(head.kind);
    *content = slice_first(slice_after(*input, sizeof head), le32toh(head.size));
    *input = slice_after(*input, sizeof head + content->size);
    return true;
}

ssize_t send_with_descriptor(int socket, slice_t bytes, int descriptor)
{
    ancillary_t ancillary = {.space = {0}};
    struct msghdr message = {.msg_iov = &(struct iovec){(void *)bytes.data, bytes.size}, .msg_iovlen = 1};
    if (descriptor >= 0) {
        ancillary.head.cmsg_len = CMSG_LEN(sizeof descriptor);
        ancillary.head.cmsg_level = SOL_SOCKET;
        ancillary.head.cmsg_type = SCM_RIGHTS;
        memcpy(ancillary.space + CMSG_LEN(0), &descriptor, sizeof descriptor);
        message.msg_control = &ancillary;
        message.msg_controllen = sizeof ancillary;
    }
    return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
}

static void drop(int *descriptor)
{
    if (*descriptor >= 0)
        close(*descriptor);
    *descriptor = -1;
}

ssize_t receive_with_descriptor(int socket, char *bytes, size_t size, int *descriptor)
{
    ancillary_t ancillary = {.space = {0}};
    struct iovec part = {.iov_len = size};
    part.iov_base = bytes;
    struct msghdr message = {
        .msg_iov = &part, .msg_iovlen = 1, .msg_control = &ancillary, .msg_controllen = CMSG_LEN(sizeof(int))};
    ssize_t received = recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (received > 0 && message.msg_controllen > 0 && ancillary.head.cmsg_type == SCM_RIGHTS) {
        drop(descriptor);
        memcpy(descriptor, ancillary.space + CMSG_LEN(0), sizeof *descriptor);
    }
    return received;
}

bool channel_fail(channel_t *channel, int failure)
{
    if (!channel->failure)
        channel->failure = failure == ECONNRESET ? EPIPE : failure;
    return false;
}

static bool is_usable(channel_t *channel)
{
    return channel->cancelled && *channel->cancelled ? channel_fail(channel, ECANCELED) : !channel->failure;
}

/* After a call on the socket has failed with errno: waits until it is worth making again. */
static bool await(channel_t *channel, short events)
{
    if (errno != EAGAIN && errno != EINTR)
        return channel_fail(channel, errno);
    for (nanos_t deadline = clock_now() + channel->patience; is_usable(channel);) {
        int wait = clock_wait_until(deadline);
        if (poll(&(struct pollfd){channel->fd, events, 0}, 1, MIN(wait, CANCEL_POLL_MILLISECONDS)) > 0)
            return true;
        if (wait == 0)
            channel_fail(channel, ETIMEDOUT);
    }
    return false;
}

static bool write_all(channel_t *channel, slice_t bytes, int descriptor)
{
    while (is_usable(channel) && bytes.size > 0) {
        ssize_t sent = send_with_descriptor(channel->fd, bytes, descriptor);
        if (sent < 0) {
            await(channel, POLLOUT);
            continue;
        }
        bytes = slice_after(bytes, (size_t)sent);
        descriptor = -1;
    }
    return !channel->failure;
}

static bool read_all(channel_t *channel, char *bytes, size_t size)
{
    for (size_t done = 0; is_usable(channel) && done < size;) {
        ssize_t received = receive_with_descriptor(channel->fd, bytes + done, size - done, &channel->descriptor);
        if (received > 0)
            done += (size_t)received;
        else if (received == 0)
            channel_fail(channel, EPIPE);
        else
            await(channel, POLLIN);
    }
    return !channel->failure;
}

static bool send_frame(channel_t *channel, frame_kind_t kind, slice_t content, int descriptor)
{
    if (channel->failure)
        return false;
    buffer_t frame = {0};
    frame_put(&frame, kind, content);
    bool is_sent = write_all(channel, buffer_slice(&frame), descriptor);
    buffer_free(&frame);
    if (channel->failure == EPIPE) { /* the other side may have said why before it closed */
        channel->failure = 0;
        if (channel_receive(channel))
            channel_fail(channel, EPIPE);
    }
    return is_sent;
}

bool channel_send(channel_t *channel, frame_kind_t kind, buffer_t *content, int descriptor)
{
    bool is_sent = send_frame(channel, kind, content ? buffer_slice(content) : SLICE(""), descriptor);
    if (content)
        buffer_free(content);
    return is_sent;
}

void channel_send_failure(channel_t *channel, const char *reason)
{
    buffer_t frame = {0};
    frame_put(&frame, FRAME_FAILED, slice_of(reason));
    send_with_descriptor(channel->fd, buffer_slice(&frame), -1);
    buffer_free(&frame);
}

bool channel_receive(channel_t *channel)
{
    frame_head_t head = {0};
    drop(&channel->descriptor);
    if (!read_all(channel, (char *)&head, sizeof head))
        return false;
    size_t size = le32toh(head.size);
    if (size > MAX_FRAME_SIZE)
        return channel_fail(channel, EPROTO);
    char *content = buffer_reserve(&channel->storage, size + 1);
    channel->kind = le32toh(head.kind);
    channel->content = (slice_t){content, size};
    return read_all(channel, content, size) && (channel->kind != FRAME_FAILED || channel_fail(channel, EREMOTE));
}

bool channel_expect(channel_t *channel, frame_kind_t kind)
{
    return channel_receive(channel) && (channel->kind == kind || channel_fail(channel, EPROTO));
}

static int write_cache(snapshot_pipe_t *pipe, slice_t bytes)
{
    channel_t *channel = container_of(pipe, channel_t, pipe);
    send_frame(channel, FRAME_CACHE, bytes, -1);
    return channel->failure;
}

static bool read_cache(snapshot_pipe_t *pipe, char *bytes, size_t size)
{
    channel_t *channel = container_of(pipe, channel_t, pipe);
    while (size > 0 && !channel->failure && channel->kind != FRAME_CACHE_END) {
        if (channel->kind != FRAME_CACHE || channel->content.size == 0) {
            if (channel_receive(channel) && channel->kind != FRAME_CACHE && channel->kind != FRAME_CACHE_END)
                channel_fail(channel, EPROTO);
            continue;
        }
        slice_t part = slice_first(channel->content, MIN(size, channel->content.size));
        bytes = slice_put(bytes, part);
        size -= part.size;
        channel->content = slice_after(channel->content, part.size);
    }
    return size == 0;
}

void channel_open(channel_t *channel, int fd, nanos_t patience)
{
    *channel = (channel_t){.fd = fd, .patience = patience, .pipe = {write_cache, read_cache}, .descriptor = -1};
}

int channel_detach(channel_t *channel)
{
    int fd = channel->fd;
    channel->fd = -1;
    channel_close(channel);
    return fd;
}

void channel_close(channel_t *channel)
{
    drop(&channel->fd);
    drop(&channel->descriptor);
    buffer_free(&channel->storage);
    channel->content = SLICE("");
}

void channel_explain(const channel_t *channel, const char *who, char *text, size_t size)
{
    if (channel->failure == EREMOTE)
        snprintf(text, size, "%s says: %.*s", who, SLICE_ARGS(channel->content));
    else if (channel->failure == ETIMEDOUT)
        snprintf(text, size, "%s has not answered for %d seconds", who, (int)(channel->patience / SECOND));
    else if (channel->failure == EPIPE)
        snprintf(text, size, "%s has ended", who);
    else if (channel->failure == ECANCELED)
        snprintf(text, size, "a stop was asked for");
    else if (channel->failure == EPROTO)
        snprintf(text, size, "%s does not follow the hand-over's protocol", who);
    else
        snprintf(text, size, "the hand-over with %s has failed: %s", who, strerror(channel->failure));
}
