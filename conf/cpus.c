#include "conf/cpus.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/sysinfo.h>
#include <unistd.h>

/* Reads up to two numbers from a group's file. One that is missing, or is "max", comes out as 0. */
static void read_numbers(const char *mount, const char *group, const char *name, long long numbers[2])
{
    char path[2 * PATH_MAX], line[64] = "", *rest;
    snprintf(path, sizeof(path), "%s%s/%s", mount, group, name);
    FILE *file = fopen(path, "re");
    if (file) {
        if (!fgets(line, sizeof(line), file))
            line[0] = '\0';
        fclose(file);
    }
    numbers[0] = strtoll(line, &rest, 10);
    numbers[1] = strtoll(rest, NULL, 10);
}

static unsigned whole_cpus(long long quota, long long period)
{
    return quota > 0 && period > 0 ? (unsigned)MIN((quota - 1) / period + 1, UINT_MAX) : UINT_MAX;
}

static unsigned quota_version_2(const char *mount, const char *group)
{
    long long limit[2];
    read_numbers(mount, group, "cpu.max", limit);
    return whole_cpus(limit[0], limit[1]);
}

static unsigned quota_version_1(const char *mount, const char *group)
{
    char controller[PATH_MAX];
    long long quota[2], period[2];
    snprintf(controller, sizeof(controller), "%s/cpu", mount);
    read_numbers(controller, group, "cpu.cfs_quota_us", quota);
    read_numbers(controller, group, "cpu.cfs_period_us", period);
    return whole_cpus(quota[0], period[0]);
}

static unsigned tightest_upwards(const char *mount, char *group, unsigned (*quota_of)(const char *, const char *))
{
    unsigned tightest = quota_of(mount, group);
    for (char *slash; (slash = strrchr(group, '/'));) {
        *slash = '\0';
        unsigned quota = quota_of(mount, group);
        tightest = MIN(tightest, quota);
    }
    return tightest;
}

/* A line is ID:CONTROLLERS:GROUP, and names no controllers in version 2. */
static unsigned quota_of_line(const char *mount, char *line)
{
    strsep(&line, ":");
    char *controllers = strsep(&line, ":");
    char *group = strsep(&line, "\n");
    if (!group)
        return UINT_MAX;
    if (!*controllers)
        return tightest_upwards(mount, group, quota_version_2);
    while (controllers) {
        if (strcmp(strsep(&controllers, ","), "cpu") == 0)
            return tightest_upwards(mount, group, quota_version_1);
    }
    return UINT_MAX;
}

unsigned conf_cpu_quota(const char *membership, const char *mount)
{
    char line[PATH_MAX];
    unsigned tightest = UINT_MAX;
    FILE *file = fopen(membership, "re");
    if (!file)
        return tightest;
    while (fgets(line, sizeof(line), file)) {
        unsigned quota = quota_of_line(mount, line);
        tightest = MIN(tightest, quota);
    }
    fclose(file);
    return tightest;
}

unsigned conf_usable_cpus(void)
{
    cpu_set_t set;
    long allowed = sched_getaffinity(getpid(), sizeof(set), &set) == 0 ? CPU_COUNT(&set) : get_nprocs();
    unsigned quota = conf_cpu_quota("/proc/self/cgroup", "/sys/fs/cgroup");
    return MIN((unsigned)MAX(allowed, 1), quota);
}
