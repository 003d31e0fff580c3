/* How many CPUs the process can keep busy, for `threads: auto`. */
#pragma once

/* The lesser of its affinity and its control groups' quota; at least one. */
unsigned conf_usable_cpus(void);

/* The tightest quota, rounded up to whole CPUs, on the groups named in `membership` (/proc/self/cgroup) or above them
 * under `mount` (/sys/fs/cgroup), in either version of control groups. UINT_MAX if there is none. */
unsigned conf_cpu_quota(const char *membership, const char *mount);
