/* This program's file and arguments, from which an upgrade starts the next process. */
#pragma once

#include <limits.h>
#include <sys/types.h>

typedef struct {
    /* Absolute, with its links left in, so that it leads to whatever is installed there later. */
    char path[PATH_MAX];
    char *const *arguments;
} program_t;

void program_init(program_t *program, char *const *arguments);
/* Starts it with the standard streams, `channel`, and no other descriptor. Returns 0 or an errno. */
int program_spawn(const program_t *program, int channel, pid_t *pid);
/* That channel in the new process, or -1 if no upgrade started it. Call it before any thread starts. */
int program_take_channel(void);
