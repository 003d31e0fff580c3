#include "proxy/admin/report.h"

#include <math.h>

static void put_json(report_t *report, slice_t path, const char *star, json_t *value)
{
    json_t *object = report->json;
    for (;;) {
        slice_t key = slice_split(&path, '.');
        if (slice_equal(key, SLICE("*")))
            key = slice_of(star);
        if (path.size == 0) {
            json_object_setn_new(object, key.data, key.size, value);
            return;
        }
        if (!json_object_getn(object, key.data, key.size))
            json_object_setn_new(object, key.data, key.size, json_object());
        object = json_object_getn(object, key.data, key.size);
    }
}

void report_json(report_t *report, const char *path, json_t *value)
{
    put_json(report, slice_of(path), "*", value);
}

void report_metric(report_t *report, const char *metric, const char *type, const char *help)
{
    const char *ending = strrchr(metric, '_');
    if (!type)
        type = ending && strcmp(ending, "_total") == 0 ? "counter" : "gauge";
    buffer_printf(&report->metrics, "# HELP crema_%s %s\n# TYPE crema_%s %s\n", metric, help, metric, type);
}

static void put_label_value(buffer_t *out, const char *value)
{
    json_t *valid = json_text(slice_of(value));
    for (const char *next = json_string_value(valid); next && *next; next++) {
        if (strchr("\\\"\n", *next))
            buffer_append(out, SLICE("\\"));
        buffer_append(out, *next == '\n' ? SLICE("n") : (slice_t){next, 1});
    }
    json_decref(valid);
}

void report_sample(report_t *report, const char *metric, const char *const *labels, double value)
{
    buffer_t *out = &report->metrics;
    buffer_printf(out, "crema_%s", metric);
    for (size_t i = 0; labels && labels[i]; i += 2) {
        buffer_printf(out, "%c%s=\"", i == 0 ? '{' : ',', labels[i]);
        put_label_value(out, labels[i + 1]);
        buffer_append(out, labels[i + 2] ? SLICE("\"") : SLICE("\"}"));
    }
    buffer_printf(out, " %.15g\n", isfinite(value) ? value : 0);
}

void report_family(report_t *report, report_name_t name, const char *label, const report_member_t *members,
                   size_t count)
{
    if (name.metric)
        report_metric(report, name.metric, NULL, name.help);
    for (size_t i = 0; i < count; i++) {
        if (name.path)
            put_json(report, slice_of(name.path), members[i].name, json_figure(members[i].value));
        if (name.metric)
            report_sample(report, name.metric, REPORT_LABELS(label, members[i].name), members[i].value);
    }
}

void report_figures(report_t *report, const report_figure_t *figures, size_t count)
{
    for (size_t i = 0; i < count; i++)
        report_family(report, figures[i].name, NULL, &(report_member_t){"", figures[i].value}, 1);
}
