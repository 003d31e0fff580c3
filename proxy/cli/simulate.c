#include "proxy/cli/simulate.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conf/units.h"
#include "policy/replay.h"
#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/cli/trace_summary.h"

enum {
    EXIT_USAGE = 2,
    MAX_SIZES = 64,
    MAX_SIZE_TEXT = 64,
    REPORTED_LINES = 10,
    LINES_PER_PROGRESS_CHECK = 4096,
    PROGRESS_INTERVAL = 200 * 1000 * 1000,
};

#define POLICY_NAMES "w-tinylfu, w-tinylfu-classic, s3-fifo, clock or lru"
#define GOAL_NAMES "balanced, requests or bytes"

static const char help[] =
    "Usage: crema simulate --trace FILE --memory SIZE,... [FLAGS]\n"
    "\n"
    "Replays requests through crema's eviction policies and prints their hit ratios.\n"
    "\n"
    "  --trace FILE       one request a line, or - for standard input; it may be gzip\n"
    "  --memory SIZE,...  the cache sizes to try, such as 64MiB,1GiB\n"
    "  --policy NAME,...  " POLICY_NAMES " (default: all)\n"
    "  --optimize GOAL    " GOAL_NAMES " (default: balanced)\n"
    "  --columns NAME,... what a table's columns are, such as time,key,size or -,url,status,size\n"
    "  --doorkeeper       put a doorkeeper in front of the sketch\n"
    "  --json             print one JSON object a line\n"
    "\n"
    "The formats are \"KEY SIZE\", \"TIME KEY SIZE\", CSV or TSV with a header, one JSON object a line, the\n"
    "Common or Combined log of nginx, Apache or crema, and the logs of HAProxy, Squid, Envoy, CloudFront,\n"
    "IIS, S3 and AWS's load balancers.\n";

typedef struct {
    const char *path;
    uint64_t sizes[MAX_SIZES];
    policy_kind_t kinds[POLICY_KIND_COUNT];
    size_t size_count, kind_count;
    policy_options_t options;
    table_t columns; /* with a width of 0 unless given */
    bool json, help;
} plan_t;

typedef struct {
    replay_t *replay;
    tally_t hits;
} run_t;

typedef struct {
    const plan_t *plan;
    /* Each size for the first kind, then for the next. */
    run_t runs[POLICY_KIND_COUNT * MAX_SIZES];
    size_t run_count;
    tally_t all;
    trace_summary_t summary;
    bool on_terminal, progress_shown;
    nanos_t progress_due;
    trace_t trace;
} simulation_t;

static bool add_size(plan_t *plan, slice_t word)
{
    char text[MAX_SIZE_TEXT];
    uint64_t size = 0;
    snprintf(text, sizeof(text), "%.*s", SLICE_ARGS(word));
    if (word.size >= sizeof(text) || !(text_to_number(word, &size) || conf_parse_size(text, &size)) || size == 0)
        return simulate_complain("--memory: \"%s\" is not a size above zero; write one like 5000 or 64MiB", text);
    if (plan->size_count == MAX_SIZES)
        return simulate_complain("--memory takes at most %d sizes", MAX_SIZES);
    plan->sizes[plan->size_count++] = size;
    return true;
}

static bool add_kind(plan_t *plan, slice_t word)
{
    policy_kind_t kind;
    if (!policy_kind_from_name(word.data, word.size, &kind))
        return simulate_complain("--policy: \"%.*s\" is unknown; use " POLICY_NAMES, SLICE_ARGS(word));
    for (size_t i = 0; i < plan->kind_count; i++)
        if (plan->kinds[i] == kind)
            return true;
    plan->kinds[plan->kind_count++] = kind;
    return true;
}

static bool add_each(plan_t *plan, const char *list, bool (*add)(plan_t *plan, slice_t word))
{
    slice_t rest = slice_of(list);
    do {
        if (!add(plan, text_trim(slice_split(&rest, ','))))
            return false;
    } while (rest.size);
    return true;
}

