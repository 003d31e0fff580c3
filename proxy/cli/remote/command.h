/* What each command is made of, and what it is given to work with. */
#pragma once

#include "proxy/cli/remote/admin_client.h"
#include "proxy/cli/remote/output.h"

typedef struct {
    const char *name;
    const char *value; /* what --help calls its value; NULL if it takes none */
    const char *help;
    const char *letter; /* another name, or NULL */
    bool repeats;
} flag_t;

/* A flag with its value, or an operand. */
typedef struct {
    const flag_t *flag; /* NULL for an operand */
    const char *value;
} argument_t;

typedef struct {
    admin_client_t client;
    bool json;
    argument_t *arguments; /* in their order, without the flags that every command has */
    size_t argument_count;
    arena_t arena; /* lasts until the command ends */
    output_t output;
} invocation_t;

typedef struct {
    const char *name;
    const char *operands; /* as --help shows them; NULL if it takes none */
    const char *description;
    const flag_t *flags; /* ended by one without a name */
    /* Leaves what went wrong in the client's `error`. */
    status_t (*run)(invocation_t *invocation);
} command_t;

extern const command_t top_command, tail_command, advice_command, explain_command, purge_command;
