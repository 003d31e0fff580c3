#include "proxy/server/program.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "proxy/base/memory.h"

#define CHANNEL_VARIABLE "CREMA_HANDOVER_FD"
#define CHANNEL_TEXT "3"

enum { CHANNEL = 3 };

void program_init(program_t *program, char *const *arguments)
{
    const char *started = (const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
    started = started ? started : arguments[0];
    size_t used = *started != '/' && getcwd(program->path, sizeof program->path) ? strlen(program->path) : 0;
    snprintf(program->path + used, sizeof program->path - used, "%s%s", used ? "/" : "", started);
    program->arguments = arguments;
}

/* The caller frees the list. */
static char **environment_with_channel(void)
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **variables = memory_alloc((count + 2) * sizeof *variables);
    variables[0] = (char *)CHANNEL_VARIABLE "=" CHANNEL_TEXT;
    memcpy(variables + 1, environ, (count + 1) * sizeof *variables);
    return variables;
}

int program_spawn(const program_t *program, int channel, pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    posix_spawn_file_actions_init(&actions);
    char **variables = environment_with_channel();
    int failure = posix_spawn_file_actions_adddup2(&actions, channel, CHANNEL);
    if (!failure)
        failure = posix_spawn_file_actions_addclosefrom_np(&actions, CHANNEL + 1);
    if (!failure)
        failure = posix_spawn(pid, program->path, &actions, &attributes, program->arguments, variables);
    free(variables);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return failure;
}

int program_take_channel(void)
{
    const char *text = getenv(CHANNEL_VARIABLE);
    bool has_channel = text && strcmp(text, CHANNEL_TEXT) == 0 && fcntl(CHANNEL, F_SETFD, FD_CLOEXEC) == 0;
    unsetenv(CHANNEL_VARIABLE);
    return has_channel ? CHANNEL : -1;
}
