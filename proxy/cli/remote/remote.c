#include "proxy/cli/remote/remote.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>

#include "conf/admin.h"
#include "conf/words.h"
#include "proxy/base/memory.h"
#include "proxy/cli/remote/command.h"

#define DEFAULT_ADDRESS "127.0.0.1:8081"

static const command_t *const commands[] = {&top_command, &tail_command, &advice_command, &explain_command,
                                            &purge_command};

enum { FLAG_ADMIN, FLAG_CONFIG, FLAG_TOKEN_FILE, FLAG_JSON, FLAG_HELP, COMMON_FLAGS };

static const flag_t common_flags[COMMON_FLAGS + 1] = {
    [FLAG_ADMIN] = {"--admin", "ADDR", .help = "the admin listener (default: the file's, or " DEFAULT_ADDRESS ")"},
    [FLAG_CONFIG] = {"--config", "FILE", .help = "take the address and the token from this configuration",
                     .letter = "-c"},
    [FLAG_TOKEN_FILE] = {"--token-file", "FILE", .help = "take the token from this file"},
    [FLAG_JSON] = {"--json", .help = "print the answer as JSON"},
    [FLAG_HELP] = {"--help", .help = "print this", .letter = "-h"},
};

typedef struct {
    const command_t *command;
    invocation_t *invocation;
    char **words;                     /* those still to be read, ended by NULL */
    const char *common[COMMON_FLAGS]; /* each one's value, or NULL if it is not given */
} parser_t;

static const command_t *find_command(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(word, commands[i]->name) == 0)
            return commands[i];
    return NULL;
}

bool remote_is_command(const char *word)
{
    return find_command(word) != NULL;
}

static void print_flags(output_t *output, const flag_t *flags)
{
    for (const flag_t *flag = flags; flag->name; flag++) {
        char names[64];
        snprintf(names, sizeof names, "%s%s%s %s", flag->letter ? flag->letter : "", flag->letter ? ", " : "",
                 flag->name, flag->value ? flag->value : "");
        buffer_printf(&output->text, "  %-21s%s\n", names, flag->help);
    }
}

static status_t print_help(const command_t *command, output_t *output)
{
    buffer_printf(&output->text, "Usage: crema %s [FLAGS]%s%s\n\n%s\n\n", command->name, command->operands ? " " : "",
                  command->operands ? command->operands : "", command->description);
    print_flags(output, command->flags);
    print_flags(output, common_flags);
    buffer_printf(&output->text,
                  "\nExit status: 0 success, 1 a negative answer, 2 bad usage, 3 no answer, 4 refused.\n");
    return STATUS_SUCCESS;
}

static const flag_t *find_flag(const flag_t *flags, conf_guess_t *guess)
{
    for (const flag_t *flag = flags; flag->name; flag++) {
        if (strcmp(guess->typed, flag->name) == 0 || (flag->letter && strcmp(guess->typed, flag->letter) == 0))
            return flag;
        conf_guess_offer(guess, flag->name);
    }
    return NULL;
}

static bool is_given(const parser_t *parser, const flag_t *flag)
{
    for (size_t i = 0; i < parser->invocation->argument_count; i++)
        if (parser->invocation->arguments[i].flag == flag)
            return true;
    return false;
}

static void add_argument(invocation_t *invocation, const flag_t *flag, const char *value)
{
    invocation->arguments[invocation->argument_count++] = (argument_t){flag, value};
}

