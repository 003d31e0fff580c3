#include "proxy/net/stream.h"

#include <assert.h>
#include <errno.h>
#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/base/memory.h"
#include "proxy/base/transit.h"
#include "store/base/units.h"

#define SHORTAGE_TIME (5 * SECOND)

enum {
    TLS_RECORD_SIZE = 16 * 1024,
    /* The most that is encrypted before it is offered to the socket. */
    TLS_BATCH_SIZE = 4 * TLS_RECORD_SIZE,
    /* Only a peer that keeps asking for TLS replies and never reads them gets this far. */
    TLS_MAX_UNSENT = 4 * TLS_BATCH_SIZE,
    /* Copying this much into one piece costs less than having the kernel walk a list of parts. */
    SMALL_WRITE_SIZE = 4096,
    LEAST_USEFUL_ROOM = 4096,
    /* A kernel that is short of memory shrinks its buffers, so its answer is not relied on for more than this. */
    MOST_TRUSTED_ROOM = 256 * 1024,
    /* Once it has been seen to be short, only this much, unless the peer has taken more than any buffer holds. */
    ROOM_IN_SHORTAGE = 6 * 1024,
    PROOF_OF_READING = 16 * 1024 * 1024,
    /* The kernel counts its own bookkeeping against a socket's buffer, so this part of the free space is left to it. */
    KERNEL_OVERHEAD_DIVISOR = 8,
    /* What OpenSSL keeps while it has input that has not been read. */
    TLS_INPUT_MEMORY = 20 * 1024,
};

static stream_result_t receive(stream_t *stream, char *space, size_t limit, size_t *size)
{
    if (stream->unread.size) {
        *size = MIN(limit, stream->unread.size);
        slice_put(space, slice_first(buffer_slice(&stream->unread), *size));
        buffer_consume(&stream->unread, *size);
        return STREAM_OK;
    }
    ssize_t count = recv(stream->watch.fd, space, limit, 0);
    if (count < 0)
        return errno == EAGAIN || errno == EINTR ? STREAM_AGAIN : STREAM_FAILED;
    *size = (size_t)count;
    return count ? STREAM_OK : STREAM_ENDED;
}

static ssize_t send_parts(int fd, const slice_t *parts, size_t count, size_t total)
{
    if (count == 1)
        return send(fd, parts[0].data, total, MSG_NOSIGNAL);
    if (total <= SMALL_WRITE_SIZE) {
        char joined[SMALL_WRITE_SIZE];
        char *out = joined;
        for (size_t i = 0; i < count; i++)
            out = slice_put(out, parts[i]);
        return send(fd, joined, total, MSG_NOSIGNAL);
    }
    struct iovec vectors[STREAM_MAX_PARTS];
    for (size_t i = 0; i < count; i++)
        vectors[i] = (struct iovec){(void *)parts[i].data, parts[i].size};
    return sendmsg(fd, &(struct msghdr){.msg_iov = vectors, .msg_iovlen = count}, MSG_NOSIGNAL);
}

/* Until then the kernel is taken to be short of memory for sockets, and to refuse bytes that a buffer has room for. */
static _Thread_local nanos_t shortage_ends_at;

/* Sets `send_buffer_size`. Only a shortage makes the kernel lower that. */
static bool inspect_send_buffer(stream_t *stream, uint64_t *used)
{
    uint32_t memory[SK_MEMINFO_VARS];
    socklen_t size = sizeof memory;
    if (getsockopt(stream->watch.fd, SOL_SOCKET, SO_MEMINFO, memory, &size) != 0)
        return false;
    if (memory[SK_MEMINFO_SNDBUF] < stream->send_buffer_size)
        shortage_ends_at = loop_now(stream->loop) + SHORTAGE_TIME;
    stream->send_buffer_size = memory[SK_MEMINFO_SNDBUF];
    *used = MAX(memory[SK_MEMINFO_WMEM_QUEUED], memory[SK_MEMINFO_WMEM_ALLOC]);
    return true;
}

