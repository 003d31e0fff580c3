/* A terminal that a command takes over for a live screen.
 *
 * While it is taken, the signals that would end or stop the process are blocked, and come as events. For each, the
 * terminal is given back, the signal has its usual effect, and if the process goes on the terminal is taken again. */
#pragma once

#include <signal.h>
#include <termios.h>

#include "proxy/cli/remote/output.h"

enum { TERMINAL_TIMEOUT = -1, TERMINAL_REDRAW = -2, TERMINAL_GONE = -3 };

typedef struct {
    output_t *output;
    struct termios modes; /* as they were */
    sigset_t signals;
    int signal_fd; /* readable, as standard input is, when `terminal_await` would not wait */
    size_t rows, columns;
} terminal_t;

/* Returns false, having done nothing, unless standard input and output are a terminal that can move its cursor. */
bool terminal_open(terminal_t *terminal, output_t *output);
void terminal_close(terminal_t *terminal);
/* Returns a key's byte, or one of the events above. */
int terminal_await(terminal_t *terminal, int milliseconds);

/* Begins a row, counted from 0, by emptying it. */
void terminal_begin_row(terminal_t *terminal, size_t row);
/* Adds printable ASCII, as far as it fits. `column` is where it begins, and moves on. */
void terminal_write(terminal_t *terminal, size_t *column, const char *text, bool is_inverse);