static status_t take_flag(parser_t *parser, const char *word)
{
    admin_client_t *client = &parser->invocation->client;
    const char *equals = strchrnul(word, '='), *value = *equals ? equals + 1 : NULL;
    conf_guess_t guess = {.typed = arena_printf(&parser->invocation->arena, "%.*s", (int)(equals - word), word).data};
    const flag_t *own = find_flag(parser->command->flags, &guess), *flag = own ? own : find_flag(common_flags, &guess);
    if (!flag)
        return client_fail(client, STATUS_USAGE, "unknown flag %s; %s", CONF_QUOTE(guess.typed),
                           conf_guess_mend(&guess));
    if (!flag->value && value)
        return client_fail(client, STATUS_USAGE, "%s takes no value", flag->name);
    if (flag->value && !value && *parser->words && strncmp(*parser->words, "--", 2) != 0)
        value = *parser->words++;
    if (flag->value && (!value || !*value))
        return client_fail(client, STATUS_USAGE, "%s needs a value, as in %s %s", flag->name, flag->name, flag->value);
    if (flag->value && !flag->repeats && (own ? is_given(parser, flag) : parser->common[flag - common_flags] != NULL))
        return client_fail(client, STATUS_USAGE, "%s is given twice", flag->name);
    if (own)
        add_argument(parser->invocation, flag, value);
    else
        parser->common[flag - common_flags] = value ? value : "";
    return STATUS_SUCCESS;
}

static status_t take_operand(parser_t *parser, const char *word)
{
    if (!parser->command->operands)
        return client_fail(&parser->invocation->client, STATUS_USAGE, "unexpected argument %s; see crema %s --help",
                           CONF_QUOTE(word), parser->command->name);
    add_argument(parser->invocation, NULL, word);
    return STATUS_SUCCESS;
}

static status_t parse(parser_t *parser)
{
    status_t status = STATUS_SUCCESS;
    for (bool takes_flags = true; *parser->words && status == STATUS_SUCCESS;) {
        const char *word = *parser->words++;
        if (takes_flags && strcmp(word, "--") == 0)
            takes_flags = false;
        else
            status = takes_flags && word[0] == '-' ? take_flag(parser, word) : take_operand(parser, word);
    }
    return status;
}

static status_t find_server(const char *const *flags, conf_pool_t *pool, admin_client_t *client)
{
    conf_error_t error;
    conf_admin_t admin = {.address.text = DEFAULT_ADDRESS};
    if ((flags[FLAG_CONFIG] && !conf_load_admin(flags[FLAG_CONFIG], pool, &admin, &error)) ||
        (flags[FLAG_TOKEN_FILE] && !(admin.token = conf_load_token(flags[FLAG_TOKEN_FILE], pool, &error))))
        return client_fail(client, STATUS_USAGE, "%s", error.message);
    client->token = admin.token;
    return client_set_address(client, flags[FLAG_ADMIN] ? flags[FLAG_ADMIN] : admin.address.text);
}

static status_t run(parser_t *parser, conf_pool_t *pool)
{
    invocation_t *invocation = parser->invocation;
    status_t status = parse(parser);
    if (parser->common[FLAG_HELP] && status == STATUS_SUCCESS)
        return print_help(parser->command, &invocation->output);
    invocation->json = parser->common[FLAG_JSON] != NULL;
    if (status == STATUS_SUCCESS)
        status = find_server(parser->common, pool, &invocation->client);
    return status == STATUS_SUCCESS ? parser->command->run(invocation) : status;
}

int remote_main(int argc, char **argv)
{
    signal(SIGPIPE, SIG_IGN);
    conf_pool_t *pool = conf_pool_create();
    invocation_t invocation = {.arguments = conf_pool_alloc(pool, (size_t)argc * sizeof(argument_t))};
    status_t status = run(&(parser_t){find_command(argv[0]), &invocation, argv + 1, {NULL}}, pool);
    const char *error = invocation.client.error;
    if (!output_flush(&invocation.output) && invocation.output.error != EPIPE)
        status = client_fail(&invocation.client, STATUS_NEGATIVE, "cannot write the answer: %s",
                             strerror(invocation.output.error));
    if (*error)
        fprintf(stderr, "crema %s: %s\n", argv[0], printable(slice_of(error), &invocation.arena));
    client_free(&invocation.client);
    arena_free(&invocation.arena);
    conf_pool_destroy(pool);
    return (int)status;
}
