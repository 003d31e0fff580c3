#include "proxy/admin/sections.h"

#define EXPIRY_METRIC "certificate_expiry_timestamp_seconds"

void section_certificates(report_t *report, const admin_request_t *request)
{
    const x509_expiries_t *expiries = request->admin->expiries;
    json_t *list = json_array();
    if (expiries->count)
        report_metric(report, EXPIRY_METRIC, NULL, "When a certificate expires, in seconds since 1970.");
    for (size_t i = 0; i < expiries->count; i++) {
        const x509_expiry_t *expiry = &expiries->items[i];
        json_array_append_new(list,
                              json_pack("{so so so sI}", "file", json_text(slice_of(expiry->file)), "subject",
                                        json_text(slice_of(expiry->subject)), "serial",
                                        json_text(slice_of(expiry->serial)), "expires", (json_int_t)expiry->expires));
        report_sample(report, EXPIRY_METRIC,
                      REPORT_LABELS("file", expiry->file, "subject", expiry->subject, "serial", expiry->serial),
                      (double)expiry->expires);
    }
    report_json(report, "certificates", list);
}