static bool take_flag(plan_t *plan, int flag, const char *written)
{
    switch (flag) {
    case 't':
        if (plan->path)
            return simulate_complain("--trace takes one file; pipe several into --trace -");
        plan->path = optarg;
        return true;
    case 'm':
        return add_each(plan, optarg, add_size);
    case 'p':
        return add_each(plan, optarg, add_kind);
    case 'o':
        return policy_goal_from_name(optarg, strlen(optarg), &plan->options.optimize) ||
               simulate_complain("--optimize: \"%s\" is unknown; use " GOAL_NAMES, optarg);
    case 'c':
        return table_read_header(&plan->columns, slice_of(optarg)) == HEADER_WHOLE ||
               simulate_complain("--columns: name a key or a url, and a size, as in time,key,size");
    case 'd':
        return plan->options.doorkeeper = true;
    case 'j':
        return plan->json = true;
    case 'h':
        return plan->help = true;
    case ':':
        return simulate_complain("%s needs a value", written);
    default:
        return simulate_complain("%s is not a flag; see crema simulate --help", written);
    }
}

static bool read_flags(int argc, char **argv, plan_t *plan)
{
    static const struct option flags[] = {
        {"trace", required_argument, NULL, 't'},
        {"memory", required_argument, NULL, 'm'},
        {"policy", required_argument, NULL, 'p'},
        {"optimize", required_argument, NULL, 'o'},
        {"doorkeeper", no_argument, NULL, 'd'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {"columns", required_argument, NULL, 'c'},
        {0},
    };
    optind = 0;
    for (int flag, next = 1; (flag = getopt_long(argc, argv, "+:h", flags, NULL)) != -1; next = optind)
        if (!take_flag(plan, flag, argv[next]))
            return false;
    if (!plan->kind_count)
        for (policy_kind_t kind = 0; kind < POLICY_KIND_COUNT; kind++)
            plan->kinds[plan->kind_count++] = kind;
    return optind == argc || simulate_complain("\"%s\" follows no flag; see crema simulate --help", argv[optind]);
}

static bool start_runs(simulation_t *simulation)
{
    const plan_t *plan = simulation->plan;
    for (size_t i = 0; i < plan->kind_count * plan->size_count; i++) {
        policy_options_t options = plan->options;
        options.kind = plan->kinds[i / plan->size_count];
        options.capacity = plan->sizes[i % plan->size_count];
        simulation->runs[simulation->run_count++].replay = replay_create(&options);
        if (!simulation->runs[i].replay)
            return simulate_complain("out of memory");
    }
    return true;
}

static void clear_progress(simulation_t *simulation)
{
    if (simulation->progress_shown)
        fputs("\r\033[K", stderr);
    simulation->progress_shown = false;
}

static void show_progress(simulation_t *simulation)
{
    if (!simulation->on_terminal || simulation->trace.line_number % LINES_PER_PROGRESS_CHECK ||
        clock_now() < simulation->progress_due)
        return;
    simulation->progress_due = clock_now() + PROGRESS_INTERVAL;
    simulation->progress_shown = true;
    fprintf(stderr, "\rReplayed %.0f requests", simulation->all.requests);
    FILE *file = simulation->trace.lines.source.file;
    struct stat status;
    if (fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0)
        fprintf(stderr, " (%.0f%%)", 100 * (double)ftello(file) / (double)status.st_size);
}

static bool replay_everywhere(simulation_t *simulation, trace_request_t request)
{
    tally_add(&simulation->all, request.size);
    for (run_t *run = simulation->runs; run < simulation->runs + simulation->run_count; run++) {
        replay_result_t result = replay_request(run->replay, request.hash, request.size);
        if (result == REPLAY_OUT_OF_MEMORY)
            return false;
        if (result == REPLAY_HIT)
            tally_add(&run->hits, request.size);
    }
    return true;
}

static bool replay_lines(simulation_t *simulation)
{
    trace_summary_t *summary = &simulation->summary;
    trace_request_t request = {0};
    bool fits = true;
    for (trace_result_t result; fits && (result = trace_next(&simulation->trace, &request)) != TRACE_END;) {
        trace_summary_add(summary, &simulation->trace, result, request);
        if (result == TRACE_UNREADABLE && summary->unreadable <= REPORTED_LINES) {
            clear_progress(simulation);
            simulate_complain("%s: cannot read line %" PRIu64, summary->name, simulation->trace.line_number);
        }
        if (result == TRACE_REQUEST)
            fits = replay_everywhere(simulation, request);
        show_progress(simulation);
    }
    clear_progress(simulation);
    return fits || simulate_complain("out of memory; try fewer sizes or policies at a time");
}

static bool replay_file(simulation_t *simulation, FILE *file, const char *name)
{
    const plan_t *plan = simulation->plan;
    simulation->summary.name = name;
    if (plan->columns.width)
        trace_start_table(&simulation->trace, file, &plan->columns);
    else
        trace_start(&simulation->trace, file);
    bool replayed = replay_lines(simulation) && trace_summary_print(&simulation->summary, &simulation->trace);
    trace_finish(&simulation->trace);
    return replayed;
}

static bool replay_path(simulation_t *simulation)
{
    const char *path = simulation->plan->path;
    if (strcmp(path, "-") == 0)
        return replay_file(simulation, stdin, "standard input");
    FILE *file = fopen(path, "rbe");
    if (!file)
        return simulate_complain("cannot open %s: %s", path, strerror(errno));
    bool replayed = replay_file(simulation, file, path);
    fclose(file);
    return replayed;
}

static void print_json(const simulation_t *simulation)
{
    const plan_t *plan = simulation->plan;
    for (size_t i = 0; i < simulation->run_count; i++) {
        tally_t ratio = tally_ratio(simulation->runs[i].hits, simulation->all);
        printf("{\"policy\": \"%s\", \"memory\": %" PRIu64 ", \"hit_ratio\": %.6g, \"byte_hit_ratio\": %.6g}\n",
               policy_kind_name(plan->kinds[i / plan->size_count]), plan->sizes[i % plan->size_count], ratio.requests,
               ratio.bytes);
    }
}

static void print_table(const simulation_t *simulation)
{
    const plan_t *plan = simulation->plan;
    char size[CONF_UNIT_TEXT_SIZE];
    printf("Hit ratio / byte hit ratio over %.0f requests\n\n%-17s", simulation->all.requests, "policy");
    for (size_t i = 0; i < plan->size_count; i++)
        printf("%19s", conf_format_size(plan->sizes[i], size));
    const run_t *run = simulation->runs;
    for (size_t row = 0; row < plan->kind_count; row++) {
        printf("\n%-17s", policy_kind_name(plan->kinds[row]));
        for (size_t column = 0; column < plan->size_count; column++) {
            tally_t ratio = tally_ratio(run++->hits, simulation->all);
            printf("%9.2f%% /%6.2f%%", 100 * ratio.requests, 100 * ratio.bytes);
        }
    }
    putchar('\n');
}

static bool simulate(const plan_t *plan)
{
    simulation_t *simulation = memory_zeroed(sizeof(*simulation));
    simulation->plan = plan;
    simulation->on_terminal = isatty(STDERR_FILENO);
    bool replayed = start_runs(simulation) && replay_path(simulation);
    if (replayed)
        (plan->json ? print_json : print_table)(simulation);
    for (size_t i = 0; i < simulation->run_count; i++)
        replay_destroy(simulation->runs[i].replay);
    free(simulation);
    return replayed;
}

int simulate_main(int argc, char **argv)
{
    plan_t plan = {0};
    if (!read_flags(argc, argv, &plan))
        return EXIT_USAGE;
    if (plan.help) {
        fputs(help, stdout);
    } else if (!plan.path || !plan.size_count) {
        simulate_complain("give both --trace FILE and --memory SIZE; see crema simulate --help");
        return EXIT_USAGE;
    } else if (!simulate(&plan)) {
        return EXIT_FAILURE;
    }
    bool written = fflush(stdout) == 0 || simulate_complain("cannot write the results: %s", strerror(errno));
    return written ? EXIT_SUCCESS : EXIT_FAILURE;
}
