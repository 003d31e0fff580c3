/* The logs whose fields are known by their places. Anything may come before them on the line, as syslog's header does.
 * Each function returns whether the line has its format's shape, and only then is the record of use. */
#pragma once

#include "proxy/cli/trace/record.h"

/* common_log.c: a quoted request line and then the status, as from nginx, Apache, crema, Envoy and S3. */
bool common_log_read(slice_t line, record_t *record);

/* proxy_logs.c */
bool haproxy_log_read(slice_t line, record_t *record);
bool squid_log_read(slice_t line, record_t *record);
bool alb_log_read(slice_t line, record_t *record);
