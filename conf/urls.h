/* Readers of hosts, paths and URLs. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_server;       /* conf_server_t */
conf_read_t conf_read_redis;        /* conf_redis_t; its messages never show the value */
conf_read_t conf_read_server_name;  /* const char * */
conf_read_t conf_read_route_host;   /* const char * */
conf_read_t conf_read_route_path;   /* const char * */
conf_read_t conf_read_strip_prefix; /* const char * */
conf_read_t conf_read_health_path;  /* const char * */

/* The path in a server's unix: URL, as written; NULL for a URL of another kind. */
const char *conf_socket_of(const char *url);
/* Whether the text is fit for a Host field. */
bool conf_is_authority(conf_pool_t *scratch, const char *text);