static size_t transmit(stream_t *stream, const slice_t *parts, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += parts[i].size;
    if (total == 0)
        return 0;
    ssize_t result = send_parts(stream->watch.fd, parts, count, total);
    if (result < 0 && errno != EAGAIN && errno != EINTR) {
        stream->broken = true;
        return 0;
    }
    size_t sent = (size_t)MAX(result, 0);
    stream->written += sent;
    if (sent < total) {
        if (stream->room_ends_at > stream->written) /* it had said that there was room */
            inspect_send_buffer(stream, &(uint64_t){0});
        stream->room_ends_at = 0;
        watch_await_write(&stream->watch);
    }
    return sent;
}

static void flush_records(stream_t *stream)
{
    slice_t records = buffer_slice(&stream->unsent);
    if (!records.size || stream_is_blocked(stream))
        return;
    buffer_consume(&stream->unsent, transmit(stream, &records, 1));
    buffer_shrink(&stream->unsent);
}

static int on_tls_read(BIO *bio, char *space, size_t limit, size_t *size)
{
    stream_result_t result = receive(BIO_get_data(bio), space, limit, size);
    BIO_clear_retry_flags(bio);
    if (result == STREAM_AGAIN)
        BIO_set_retry_read(bio);
    return result == STREAM_OK;
}

static int on_tls_write(BIO *bio, const char *bytes, size_t size, size_t *taken)
{
    stream_t *stream = BIO_get_data(bio);
    if (stream->unsent.size > TLS_MAX_UNSENT)
        return 0;
    buffer_hold(&stream->unsent, (slice_t){bytes, size});
    *taken = size;
    return 1;
}

static long on_tls_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static BIO_METHOD *tls_transport;

static void create_tls_transport(void)
{
    tls_transport = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "crema stream");
    BIO_meth_set_read_ex(tls_transport, on_tls_read);
    BIO_meth_set_write_ex(tls_transport, on_tls_write);
    BIO_meth_set_ctrl(tls_transport, on_tls_control);
}

void stream_start_tls(stream_t *stream, SSL *tls)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_tls_transport);
    stream->tls = tls;
    BIO *bio = BIO_new(tls_transport);
    if (!bio)
        return; /* the handshake fails */
    BIO_set_data(bio, stream);
    BIO_set_init(bio, 1);
    SSL_set_bio(tls, bio, bio);
    SSL_set_read_ahead(tls, 1);
    SSL_set_mode(tls, SSL_MODE_RELEASE_BUFFERS);
}

/* OpenSSL's error queue must be empty before each call, so it is emptied after each failure. */
static stream_result_t tls_failure(stream_t *stream, int returned)
{
    int error = SSL_get_error(stream->tls, returned);
    if (error == SSL_ERROR_WANT_READ)
        return STREAM_AGAIN;
    stream->tls_error = ERR_peek_error();
    ERR_clear_error();
    return error == SSL_ERROR_ZERO_RETURN ? STREAM_ENDED : STREAM_FAILED;
}

static bool has_input_above_socket(const stream_t *stream)
{
    return stream->unread.size || (stream->tls && SSL_has_pending(stream->tls));
}

static void reread_if_due(stream_t *stream)
{
    if (stream->watch.reading && has_input_above_socket(stream))
        loop_defer(stream->loop, &stream->reread);
}

stream_result_t stream_handshake(stream_t *stream)
{
    ERR_clear_error();
    int returned = SSL_do_handshake(stream->tls);
    stream_result_t result = returned == 1 ? STREAM_OK : tls_failure(stream, returned);
    flush_records(stream);
    if (result == STREAM_OK)
        reread_if_due(stream);
    return result == STREAM_ENDED ? STREAM_FAILED : result;
}

bool stream_chose_http2(const stream_t *stream)
{
    const unsigned char *name;
    unsigned size;
    SSL_get0_alpn_selected(stream->tls, &name, &size);
    return slice_equal((slice_t){(const char *)name, size}, SLICE("h2"));
}

static void count_tls_input(stream_t *stream, bool is_held)
{
    if (is_held != stream->holds_tls_input)
        (is_held ? transit_add : transit_remove)(TLS_INPUT_MEMORY);
    stream->holds_tls_input = is_held;
}

