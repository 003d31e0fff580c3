#include <stdio.h>

#include "proxy/base/memory.h"
#include "proxy/cli/demo/demo.h"
#include "proxy/cli/remote/remote.h"
#include "proxy/cli/simulate.h"
#include "proxy/server/control.h"

enum { EXIT_USAGE = 2 };

static int fail(const conf_error_t *error, int status)
{
    fprintf(stderr, "%s\n", error->message);
    return status;
}

static void print_warnings(const conf_t *conf)
{
    for (size_t i = 0; i < conf->warnings->count; i++)
        fprintf(stderr, "warning: %s\n", conf->warnings->messages[i]);
}

/* Written out, a configuration may pass a limit on files, or show a folder's name that is not UTF-8. */
static void warn_unless_loadable(const char *text)
{
    conf_error_t error;
    conf_t *again = conf_load_text(text, strlen(text), &(conf_flags_t){.config = "output"}, &error);
    if (!again)
        fprintf(stderr, "warning: crema could not load what it has printed: %s\n", error.message);
    conf_release(again);
}

static int print(const conf_flags_t *flags)
{
    conf_error_t error;
    conf_t *conf = conf_load(flags, &error);
    if (!conf)
        return fail(&error, EXIT_FAILURE);
    bool is_written = fputs(conf->printed, stdout) != EOF && fflush(stdout) == 0;
    if (!is_written)
        perror("cannot write the configuration");
    print_warnings(conf);
    warn_unless_loadable(conf->printed);
    conf_release(conf);
    return is_written ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int check(const conf_flags_t *flags)
{
    conf_error_t error;
    conf_t *conf = conf_load(flags, &error);
    settings_t *settings = conf ? settings_create(conf, NULL, &error) : NULL;
    if (!settings)
        return fail(&error, EXIT_FAILURE);
    print_warnings(conf);
    settings_release(&settings);
    printf("%s is valid\n", flags->config ? flags->config : "The configuration");
    return EXIT_SUCCESS;
}

static int serve(const conf_flags_t *flags, demo_t *demo, char *const *arguments)
{
    conf_error_t error;
    program_t program;
    takeover_t takeover;
    control_hold_signals();
    program_init(&program, arguments);
    takeover_init(&takeover, program_take_channel());
    conf_t *conf = conf_load(flags, &error);
    server_t *server = conf ? server_create(flags, conf, &program, &takeover, &error) : NULL;
    bool has_started = server && server_start(server, &error) && (!demo || demo_start(demo, server, &error));
    if (has_started)
        control_run(server);
    demo_stop(demo);
    server_destroy(server);
    takeover_end(&takeover, has_started ? NULL : &error);
    return has_started ? EXIT_SUCCESS : fail(&error, EXIT_FAILURE);
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "simulate") == 0)
        return simulate_main(argc - 1, argv + 1);
    if (argc > 1 && remote_is_command(argv[1]))
        return remote_main(argc - 1, argv + 1);
    conf_flags_t flags;
    conf_error_t error;
    if (!conf_flags_parse(argc, argv, &flags, &error))
        return fail(&error, EXIT_USAGE);
    if (flags.help || flags.version) {
        fputs(flags.help ? conf_flags_help : "crema " CREMA_VERSION "\n", stdout);
        return EXIT_SUCCESS;
    }
    if (flags.print)
        return print(&flags);
    demo_t *demo = flags.demo ? demo_create(&flags, &error) : NULL;
    if (flags.demo && !demo)
        return fail(&error, EXIT_FAILURE);
    int status = flags.check ? check(&flags) : serve(&flags, demo, argv);
    demo_destroy(demo);
    return status;
}
