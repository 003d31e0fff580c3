/* Takes the place of proxy/base/clock.c in the program that the tests run. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "proxy/base/clock.h"
#include "t/e2e/rig/shared_clock.h"

/* No thread sleeps longer than this, so each notices soon when the test moves the clock. */
enum { LONGEST_WAIT_MILLISECONDS = 4 };

static shared_clock_t *shared;

__attribute__((constructor)) static void map_clock(void)
{
    const char *path = getenv(SHARED_CLOCK_VARIABLE);
    int file = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    shared = mmap(NULL, sizeof *shared, PROT_READ, MAP_SHARED, file, 0);
    if (shared == MAP_FAILED) {
        fputs("This program is for the end-to-end tests, which name their clock in " SHARED_CLOCK_VARIABLE ".\n",
              stderr);
        _exit(EXIT_FAILURE);
    }
    close(file);
}

nanos_t clock_now(void)
{
    return shared_clock_now(shared);
}

nanos_t clock_wall(void)
{
    return clock_now() + shared->wall_offset;
}

int clock_wait_until(nanos_t deadline)
{
    return deadline <= clock_now() ? 0 : LONGEST_WAIT_MILLISECONDS;
}