static stream_result_t decrypt(stream_t *stream, char *space, size_t limit, size_t *size)
{
    stream_result_t result = STREAM_OK;
    *size = 0;
    while (result == STREAM_OK && *size < limit && (*size == 0 || has_input_above_socket(stream))) {
        size_t count = 0;
        if (!SSL_read_ex(stream->tls, space + *size, limit - *size, &count))
            result = tls_failure(stream, 0);
        *size += count;
    }
    flush_records(stream);
    count_tls_input(stream, SSL_has_pending(stream->tls));
    /* If the stream's end came right after these bytes, the next read reports it, but the socket will not be readable
     * for it. */
    if (*size && result != STREAM_OK && result != STREAM_AGAIN)
        loop_defer(stream->loop, &stream->reread);
    return *size ? STREAM_OK : result;
}

stream_result_t stream_read(stream_t *stream, size_t limit, slice_t *bytes)
{
    char *space = loop_scratch(stream->loop);
    *bytes = (slice_t){space, 0};
    stream_result_t result =
        (stream->tls ? decrypt : receive)(stream, space, MIN(limit, LOOP_SCRATCH_SIZE), &bytes->size);
    if (result == STREAM_OK)
        reread_if_due(stream);
    return result;
}

void stream_unread(stream_t *stream, slice_t bytes)
{
    assert(!stream->tls && !stream->unread.size);
    buffer_hold(&stream->unread, bytes);
    reread_if_due(stream);
}

void stream_want_read(stream_t *stream, bool on)
{
    if (stream->watch.reading == on)
        return;
    watch_read(&stream->watch, on);
    if (on && (stream->tls || stream->unread.size))
        loop_defer(stream->loop, &stream->reread);
}

static void encrypt_record(stream_t *stream, slice_t plain)
{
    size_t count;
    if (!SSL_write_ex(stream->tls, plain.data, plain.size, &count)) {
        ERR_clear_error();
        stream->broken = true;
    }
}

/* Sends the records so far, unless the socket has room for one more with them. */
static void make_room_for_record(stream_t *stream)
{
    if (stream->unsent.size < TLS_BATCH_SIZE && stream_room(stream, TLS_RECORD_SIZE) == TLS_RECORD_SIZE)
        return;
    flush_records(stream);
    stream_block_if_full(stream);
}

/* Small parts share a record, and a whole record's worth is encrypted from where it lies. */
static size_t encrypt(stream_t *stream, const slice_t *parts, size_t count)
{
    char record[TLS_RECORD_SIZE];
    size_t filled = 0, taken = 0;
    for (size_t i = 0; i < count; i++) {
        for (slice_t rest = parts[i]; rest.size && !stream_is_blocked(stream) && !stream->broken;) {
            slice_t piece = slice_first(rest, MIN(rest.size, sizeof record - filled));
            rest = slice_after(rest, piece.size);
            taken += piece.size;
            if (piece.size < sizeof record) {
                filled = (size_t)(slice_put(record + filled, piece) - record);
                if (filled < sizeof record)
                    continue;
                piece = (slice_t){record, filled};
                filled = 0;
            }
            encrypt_record(stream, piece);
            make_room_for_record(stream);
        }
    }
    if (filled)
        encrypt_record(stream, (slice_t){record, filled});
    flush_records(stream);
    return taken;
}

bool stream_write(stream_t *stream, const slice_t *parts, size_t count, size_t *taken)
{
    assert(count <= STREAM_MAX_PARTS);
    *taken = 0;
    if (!stream->broken && !stream_is_blocked(stream))
        *taken = (stream->tls ? encrypt : transmit)(stream, parts, count);
    return !stream->broken;
}

void stream_await_write(stream_t *stream)
{
    watch_await_write(&stream->watch);
}

/* SIOCOUTQ asks for the bytes that are not acknowledged, and SIOCOUTQNSD for those that are not even sent. */
static uint64_t queued_in_kernel(const stream_t *stream, unsigned long question)
{
    int size;
    return ioctl(stream->watch.fd, question, &size) == 0 ? (uint64_t)size : 0;
}

