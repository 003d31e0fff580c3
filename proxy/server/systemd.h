/* The two protocols of systemd that crema speaks: sd_notify(3) and sd_listen_fds(3). */
#pragma once

#include <stdbool.h>

enum { SYSTEMD_FIRST_SOCKET = 3 };

/* How many descriptors were passed to this process, from SYSTEMD_FIRST_SOCKET on. Call it before any thread starts: it
 * takes their variables out of the environment. */
int systemd_take_socket_count(void);

/* Whether there is anyone to notify. If not, the rest do nothing. Any thread may call them. */
bool systemd_is_watching(void);
/* Takes lines such as "READY=1". */
__attribute__((format(printf, 1, 2))) void systemd_notify(const char *format, ...);
void systemd_notify_reloading(void);
