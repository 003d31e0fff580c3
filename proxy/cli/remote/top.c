/* crema top. */
#include "proxy/report/top.h"

#include <unistd.h>

#include "conf/words.h"
#include "proxy/admin/json.h"
#include "proxy/base/memory.h"
#include "proxy/cli/remote/command.h"
#include "proxy/cli/remote/terminal.h"

#define ROW "%11s  %s"

enum { REFRESH_MILLISECONDS = 1000, HEADER_ROWS = 3, FOOTER_ROWS = 1, END_OF_FILE = 4 };
enum { FLAG_BY, FLAG_LIMIT, FLAG_ONCE };

static const flag_t flags[] = {
    [FLAG_BY] = {"--by", "MEASURE", .help = TOP_MEASURE_NAMES " (default: misses)"},
    [FLAG_LIMIT] = {"--limit", "N", .help = "at most this many URLs, up to 100 (default: 20, or what fits)"},
    [FLAG_ONCE] = {"--once", .help = "print once, even in a terminal"},
    {0},
};

typedef struct {
    admin_client_t *client;
    top_measure_t measure;
    const char *limit; /* or NULL */
    arena_t arena;     /* holds the answer */
    admin_answer_t answer;
} view_t;

static void forget(view_t *view)
{
    json_decref(view->answer.json);
    view->answer = (admin_answer_t){0};
    arena_free(&view->arena);
}

static status_t ask(view_t *view)
{
    forget(view);
    slice_t target = target_with(SLICE("/top"), "by", top_measures[view->measure].name, &view->arena);
    if (view->limit)
        target = target_with(target, "limit", view->limit, &view->arena);
    return client_ask(view->client, target, SLICE(""), "urls", &view->arena, &view->answer);
}

static const char *count_text(top_measure_t measure, const json_t *row, arena_t *arena)
{
    double count = number_member(row, "count");
    if (measure == TOP_BYTES)
        return size_text(count, arena);
    return measure == TOP_ORIGIN_TIME ? duration_text(count, arena) : arena_printf(arena, "%.0f", count).data;
}

static void print_table(view_t *view, output_t *output)
{
    const json_t *rows = json_object_get(view->answer.json, "urls");
    buffer_printf(&output->text, ROW "\n", top_measures[view->measure].name, "URL");
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        buffer_printf(&output->text, ROW "\n", count_text(view->measure, row, &view->arena),
                      printable_member(row, "url", &view->arena));
    }
}

static void draw_tabs(const view_t *view, terminal_t *terminal, arena_t *arena)
{
    size_t column = 0;
    for (top_measure_t measure = 0; measure < TOP_MEASURE_COUNT; measure++)
        terminal_write(terminal, &column, arena_printf(arena, " %s ", top_measures[measure].name).data,
                       measure == view->measure);
    const char *where = arena_printf(arena, "  the last 5 minutes on %s", view->client->address).data;
    terminal_write(terminal, &column, where, false);
}

static const char *row_text(const view_t *view, size_t index, arena_t *arena)
{
    const json_t *row = json_array_get(json_object_get(view->answer.json, "urls"), index);
    if (row)
        return arena_printf(arena, ROW, count_text(view->measure, row, arena),
                            printable_ascii(json_slice(json_object_get(row, "url")), arena))
            .data;
    if (index > 0)
        return "";
    return view->answer.json ? "Nothing yet." : printable_ascii(slice_of(view->client->error), arena);
}

static void draw(const view_t *view, terminal_t *terminal)
{
    arena_t arena = {0};
    for (size_t row = 0; row < terminal->rows; row++) {
        const char *text = "";
        terminal_begin_row(terminal, row);
        if (row == 0)
            draw_tabs(view, terminal, &arena);
        else if (row == HEADER_ROWS - 1)
            text = arena_printf(&arena, ROW, top_measures[view->measure].name, "URL").data;
        else if (row > HEADER_ROWS && row == terminal->rows - FOOTER_ROWS)
            text = "m misses  h hits  b bytes  o origin time  Tab next  q quit";
        else if (row >= HEADER_ROWS)
            text = row_text(view, row - HEADER_ROWS, &arena);
        terminal_write(terminal, &(size_t){0}, text, false);
    }
    output_flush(terminal->output);
    arena_free(&arena);
}

static top_measure_t measure_for_key(top_measure_t present, int key)
{
    for (top_measure_t measure = 0; measure < TOP_MEASURE_COUNT; measure++)
        if (key == top_measures[measure].name[0] || key == '1' + (int)measure)
            return measure;
    return key == '\t' ? (present + 1) % TOP_MEASURE_COUNT : present;
}

static bool quits(int key)
{
    return key == 'q' || key == 'Q' || key == END_OF_FILE || key == TERMINAL_GONE;
}

/* A key or a signal interrupts a request, so a server that hangs cannot hold the terminal. */
static void run_screen(view_t *view, terminal_t *terminal)
{
    admin_client_t *client = view->client;
    client->interrupts[0] = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};
    client->interrupts[1] = (struct pollfd){.fd = terminal->signal_fd, .events = POLLIN};
    view->limit = view->limit ? view->limit : "100";
    for (int key = TERMINAL_REDRAW; !quits(key); key = terminal_await(terminal, REFRESH_MILLISECONDS)) {
        if (key == TERMINAL_REDRAW)
            draw(view, terminal);
        view->measure = measure_for_key(view->measure, key);
        if (ask(view) != STATUS_INTERRUPTED)
            draw(view, terminal);
    }
    client->error[0] = '\0';
}

static status_t run(invocation_t *invocation)
{
    view_t view = {.client = &invocation->client, .measure = TOP_MISSES};
    bool is_once = invocation->json;
    for (const argument_t *each = invocation->arguments; each < invocation->arguments + invocation->argument_count;
         each++) {
        is_once |= each->flag == &flags[FLAG_ONCE];
        if (each->flag == &flags[FLAG_LIMIT])
            view.limit = each->value;
        if (each->flag == &flags[FLAG_BY] &&
            (view.measure = top_measure_named(slice_of(each->value))) == TOP_MEASURE_COUNT)
            return client_fail(view.client, STATUS_USAGE, "--by: %s is unknown; use " TOP_MEASURE_NAMES,
                               CONF_QUOTE(each->value));
    }
    terminal_t terminal;
    status_t status = ask(&view);
    if (status == STATUS_SUCCESS && !is_once && terminal_open(&terminal, &invocation->output)) {
        run_screen(&view, &terminal);
        terminal_close(&terminal);
    } else if (status == STATUS_SUCCESS && invocation->json) {
        output_json(&invocation->output, view.answer.text);
    } else if (status == STATUS_SUCCESS) {
        print_table(&view, &invocation->output);
    }
    forget(&view);
    return status;
}

const command_t top_command = {
    "top", NULL,
    "Shows the URLs with the most misses, hits, bytes or origin time in the last five minutes.\n"
    "In a terminal it is a live screen, where m, h, b, o or Tab picks the measure and q quits.\n"
    "In a pipe, or with --json, it prints once.",
    flags, run};