static uint64_t room_in_kernel(stream_t *stream)
{
    uint64_t used;
    if (!inspect_send_buffer(stream, &used))
        return TLS_BATCH_SIZE; /* some sandboxes do not say */
    uint64_t room = minus_or_zero(stream->send_buffer_size, used);
    room = MIN(room - room / KERNEL_OVERHEAD_DIVISOR, MOST_TRUSTED_ROOM);
    if (!stream->unsent_limit)
        return room;
    uint64_t unsent = used ? queued_in_kernel(stream, SIOCOUTQNSD) : 0;
    return MIN(room, minus_or_zero(stream->unsent_limit, unsent));
}

size_t stream_room(stream_t *stream, size_t wanted)
{
    if (stream_is_blocked(stream))
        return 0;
    if (loop_now(stream->loop) < shortage_ends_at && stream->written < PROOF_OF_READING)
        wanted = MIN(wanted, ROOM_IN_SHORTAGE);
    uint64_t taken = stream->written + stream->unsent.size + stream->batched;
    if (stream->room_ends_at < taken + wanted)
        stream->room_ends_at = stream->written + room_in_kernel(stream);
    return MIN(minus_or_zero(stream->room_ends_at, taken), wanted);
}

void stream_block_if_full(stream_t *stream)
{
    if (stream_room(stream, LEAST_USEFUL_ROOM) < LEAST_USEFUL_ROOM)
        watch_await_write(&stream->watch);
}

bool stream_is_moving(stream_t *stream)
{
    uint64_t before = stream->delivered;
    stream->delivered = stream->written - queued_in_kernel(stream, SIOCOUTQ);
    return stream->delivered != before;
}

bool stream_has_backlog(const stream_t *stream)
{
    return stream->unsent.size || queued_in_kernel(stream, SIOCOUTQNSD) > 1; /* a FIN counts as one */
}

static void on_watch_readable(watch_t *watch)
{
    stream_t *stream = container_of(watch, stream_t, watch);
    list_remove(&stream->reread.link);
    stream->on_readable(stream);
}

static void on_reread(task_t *task)
{
    stream_t *stream = container_of(task, stream_t, reread);
    if (stream->watch.reading)
        stream->on_readable(stream);
}

static void on_watch_writable(watch_t *watch)
{
    stream_t *stream = container_of(watch, stream_t, watch);
    flush_records(stream);
    if (!stream_is_blocked(stream))
        stream->on_writable(stream);
}

void stream_open(stream_t *stream, loop_t *loop, int fd)
{
    stream->loop = loop;
    stream->reread.run = on_reread;
    stream->watch.on_readable = on_watch_readable;
    stream->watch.on_writable = on_watch_writable;
    watch_open(&stream->watch, loop, fd);
}

void stream_shutdown(stream_t *stream)
{
    if (stream->tls && SSL_is_init_finished(stream->tls)) {
        SSL_shutdown(stream->tls);
        ERR_clear_error();
        flush_records(stream);
    }
    shutdown(stream->watch.fd, SHUT_WR);
}

void stream_reset_on_close(stream_t *stream)
{
    struct linger at_once = {.l_onoff = 1, .l_linger = 0};
    setsockopt(stream->watch.fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

void stream_limit_unsent(stream_t *stream, int size)
{
    stream->unsent_limit = (size_t)size;
    stream->room_ends_at = 0;
    setsockopt(stream->watch.fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &size, sizeof size);
}

void stream_probe_when_idle(stream_t *stream)
{
    enum { IDLE_SECONDS = 30, INTERVAL_SECONDS = 10, PROBES = 3 };
    int fd = stream->watch.fd;
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){IDLE_SECONDS}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){INTERVAL_SECONDS}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &(int){PROBES}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
}

void stream_close(stream_t *stream)
{
    loop_cancel(stream->loop, &stream->reread);
    count_tls_input(stream, false);
    SSL_free(stream->tls);
    stream->tls = NULL;
    buffer_free(&stream->unread);
    buffer_free(&stream->unsent);
    watch_close(&stream->watch);
}
