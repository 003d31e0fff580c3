/* crema purge. */
#include "conf/words.h"
#include "proxy/admin/json.h"
#include "proxy/base/memory.h"
#include "proxy/cli/remote/command.h"
#include "proxy/rules/target.h"

enum { FLAG_TAG, FLAG_PREFIX, FLAG_PATTERN, FLAG_HOST, FLAG_ALL, FLAG_SOFT };

static const flag_t flags[] = {
    [FLAG_TAG] = {"--tag", "TAG", .help = "every response with this tag", .repeats = true},
    [FLAG_PREFIX] = {"--prefix", "URL", .help = "every URL that begins so, such as https://example.com/blog/",
                     .repeats = true},
    [FLAG_PATTERN] = {"--pattern", "REGEX", .help = "every response whose path and query match, on any host",
                      .repeats = true},
    [FLAG_HOST] = {"--host", "HOST", .help = "every URL of this host", .repeats = true},
    [FLAG_ALL] = {"--all", .help = "everything"},
    [FLAG_SOFT] = {"--soft", .help = "mark the responses as stale instead of removing them"},
    {0},
};

/* The key of POST /purge for each flag. */
static const char *const keys[] = {[FLAG_TAG] = "tags",      [FLAG_PREFIX] = "prefixes", [FLAG_PATTERN] = "patterns",
                                   [FLAG_HOST] = "prefixes", [FLAG_ALL] = "all",         [FLAG_SOFT] = "soft"};

static void add_name(json_t *order, const char *key, slice_t name)
{
    if (!json_object_get(order, key))
        json_object_set_new(order, key, json_array());
    json_array_append_new(json_object_get(order, key), json_text(name));
}

static status_t add_argument(invocation_t *invocation, json_t *order, const argument_t *argument)
{
    const flag_t *flag = argument->flag;
    const char *key = flag ? keys[flag - flags] : "urls";
    slice_t host;
    if (flag && !flag->value)
        json_object_set_new(order, key, json_true());
    else if (flag != &flags[FLAG_HOST])
        add_name(order, key, slice_of(argument->value));
    else if (rules_normalise_host(slice_of(argument->value), false, &invocation->arena, &host))
        add_name(order, key, arena_join(&invocation->arena, SLICE("http://"), host, SLICE("/")));
    else
        return client_fail(&invocation->client, STATUS_USAGE, "--host: %s is not a host, such as example.com",
                           CONF_QUOTE(argument->value));
    return STATUS_SUCCESS;
}

static status_t write_order(invocation_t *invocation, slice_t *body)
{
    json_t *order = json_object();
    status_t status = STATUS_SUCCESS;
    for (size_t i = 0; i < invocation->argument_count && status == STATUS_SUCCESS; i++)
        status = add_argument(invocation, order, &invocation->arguments[i]);
    if (status == STATUS_SUCCESS && json_object_size(order) == (json_object_get(order, "soft") != NULL))
        status = client_fail(&invocation->client, STATUS_USAGE,
                             "there is nothing to purge; give URLs, --tag, --prefix, --pattern, --host or --all");
    size_t size = json_dumpb(order, NULL, 0, JSON_COMPACT);
    char *text = arena_alloc(&invocation->arena, size);
    *body = (slice_t){text, json_dumpb(order, text, size, JSON_COMPACT)};
    json_decref(order);
    return status;
}

static status_t run(invocation_t *invocation)
{
    slice_t body;
    admin_answer_t answer;
    status_t status = write_order(invocation, &body);
    if (status == STATUS_SUCCESS)
        status = client_ask(&invocation->client, SLICE("/purge"), body, "purged", &invocation->arena, &answer);
    if (status != STATUS_SUCCESS)
        return status;
    const char *message = printable_member(answer.json, "message", &invocation->arena);
    bool is_soft = json_is_true(json_object_get(answer.json, "soft"));
    bool is_everywhere = !json_is_false(json_object_get(answer.json, "propagated"));
    if (invocation->json)
        output_json(&invocation->output, answer.text);
    else
        buffer_printf(&invocation->output.text, "%s%s\n", *message ? message : "Purged.",
                      is_soft ? " The responses are kept, as stale." : "");
    json_decref(answer.json);
    return is_everywhere ? STATUS_SUCCESS : STATUS_NEGATIVE;
}

const command_t purge_command = {
    "purge", "[URL...]",
    "Removes responses from the cache: these URLs, and whatever the flags name. Flags may be repeated.\n"
    "The exit status is 1 if a restart could undo the purge, or it has not reached the rest of the fleet.",
    flags, run};
