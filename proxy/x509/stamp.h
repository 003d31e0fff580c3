/* Notices that files have been replaced, by looking at them every few seconds. That works where inotify does not:
 * through the links that ACME clients and Kubernetes swap, on NFS, and before a file's folder exists. */
#pragma once

#include "conf/types.h"

/* Stands for the state of some files. Start from zero. */
typedef uint64_t stamp_t;

/* Adds the file, or its absence. Does nothing for a key that was not given. */
stamp_t stamp_add(stamp_t stamp, const conf_file_t *file);

/* Take `in_use` before the files are read, so that a change during the reading is not missed. */
typedef struct {
    stamp_t in_use, last_seen, refused;
} stamps_t;

/* Whether the files differ from those in use, and have been left alone since the last call. */
bool stamps_show_change(stamps_t *stamps, stamp_t now);
/* The files last seen are of no use. Returns false if that was known, so that it is logged once. */
bool stamps_refuse(stamps_t *stamps);
