/* Readers of the keys that name files. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_input_file;       /* conf_file_t */
conf_read_t conf_read_certificate_file; /* conf_file_t, which may not exist while the reader awaits certificates */
conf_read_t conf_read_input_folder;     /* const char *; it may not exist yet */
conf_read_t conf_read_output_folder;    /* const char *; it may not exist yet, but its parent does */
conf_read_t conf_read_output_path;      /* const char * */
conf_read_t conf_read_access_log;       /* conf_log_t: its `access` and `access_path` */
conf_read_t conf_finish_admin;          /* conf_admin_t: reads the token */

/* The absolute form of a path that starts in `folder`. */
char *conf_absolute_path(conf_pool_t *pool, const char *folder, const char *path);
/* The absolute form of a path that is all or part of the node's text, in the configuration's pool. */
char *conf_path_in(conf_reader_t *reader, const conf_node_t *node, const char *path);
