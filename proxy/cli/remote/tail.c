/* crema tail. */
#include <stdio.h>
#include <unistd.h>

#include "proxy/base/memory.h"
#include "proxy/cli/remote/command.h"

enum { LONGEST_LINE = 1024 * 1024, PAUSE_STEP_MILLISECONDS = 10, LONGEST_PAUSE_MILLISECONDS = 1000 };

/* Each is the filter of GET /requests that has its name. */
static const flag_t flags[] = {
    {"--cache", "OUTCOME", .help = "hit, stale, revalidated, collapsed, miss, pass or local", .repeats = true},
    {"--reason", "CODE", .help = "why it was not cached, such as set-cookie", .repeats = true},
    {"--cause", "CAUSE", .help = "why it missed otherwise: new, expired, evicted, purged, vary-miss or request",
     .repeats = true},
    {"--status", "STATUS", .help = "such as 404 or 5xx", .repeats = true},
    {"--host", "HOST", .help = "such as example.com", .repeats = true},
    {"--route", "NAME", .help = "a route's name", .repeats = true},
    {"--prefix", "PATH", .help = "how the path begins, such as /blog/", .repeats = true},
    {0},
};

static void print_request(output_t *output, const json_t *request, arena_t *arena)
{
    const char *time = strchr(printable_member(request, "time", arena), 'T');
    const char *target = printable_member(request, "target", arena);
    const char *outcome = printable_member(request, "cache", arena);
    const char *detail = printable_member(request, "detail", arena);
    detail = *detail ? detail : printable_member(request, "cause", arena);
    buffer_printf(&output->text, "%s %-15s %3.0f %-11s %7s %9s  %s ", time ? time + 1 : "-",
                  printable_member(request, "client", arena), number_member(request, "status"),
                  *outcome ? outcome : "-", duration_text(number_member(request, "duration"), arena),
                  size_text(number_member(request, "bytes"), arena), printable_member(request, "method", arena));
    if (target[0] == '/')
        buffer_printf(&output->text, "%s://%s", printable_member(request, "scheme", arena),
                      printable_member(request, "host", arena));
    buffer_printf(&output->text, "%s%s%s%s\n", target, *detail ? "  " : "", detail,
                  json_is_false(json_object_get(request, "complete")) ? "  (cut short)" : "");
}

/* Returns false if it is no line of GET /requests. */
static bool print_line(invocation_t *invocation, slice_t line)
{
    arena_t arena = {0};
    json_t *json = json_loadb(line.data, line.size, JSON_ALLOW_NUL, NULL);
    bool is_notice = json_object_get(json, "dropped"), is_known = is_notice || json_object_get(json, "target");
    if (is_known && invocation->json)
        output_json(&invocation->output, line);
    else if (is_notice)
        buffer_printf(&invocation->output.text, "-- %.0f requests were dropped, since they came too fast to print\n",
                      number_member(json, "dropped"));
    else if (is_known)
        print_request(&invocation->output, json, &arena);
    json_decref(json);
    arena_free(&arena);
    return is_known;
}

/* Takes the whole lines out of `input`. Returns as `print_line` does. */
static bool print_lines(invocation_t *invocation, buffer_t *input)
{
    for (slice_t rest; rest = buffer_slice(input), memchr(rest.data, '\n', rest.size);) {
        slice_t line = slice_split(&rest, '\n');
        if (!print_line(invocation, line))
            return false;
        buffer_consume(input, line.size + 1);
    }
    return input->size <= LONGEST_LINE;
}

typedef enum { STREAM_ENDED, STREAM_CUT, STREAM_FOREIGN, OUTPUT_CLOSED } ending_t;

static ending_t print_stream(invocation_t *invocation, admin_call_t *call)
{
    buffer_t input = {0};
    slice_t data;
    status_t status;
    bool is_known = true;
    while (is_known && (status = call_read(call, &data)) == STATUS_SUCCESS && data.size) {
        buffer_append(&input, data);
        is_known = print_lines(invocation, &input);
        if (!output_flush(&invocation->output))
            break;
    }
    buffer_free(&input);
    if (!is_known)
        return STREAM_FOREIGN;
    if (status == STATUS_INTERRUPTED || invocation->output.error)
        return OUTPUT_CLOSED;
    return status == STATUS_SUCCESS ? STREAM_ENDED : STREAM_CUT;
}

/* A stream ends when crema stops and when it upgrades. Asking again tells which, and follows the new process. */
static status_t follow(invocation_t *invocation, slice_t target)
{
    admin_client_t *client = &invocation->client;
    admin_call_t call;
    status_t status = call_open(&call, client, target, SLICE(""));
    for (int pause = 0; status == STATUS_SUCCESS;
         pause = MIN(pause + PAUSE_STEP_MILLISECONDS, LONGEST_PAUSE_MILLISECONDS)) {
        ending_t ending = print_stream(invocation, &call);
        if (ending == STREAM_FOREIGN)
            status = client_fail_as_foreign(client);
        if (ending == STREAM_FOREIGN || ending == OUTPUT_CLOSED)
            break;
        call_close(&call);
        poll(NULL, 0, pause);
        status = call_open(&call, client, target, SLICE(""));
        if (status == STATUS_SUCCESS) {
            fputs("crema tail: connected again; some requests may be missing\n", stderr);
        } else if (status == STATUS_NO_ANSWER) {
            status = ending == STREAM_ENDED ? client_fail(client, STATUS_SUCCESS, "crema has stopped")
                                            : client_fail(client, status, "lost the connection to %s", client->address);
            break;
        }
    }
    call_close(&call);
    return status == STATUS_INTERRUPTED ? STATUS_SUCCESS : status;
}

static status_t run(invocation_t *invocation)
{
    slice_t target = SLICE("/requests");
    for (size_t i = 0; i < invocation->argument_count; i++) {
        const argument_t *argument = &invocation->arguments[i];
        target = target_with(target, argument->flag->name + strlen("--"), argument->value, &invocation->arena);
    }
    /* So `crema tail | head` ends without waiting for another request. */
    invocation->client.interrupts[0] = (struct pollfd){.fd = STDOUT_FILENO, .events = POLLERR};
    return follow(invocation, target);
}

const command_t tail_command = {"tail", NULL,
                                "Prints requests as they end, one a line, until it is interrupted or crema stops.\n"
                                "A request must pass every filter. Repeat one to allow several values.",
                                flags, run};
