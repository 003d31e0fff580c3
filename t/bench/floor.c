/* The least that an HTTP server can do: one read and one write for each request. It is the floor that the proxies are
 * held against, and their origin. `floor PORT` serves the objects of objects.h on loopback, and /count says how many.
 */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/date.h"
#include "t/bench/objects.h"

enum { MAX_EVENTS = 256, HEAD_ROOM = 320, LARGE_BODY = 1024 * 1024, MOST_UNSENT = 64 * 1024 };

typedef struct {
    int fd;
    bool is_blocked;
    uint64_t key, offset, size;
    slice_t head;
    char head_space[HEAD_ROOM];
} peer_t;

static int events;
static uint64_t served;

static char *put_lifetime(char *out, slice_t kind, time_t now)
{
    uint64_t expiry;
    if (slice_equal(kind, SLICE("c")))
        return slice_put(out, SLICE("max-age=3600"));
    if (slice_equal(kind, SLICE("t")))
        return slice_put(out, SLICE("max-age=3600\r\nSurrogate-Key: bulk"));
    if (kind.size && text_to_number(slice_after(kind, 1), &expiry) && expiry > (uint64_t)now)
        return text_put_number(slice_put(out, SLICE("max-age=")), expiry - now);
    return slice_put(out, SLICE("no-store"));
}

static char *put_date(char *out, time_t now)
{
    static time_t formatted_at;
    static char date[DATE_SIZE];
    if (now != formatted_at)
        date_put(date, formatted_at = now);
    return slice_put(out, (slice_t){date, sizeof date});
}

static void prepare(peer_t *peer, slice_t request)
{
    slice_split(&request, '/');
    slice_t path = slice_split(&request, ' '), kind = slice_split(&path, '/');
    char *out = slice_put(peer->head_space, SLICE("HTTP/1.1 200 OK\r\n"));
    peer->offset = 0;
    if (text_to_number(slice_split(&path, '/'), &peer->size) && text_to_number(path, &peer->key)) {
        time_t now = time(NULL);
        served++;
        out = put_date(slice_put(out, SLICE("Server: floor/1.0\r\nDate: ")), now);
        out = put_lifetime(slice_put(out, SLICE("\r\nContent-Type: application/json\r\nCache-Control: ")), kind, now);
        if (slice_equal(kind, SLICE("c"))) /* a validator would keep an expiring entry past its time */
            out = slice_put(text_put_number(slice_put(out, SLICE("\r\nETag: \"6b272e59-")), peer->key), SLICE("\""));
    } else {
        peer->size = 0;
        out = text_put_number(slice_put(out, SLICE("X-Count: ")), served);
    }
    out = slice_put(text_put_number(slice_put(out, SLICE("\r\nContent-Length: ")), peer->size), SLICE("\r\n\r\n"));
    peer->head = (slice_t){peer->head_space, out - peer->head_space};
}

static bool send_more(peer_t *peer)
{
    ssize_t sent = 0;
    while (sent >= 0 && (peer->head.size || peer->offset < peer->size)) {
        slice_t body = object_bytes(peer->key, peer->offset, peer->size - peer->offset);
        struct iovec parts[] = {{(void *)peer->head.data, peer->head.size}, {(void *)body.data, body.size}};
        sent = sendmsg(peer->fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, MSG_NOSIGNAL);
        size_t taken = MAX(sent, 0), of_head = MIN(taken, peer->head.size);
        peer->head = slice_after(peer->head, of_head);
        peer->offset += taken - of_head;
    }
    if (sent < 0 && errno != EAGAIN)
        return false;
    if (peer->is_blocked != (sent < 0))
        epoll_ctl(events, EPOLL_CTL_MOD, peer->fd, &(struct epoll_event){sent < 0 ? EPOLLOUT : EPOLLIN, {.ptr = peer}});
    peer->is_blocked = sent < 0;
    return true;
}

/* Every client here sends a request in one piece, and waits for its answer. */
static bool serve(peer_t *peer)
{
    if (!peer->is_blocked) {
        char request[4096];
        ssize_t size = recv(peer->fd, request, sizeof request, 0);
        if (size <= 0)
            return size < 0 && errno == EAGAIN;
        prepare(peer, (slice_t){request, size});
        /* Or thousands of stalled downloads would take all the memory that the kernel allows TCP. */
        if (peer->size > LARGE_BODY)
            setsockopt(peer->fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){MOST_UNSENT}, sizeof(int));
    }
    return send_more(peer);
}

static void accept_peer(int listener)
{
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    if (fd < 0)
        return;
    peer_t *peer = memory_zeroed(sizeof *peer);
    peer->fd = fd;
    epoll_ctl(events, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.ptr = peer}});
}

int main(int argc, char **argv)
{
    uint16_t port = argc == 2 ? strtoul(argv[1], NULL, 10) : 0;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int on = 1, listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (!port || bind(listener, (struct sockaddr *)&address, sizeof address) != 0 || listen(listener, 4096) != 0) {
        fputs("usage: floor PORT, where the port is free\n", stderr);
        return 1;
    }
    objects_init();
    events = epoll_create1(0);
    epoll_ctl(events, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {.ptr = NULL}});
    for (struct epoll_event ready[MAX_EVENTS];;) {
        for (int i = 0, count = epoll_wait(events, ready, MAX_EVENTS, -1); i < count; i++) {
            peer_t *peer = ready[i].data.ptr;
            if (!peer) {
                accept_peer(listener);
            } else if (!serve(peer)) {
                close(peer->fd);
                free(peer);
            }
        }
    }
}
