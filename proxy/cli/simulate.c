#include "proxy/cli/simulate.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conf/units.h"
#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/cli/simulate_flags.h"
#include "proxy/cli/trace_summary.h"
#include "store/disk/replay.h"

enum {
    EXIT_USAGE = 2,
    REPORTED_LINES = 10,
    LINES_PER_PROGRESS_CHECK = 4096,
    PROGRESS_INTERVAL = 200 * 1000 * 1000,
};

typedef struct {
    policy_options_t options;
    uint64_t disk_size; /* 0 with no disk */
    replay_t *replay;
    disk_replay_t disk;
    tally_t memory_hits, disk_hits;
} run_t;

typedef struct {
    const simulate_plan_t *plan;
    /* By kind, then by memory, then by disk. */
    run_t *runs;
    size_t run_count;
    tally_t all;
    trace_summary_t summary;
    bool on_terminal, progress_shown;
    nanos_t progress_due;
    trace_t trace;
} simulation_t;

static bool start_run(run_t *run)
{
    run->replay = replay_create(&run->options);
    if (!run->replay || !run->disk_size)
        return run->replay != NULL;
    disk_layout_t layout = disk_layout_of(run->disk_size);
    return disk_replay_init(&run->disk, &layout, run->options.capacity);
}

static bool start_runs(simulation_t *simulation)
{
    const simulate_plan_t *plan = simulation->plan;
    size_t disks = MAX(plan->disk_count, 1);
    simulation->run_count = plan->kind_count * plan->size_count * disks;
    simulation->runs = memory_zeroed(simulation->run_count * sizeof(run_t));
    for (size_t i = 0; i < simulation->run_count; i++) {
        run_t *run = &simulation->runs[i];
        run->options = plan->options;
        run->options.kind = plan->kinds[i / disks / plan->size_count];
        run->options.capacity = plan->sizes[i / disks % plan->size_count];
        run->disk_size = plan->disk_sizes[i % disks];
        if (!start_run(run))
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
        tiers_result_t result =
            disk_replay_behind(run->disk_size ? &run->disk : NULL, run->replay, request.hash, request.size);
        if (result == TIERS_OUT_OF_MEMORY)
            return false;
        if (result != TIERS_MISS)
            tally_add(result == TIERS_DISK_HIT ? &run->disk_hits : &run->memory_hits, request.size);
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
    const simulate_plan_t *plan = simulation->plan;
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

static tally_t hits_of(const run_t *run)
{
    tally_t hits = run->memory_hits;
    tally_add_times(&hits, run->disk_hits, 1);
    return hits;
}

static void print_json_ratios(const char *prefix, tally_t hits, tally_t all)
{
    tally_t ratio = tally_ratio(hits, all);
    printf(", \"%shit_ratio\": %.6g, \"%sbyte_hit_ratio\": %.6g", prefix, ratio.requests, prefix, ratio.bytes);
}

static void print_json(const simulation_t *simulation)
{
    for (const run_t *run = simulation->runs; run < simulation->runs + simulation->run_count; run++) {
        printf("{\"policy\": \"%s\", \"memory\": %" PRIu64, policy_kind_name(run->options.kind), run->options.capacity);
        print_json_ratios("", hits_of(run), simulation->all);
        if (run->disk_size) {
            print_json_ratios("memory_", run->memory_hits, simulation->all);
            print_json_ratios("disk_", run->disk_hits, simulation->all);
            printf(", \"disk_size\": %" PRIu64 ", \"bytes_written\": %.0f", run->disk_size, run->disk.bytes_written);
        }
        puts("}");
    }
}

static void print_ratios(tally_t hits, tally_t all)
{
    tally_t ratio = tally_ratio(hits, all);
    printf("%9.2f%% /%6.2f%%", 100 * ratio.requests, 100 * ratio.bytes);
}

static void print_tiers_table(const simulation_t *simulation)
{
    char memory[CONF_UNIT_TEXT_SIZE], disk[CONF_UNIT_TEXT_SIZE];
    printf("Hit ratio / byte hit ratio over %.0f requests\n\n%-17s %9s %9s%19s%19s%19s %13s\n",
           simulation->all.requests, "policy", "memory", "disk", "together", "from memory", "from disk", "MiB written");
    for (const run_t *run = simulation->runs; run < simulation->runs + simulation->run_count; run++) {
        printf("%-17s %9s %9s", policy_kind_name(run->options.kind), conf_format_size(run->options.capacity, memory),
               conf_format_size(run->disk_size, disk));
        print_ratios(hits_of(run), simulation->all);
        print_ratios(run->memory_hits, simulation->all);
        print_ratios(run->disk_hits, simulation->all);
        printf(" %13.1f\n", run->disk.bytes_written / (double)CONF_MIB);
    }
}

static void print_table(const simulation_t *simulation)
{
    const simulate_plan_t *plan = simulation->plan;
    char size[CONF_UNIT_TEXT_SIZE];
    printf("Hit ratio / byte hit ratio over %.0f requests\n\n%-17s", simulation->all.requests, "policy");
    for (size_t i = 0; i < plan->size_count; i++)
        printf("%19s", conf_format_size(plan->sizes[i], size));
    const run_t *run = simulation->runs;
    for (size_t row = 0; row < plan->kind_count; row++) {
        printf("\n%-17s", policy_kind_name(plan->kinds[row]));
        for (size_t column = 0; column < plan->size_count; column++)
            print_ratios(run++->memory_hits, simulation->all);
    }
    putchar('\n');
}

static bool simulate(const simulate_plan_t *plan)
{
    simulation_t *simulation = memory_zeroed(sizeof(*simulation));
    simulation->plan = plan;
    simulation->on_terminal = isatty(STDERR_FILENO);
    bool replayed = start_runs(simulation) && replay_path(simulation);
    if (replayed)
        (plan->json ? print_json : plan->disk_count ? print_tiers_table : print_table)(simulation);
    for (size_t i = 0; i < simulation->run_count; i++) {
        replay_destroy(simulation->runs[i].replay);
        disk_replay_destroy(&simulation->runs[i].disk);
    }
    free(simulation->runs);
    free(simulation);
    return replayed;
}

int simulate_main(int argc, char **argv)
{
    simulate_plan_t plan = {0};
    if (!simulate_read_flags(argc, argv, &plan))
        return EXIT_USAGE;
    if (plan.help) {
        fputs(simulate_help, stdout);
    } else if (!plan.path || !plan.size_count) {
        simulate_complain("give both --trace FILE and --memory SIZE; see crema simulate --help");
        return EXIT_USAGE;
    } else if (!simulate(&plan)) {
        return EXIT_FAILURE;
    }
    bool written = fflush(stdout) == 0 || simulate_complain("cannot write the results: %s", strerror(errno));
    return written ? EXIT_SUCCESS : EXIT_FAILURE;
}
