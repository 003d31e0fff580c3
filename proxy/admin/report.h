/* Figures, each stated once and written both as JSON and as Prometheus text. */
#pragma once

#include "proxy/admin/json.h"

typedef struct {
    json_t *json; /* an object */
    buffer_t metrics;
} report_t;

/* Either name may be NULL, to leave the figure out of that form. */
typedef struct {
    const char *path;   /* in the JSON, with dots between the keys */
    const char *metric; /* without "crema_"; a counter if it ends in "_total", and otherwise a gauge */
    const char *help;
} report_name_t;

typedef struct {
    report_name_t name;
    double value;
} report_figure_t;

void report_figures(report_t *report, const report_figure_t *figures, size_t count);

typedef struct {
    const char *name;
    double value;
} report_member_t;

/* Figures of one kind. A member's name is the value of the metric's `label`, and takes the place of the path's `*`. */
void report_family(report_t *report, report_name_t name, const char *label, const report_member_t *members,
                   size_t count);

/* For what has another shape in each form. */

/* Takes over `value`. */
void report_json(report_t *report, const char *path, json_t *value);
/* Opens a metric, whose samples follow. `type` is NULL to go by the name. */
void report_metric(report_t *report, const char *metric, const char *type, const char *help);
/* `labels` is names and values by turns, ended by NULL. */
void report_sample(report_t *report, const char *metric, const char *const *labels, double value);
#define REPORT_LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})
