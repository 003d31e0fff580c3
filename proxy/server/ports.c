#include "proxy/server/ports.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <uv.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"

/* A crema that was told to stop just before this one started may need a moment to close its ports. */
enum { BIND_ATTEMPTS = 50, BIND_PAUSE_MILLISECONDS = 10 };

typedef struct inherited_socket {
    int fd;
    ino_t inode;
    address_t address;
    uint64_t flags;
    bool is_dual_stack;
    bool serves_v4, serves_v6; /* a listener of that family has it */
} inherited_t;

static int option_of(int fd, int level, int name)
{
    int value;
    socklen_t size = sizeof value;
    return getsockopt(fd, level, name, &value, &size) == 0 ? value : -1;
}

bool ports_inherit(ports_t *ports, int fd, uint64_t flags)
{
    inherited_t socket = {.fd = fd, .flags = flags, .is_dual_stack = option_of(fd, IPPROTO_IPV6, IPV6_V6ONLY) == 0};
    socklen_t size = sizeof socket.address;
    struct stat facts = {0};
    bool is_usable = option_of(fd, SOL_SOCKET, SO_ACCEPTCONN) > 0 && getsockname(fd, &socket.address.any, &size) == 0 &&
                     socket.address.any.sa_family != AF_UNIX && fstat(fd, &facts) == 0;
    bool is_new = is_usable;
    socket.inode = facts.st_ino;
    for (size_t i = 0; i < ports->inherited_count; i++)
        is_new &= ports->inherited[i].inode != socket.inode;
    if (!is_new) {
        close(fd);
        return is_usable;
    }
    ports->inherited = memory_resize(ports->inherited, (ports->inherited_count + 1) * sizeof socket);
    ports->inherited[ports->inherited_count++] = socket;
    return true;
}

static in_port_t port_of(const address_t *address)
{
    return address->any.sa_family == AF_INET ? address->v4.sin_port : address->v6.sin6_port;
}

