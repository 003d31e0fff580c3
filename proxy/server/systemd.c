#include "proxy/server/systemd.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <uv.h>

#include "proxy/base/log.h"

enum { MOST_SOCKETS = 4096, NOTICE_SIZE = 128 };

static long number_in(const char *variable)
{
    const char *text = getenv(variable);
    char *end = NULL;
    long number = text ? strtol(text, &end, 10) : 0;
    return end && !*end ? number : 0;
}

int systemd_take_socket_count(void)
{
    long count = number_in("LISTEN_PID") == getpid() ? number_in("LISTEN_FDS") : 0;
    unsetenv("LISTEN_PID");
    unsetenv("LISTEN_FDS");
    unsetenv("LISTEN_FDNAMES");
    return count > 0 && count <= MOST_SOCKETS ? (int)count : 0;
}

bool systemd_is_watching(void)
{
    const char *name = getenv("NOTIFY_SOCKET");
    return name && *name;
}

/* A name that starts with @ is in the abstract namespace. Returns 0 or an errno. */
static int send_notice(const char *name, const char *notice)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = strlen(name);
    if (size > sizeof address.sun_path)
        return ENAMETOOLONG;
    memcpy(address.sun_path, name, size);
    if (*name == '@')
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){.tv_sec = 1}, sizeof(struct timeval));
    socklen_t address_size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size);
    int failure =
        sendto(fd, notice, strlen(notice), MSG_NOSIGNAL, (struct sockaddr *)&address, address_size) < 0 ? errno : 0;
    close(fd);
    return failure;
}

void systemd_notify(const char *format, ...)
{
    const char *name = getenv("NOTIFY_SOCKET");
    if (!name || !*name)
        return;
    char notice[NOTICE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(notice, sizeof notice, format, arguments);
    va_end(arguments);
    int failure = send_notice(name, notice);
    if (failure)
        log_warn("cannot notify systemd at %s (NOTIFY_SOCKET): %s", name, strerror(failure));
}

void systemd_notify_reloading(void)
{
    systemd_notify("RELOADING=1\nMONOTONIC_USEC=%" PRIu64, uv_hrtime() / 1000);
}
