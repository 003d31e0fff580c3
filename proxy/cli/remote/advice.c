/* crema advice. */
#include "proxy/admin/json.h"
#include "proxy/cli/remote/command.h"

static void print_advice(output_t *output, const json_t *advice, arena_t *arena)
{
    double percent = 100 * number_member(advice, "share");
    buffer_printf(&output->text, "%s", printable_member(advice, "code", arena));
    if (percent > 0)
        buffer_printf(&output->text, ": %.*f%% of recent requests", percent < 10, percent);
    buffer_append(&output->text, SLICE("\n"));
    output_paragraph(output, "  ", printable_member(advice, "message", arena));
    output_paragraph(output, "  Risk: ", printable_member(advice, "risk", arena));
    const json_t *examples = json_object_get(advice, "examples");
    for (size_t i = 0; i < json_array_size(examples); i++)
        buffer_printf(&output->text, "  %-10s%s\n", i == 0 ? "Examples:" : "",
                      printable(json_slice(json_array_get(examples, i)), arena));
    slice_t yaml = json_slice(json_object_get(advice, "yaml")); /* the message says where it goes */
    buffer_append(&output->text, yaml.size ? SLICE("\n") : SLICE(""));
    output_lines(output, "    ", yaml, arena);
}

static void print_all(output_t *output, const json_t *list, arena_t *arena)
{
    if (json_array_size(list) == 0)
        buffer_printf(&output->text, "There is no advice from recent traffic.\n");
    for (size_t i = 0; i < json_array_size(list); i++) {
        buffer_append(&output->text, i > 0 ? SLICE("\n") : SLICE(""));
        print_advice(output, json_array_get(list, i), arena);
    }
}

static status_t run(invocation_t *invocation)
{
    admin_answer_t answer;
    status_t status =
        client_ask(&invocation->client, SLICE("/advice"), SLICE(""), "advice", &invocation->arena, &answer);
    if (status != STATUS_SUCCESS)
        return status;
    if (invocation->json)
        output_json(&invocation->output, answer.text);
    else
        print_all(&invocation->output, json_object_get(answer.json, "advice"), &invocation->arena);
    json_decref(answer.json);
    return STATUS_SUCCESS;
}

static const flag_t flags[] = {{0}};

const command_t advice_command = {
    "advice", NULL,
    "Says which changes to the configuration would help most, going by recent traffic.\n"
    "Each finding has the share of requests that it concerns, its risk, and the YAML to paste.",
    flags, run};
