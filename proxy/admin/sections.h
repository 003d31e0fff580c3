/* The sections of /stats, /policy and /sizing. /metrics is all of them. To add one, write a function like these and
 * list it in sections.c. */
#pragma once

#include "proxy/admin/report.h"
#include "proxy/admin/routes.h"

/* traffic.c: what the public workers have counted. */
void section_traffic(report_t *report, const admin_request_t *request);
void section_routes(report_t *report, const admin_request_t *request);
void section_origins(report_t *report, const admin_request_t *request);

/* cache.c: what the store and its policy say of themselves. */
void section_store(report_t *report, const admin_request_t *request);
void section_policy(report_t *report, const admin_request_t *request);
void section_sizing(report_t *report, const admin_request_t *request);

/* disk.c: left out unless it is configured. */
void section_disk(report_t *report, const admin_request_t *request);

/* certificates.c */
void section_certificates(report_t *report, const admin_request_t *request);

/* snapshot_and_cluster.c: each is left out unless it is configured. */
void section_snapshot(report_t *report, const admin_request_t *request);
void section_cluster(report_t *report, const admin_request_t *request);
