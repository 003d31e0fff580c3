/* The only source of time. The end-to-end tests link their own version of this file's functions. */
#pragma once

#include "store/base/nanos.h"

/* Never steps, and counts on while the machine is suspended, as the age of a response does. */
nanos_t clock_now(void);
/* Since 1970. Only for dates in headers, logs and files. */
nanos_t clock_wall(void);
/* How many milliseconds a thread may sleep in order to wake by `deadline`. */
int clock_wait_until(nanos_t deadline);
