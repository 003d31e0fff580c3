#include "proxy/cli/remote/terminal.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "proxy/base/memory.h"

/* The alternate screen, with the cursor hidden. */
#define ENTER "\033[?1049h\033[?25l"
#define LEAVE "\033[?25h\033[?1049l"

enum { DEFAULT_ROWS = 24, DEFAULT_COLUMNS = 80 };

static void measure(terminal_t *terminal)
{
    struct winsize size = {0};
    ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    terminal->rows = size.ws_row ? size.ws_row : DEFAULT_ROWS;
    terminal->columns = size.ws_col ? size.ws_col : DEFAULT_COLUMNS;
}

static void send_now(terminal_t *terminal, slice_t sequence)
{
    buffer_append(&terminal->output->text, sequence);
    output_flush(terminal->output);
}

/* In the background, tcdrain stops the process until it is in the foreground, and it can be killed meanwhile. */
static void await_foreground(terminal_t *terminal)
{
    sigprocmask(SIG_UNBLOCK, &terminal->signals, NULL);
    tcdrain(STDIN_FILENO);
    sigprocmask(SIG_BLOCK, &terminal->signals, NULL);
}

static void set_up(terminal_t *terminal)
{
    struct termios modes = terminal->modes;
    modes.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    modes.c_iflag &= ~(tcflag_t)IXON;
    modes.c_cc[VMIN] = 1;
    modes.c_cc[VTIME] = 0;
    tcsetattr(STDIN_FILENO, TCSANOW, &modes);
    send_now(terminal, SLICE(ENTER));
}

static void take(terminal_t *terminal)
{
    await_foreground(terminal);
    tcgetattr(STDIN_FILENO, &terminal->modes);
    set_up(terminal);
}

static void give_back(terminal_t *terminal)
{
    send_now(terminal, SLICE(LEAVE));
    tcsetattr(STDIN_FILENO, TCSANOW, &terminal->modes);
    sigprocmask(SIG_UNBLOCK, &terminal->signals, NULL);
}

bool terminal_open(terminal_t *terminal, output_t *output)
{
    static const int signals[] = {SIGINT,  SIGTERM, SIGHUP,  SIGQUIT, SIGUSR1,
                                  SIGUSR2, SIGALRM, SIGTSTP, SIGCONT, SIGWINCH};
    const char *type = getenv("TERM");
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO) || (type && strcmp(type, "dumb") == 0))
        return false;
    *terminal = (terminal_t){.output = output};
    sigemptyset(&terminal->signals);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaddset(&terminal->signals, signals[i]);
    terminal->signal_fd = signalfd(-1, &terminal->signals, SFD_CLOEXEC);
    if (terminal->signal_fd < 0)
        return false;
    take(terminal);
    measure(terminal);
    return true;
}

void terminal_close(terminal_t *terminal)
{
    give_back(terminal);
    close(terminal->signal_fd);
}

static void obey(terminal_t *terminal, int signal)
{
    if (signal == SIGCONT) { /* after SIGSTOP, which gave no chance to give the terminal back */
        await_foreground(terminal);
        set_up(terminal);
    } else if (signal != SIGWINCH) {
        give_back(terminal);
        raise(signal);
        take(terminal);
    }
    measure(terminal);
}

int terminal_await(terminal_t *terminal, int milliseconds)
{
    struct pollfd watched[] = {{.fd = terminal->signal_fd, .events = POLLIN}, {.fd = STDIN_FILENO, .events = POLLIN}};
    if (poll(watched, COUNT_OF(watched), milliseconds) <= 0)
        return TERMINAL_TIMEOUT;
    struct signalfd_siginfo signal;
    if (watched[0].revents && read(terminal->signal_fd, &signal, sizeof signal) == sizeof signal) {
        obey(terminal, (int)signal.ssi_signo);
        return TERMINAL_REDRAW;
    }
    unsigned char key;
    return read(STDIN_FILENO, &key, 1) == 1 ? key : TERMINAL_GONE;
}

void terminal_begin_row(terminal_t *terminal, size_t row)
{
    buffer_printf(&terminal->output->text, "\033[%zu;1H\033[2K", row + 1);
}

void terminal_write(terminal_t *terminal, size_t *column, const char *text, bool is_inverse)
{
    size_t room = terminal->columns - *column, size = MIN(strlen(text), room);
    bool is_cut = size > 0 && text[size];
    buffer_printf(&terminal->output->text, "%s%.*s%s%s", is_inverse ? "\033[7m" : "", (int)(size - is_cut), text,
                  is_cut ? ">" : "", is_inverse ? "\033[0m" : "");
    *column += size;
}
