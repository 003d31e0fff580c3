#include "proxy/cli/simulate_flags.h"

#include <getopt.h>

#include "conf/units.h"
#include "proxy/base/text.h"
#include "proxy/cli/trace_summary.h"
#include "store/disk/format.h"

enum { MAX_SIZE_TEXT = 64 };

#define POLICY_NAMES "w-tinylfu, w-tinylfu-classic, s3-fifo, clock or lru"
#define GOAL_NAMES "balanced, requests or bytes"

const char simulate_help[] =
    "Usage: crema simulate --trace FILE --memory SIZE,... [FLAGS]\n"
    "\n"
    "Replays requests through crema's eviction policies and prints their hit ratios.\n"
    "\n"
    "  --trace FILE       one request a line, or - for standard input; it may be gzip\n"
    "  --memory SIZE,...  the cache sizes to try, such as 64MiB,1GiB\n"
    "  --disk-size SIZE,...\n"
    "                     the disk tiers to try behind each of those\n"
    "  --policy NAME,...  " POLICY_NAMES " (default: all)\n"
    "  --optimize GOAL    " GOAL_NAMES " (default: balanced)\n"
    "  --columns NAME,... what a table's columns are, such as time,key,size or -,url,status,size\n"
    "  --doorkeeper       put a doorkeeper in front of the sketch\n"
    "  --json             print one JSON object a line\n"
    "\n"
    "The formats are \"KEY SIZE\", \"TIME KEY SIZE\", CSV or TSV with a header, one JSON object a line, the\n"
    "Common or Combined log of nginx, Apache or crema, and the logs of HAProxy, Squid, Envoy, CloudFront,\n"
    "IIS, S3 and AWS's load balancers.\n";

static bool add_size(const char *flag, slice_t word, uint64_t *sizes, size_t *count)
{
    char text[MAX_SIZE_TEXT];
    uint64_t size = 0;
    snprintf(text, sizeof(text), "%.*s", SLICE_ARGS(word));
    if (word.size >= sizeof(text) || !(text_to_number(word, &size) || conf_parse_size(text, &size)) || size == 0)
        return simulate_complain("%s: \"%s\" is not a size above zero; write one like 5000 or 64MiB", flag, text);
    if (*count == SIMULATE_MAX_SIZES)
        return simulate_complain("%s takes at most %d sizes", flag, SIMULATE_MAX_SIZES);
    sizes[(*count)++] = size;
    return true;
}

static bool add_memory(simulate_plan_t *plan, slice_t word)
{
    return add_size("--memory", word, plan->sizes, &plan->size_count);
}

static bool add_disk(simulate_plan_t *plan, slice_t word)
{
    char least[CONF_UNIT_TEXT_SIZE];
    return add_size("--disk-size", word, plan->disk_sizes, &plan->disk_count) &&
           (plan->disk_sizes[plan->disk_count - 1] >= DISK_MIN_SIZE ||
            simulate_complain("--disk-size: %.*s is too small; the least is %s", SLICE_ARGS(word),
                              conf_format_size(DISK_MIN_SIZE, least)));
}

static bool add_kind(simulate_plan_t *plan, slice_t word)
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

static bool add_each(simulate_plan_t *plan, const char *list, bool (*add)(simulate_plan_t *plan, slice_t word))
{
    slice_t rest = slice_of(list);
    do {
        if (!add(plan, text_trim(slice_split(&rest, ','))))
            return false;
    } while (rest.size);
    return true;
}

static bool take_flag(simulate_plan_t *plan, int flag, const char *written)
{
    switch (flag) {
    case 't':
        if (plan->path)
            return simulate_complain("--trace takes one file; pipe several into --trace -");
        plan->path = optarg;
        return true;
    case 'm':
        return add_each(plan, optarg, add_memory);
    case 'D':
        return add_each(plan, optarg, add_disk);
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

bool simulate_read_flags(int argc, char **argv, simulate_plan_t *plan)
{
    static const struct option flags[] = {
        {"trace", required_argument, NULL, 't'},
        {"memory", required_argument, NULL, 'm'},
        {"disk-size", required_argument, NULL, 'D'},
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