static bool is_wildcard(const address_t *address)
{
    return address->any.sa_family == AF_INET ? address->v4.sin_addr.s_addr == htonl(INADDR_ANY)
                                             : IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

/* systemd's `ListenStream=80` is one socket for every address of both families. */
static bool has_host(const inherited_t *socket, const address_t *wanted)
{
    const address_t *bound = &socket->address;
    if (bound->any.sa_family == AF_INET)
        return wanted->any.sa_family == AF_INET && bound->v4.sin_addr.s_addr == wanted->v4.sin_addr.s_addr;
    if (wanted->any.sa_family == AF_INET6)
        return memcmp(&bound->v6.sin6_addr, &wanted->v6.sin6_addr, sizeof bound->v6.sin6_addr) == 0;
    return socket->is_dual_stack && is_wildcard(bound) && is_wildcard(wanted);
}

/* A listener that asks for any port keeps the one that it had in the predecessor. */
static void adopt_matching(ports_t *ports, size_t index)
{
    listener_t *listener = &ports->listeners[index];
    const address_t wanted = listener->address;
    for (size_t i = 0; i < ports->inherited_count; i++) {
        inherited_t *socket = &ports->inherited[i];
        bool *is_taken = wanted.any.sa_family == AF_INET ? &socket->serves_v4 : &socket->serves_v6;
        in_port_t port = port_of(&listener->address);
        bool has_port = port ? port == port_of(&socket->address) : socket->flags == ports->flags[index];
        int copy = !*is_taken && has_port && has_host(socket, &wanted) ? fcntl(socket->fd, F_DUPFD_CLOEXEC, 0) : -1;
        if (copy < 0)
            continue;
        *is_taken = true;
        ports->flags[index] |= socket->flags & SOCKET_FROM_SYSTEMD;
        listener_adopt(listener, copy);
    }
}

/* As when an upgrade moves a listener from 127.0.0.1:80 to 0.0.0.0:80. */
static bool predecessor_has_port(const ports_t *ports, const address_t *address)
{
    for (size_t i = 0; i < ports->inherited_count; i++) {
        const inherited_t *socket = &ports->inherited[i];
        if (port_of(&socket->address) == port_of(address) && socket->address.any.sa_family == address->any.sa_family &&
            !socket->serves_v4 && !socket->serves_v6)
            return true;
    }
    return false;
}

/* The kernel does not tell of this, since the earlier ones may not listen yet. */
static bool clashes_with_earlier(const ports_t *ports, size_t index)
{
    const address_t *own = &ports->listeners[index].address;
    for (size_t i = 0; i < index && !(ports->flags[index] & SOCKET_FROM_SYSTEMD); i++) {
        const address_t *other = &ports->listeners[i].address;
        if (own->any.sa_family == other->any.sa_family && port_of(own) == port_of(other) &&
            (is_wildcard(own) || is_wildcard(other) || has_host(&(inherited_t){.address = *other}, own)))
            return true;
    }
    return false;
}

/* Workers for which there is no further socket share those that there are. Returns 0 or an errno. */
static int reserve(ports_t *ports, size_t index, size_t workers)
{
    listener_t *listener = &ports->listeners[index];
    if (clashes_with_earlier(ports, index))
        return EADDRINUSE;
    if (listener->held_count > 0) {
        if (!(ports->flags[index] & SOCKET_FROM_SYSTEMD))
            listener_reserve(listener, workers, true);
        return 0;
    }
    int failure = listener_reserve(listener, workers, predecessor_has_port(ports, &listener->address));
    for (int i = 1; failure == EADDRINUSE && i < BIND_ATTEMPTS; i++) {
        uv_sleep(BIND_PAUSE_MILLISECONDS);
        failure = listener_reserve(listener, workers, false);
    }
    return failure;
}

static const conf_address_t *address_of(const conf_t *conf, size_t index)
{
    return index < conf->listen.count ? &conf->listen.items[index].address : &conf->admin.address;
}

static size_t workers_of(const conf_t *conf, size_t index)
{
    return index < conf->listen.count ? conf->threads : 1;
}

/* The flag overrides the file, and drops every listener but the first. */
static const char *setting_of(const conf_t *conf, const conf_flags_t *flags, size_t index)
{
    if (index == conf->listen.count)
        return flags->admin ? "--admin" : "--admin or `admin.address`";
    if (flags->listen)
        return "--listen";
    return conf->listen.count > 1 ? "`listen`" : "--listen or `listen`";
}

static bool check(int failure, const conf_t *conf, const conf_flags_t *flags, size_t index, conf_error_t *error)
{
    const conf_address_t *address = address_of(conf, index);
    const char *setting = setting_of(conf, flags, index);
    if (failure == EADDRINUSE)
        conf_error_at(
            error, conf->file, address->mark,
            "cannot listen on %s: the address is already in use; stop what uses it, or choose another with %s",
            address->text, setting);
    else if (failure == EACCES)
        conf_error_at(error, conf->file, address->mark,
                      "cannot listen on %s: %s; give crema CAP_NET_BIND_SERVICE, or choose a port from 1024 up with %s",
                      address->text, strerror(failure), setting);
    else if (failure)
        conf_error_at(error, conf->file, address->mark, "cannot listen on %s: %s; choose another address with %s",
                      address->text, strerror(failure), setting);
    return !failure;
}

/* It keeps those of systemd's that no listener wants, since a successor may. */
static void close_inherited(ports_t *ports)
{
    size_t kept = 0;
    for (size_t i = 0; i < ports->inherited_count; i++) {
        const inherited_t socket = ports->inherited[i];
        if (socket.serves_v4 || socket.serves_v6 || !(socket.flags & SOCKET_FROM_SYSTEMD)) {
            close(socket.fd);
            continue;
        }
        char address[ADDRESS_TEXT_SIZE];
        address_format(&socket.address.any, address);
        log_warn("systemd's socket on %s is not served; name that address in `listen` or `admin.address`", address);
        ports->inherited[kept++] = socket;
    }
    ports->inherited_count = kept;
}

bool ports_reserve(ports_t *ports, const conf_t *conf, const conf_flags_t *flags, connection_count_t *connections,
                   conf_error_t *error)
{
    ports->count = conf->listen.count + 1;
    ports->listeners = memory_zeroed(ports->count * sizeof *ports->listeners);
    ports->flags = memory_zeroed(ports->count * sizeof *ports->flags);
    for (size_t i = 0; i < conf->listen.count; i++) {
        const conf_listener_t *listen = &conf->listen.items[i];
        ports->listeners[i] = (listener_t){.secure = listen->tls.count > 0,
                                           .proxy_protocol = listen->proxy_protocol,
                                           .index = i,
                                           .count = connections};
    }
    for (size_t i = 0; i < ports->count; i++) {
        const conf_address_t *address = address_of(conf, i);
        memcpy(&ports->listeners[i].address, &address->socket, sizeof(address_t));
        ports->flags[i] = (i == conf->listen.count ? SOCKET_ADMIN : 0) | (address->port ? 0 : SOCKET_ANY_PORT);
        adopt_matching(ports, i);
    }
    for (size_t i = 0; i < ports->count; i++)
        if (!check(reserve(ports, i, workers_of(conf, i)), conf, flags, i, error))
            return false;
    close_inherited(ports);
    return true;
}

bool ports_open(ports_t *ports, const conf_t *conf, const conf_flags_t *flags, conf_error_t *error)
{
    for (size_t i = 0; i < ports->count; i++)
        if (!check(listener_open(&ports->listeners[i], workers_of(conf, i)), conf, flags, i, error))
            return false;
    return true;
}

bool ports_visit(const ports_t *ports, bool (*visit)(void *context, int fd, uint64_t flags), void *context)
{
    for (size_t i = 0; i < ports->count; i++)
        for (size_t j = 0; j < ports->listeners[i].held_count; j++)
            if (!visit(context, ports->listeners[i].held[j], ports->flags[i]))
                return false;
    for (size_t i = 0; i < ports->inherited_count; i++)
        if (!visit(context, ports->inherited[i].fd, ports->inherited[i].flags))
            return false;
    return true;
}

void ports_let_go(ports_t *ports)
{
    for (size_t i = 0; i < ports->count; i++)
        listener_let_go(&ports->listeners[i]);
    while (ports->inherited_count > 0)
        close(ports->inherited[--ports->inherited_count].fd);
}

void ports_free(ports_t *ports)
{
    ports_let_go(ports);
    for (size_t i = 0; i < ports->count; i++)
        listener_free(&ports->listeners[i]);
    free(ports->listeners);
    free(ports->flags);
    free(ports->inherited);
}
