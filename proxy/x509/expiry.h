/* When each certificate that a configuration names stops being valid. */
#pragma once

#include "proxy/x509/files.h"

enum { X509_SUBJECT_SIZE = 256, X509_SERIAL_SIZE = 64 };

typedef struct {
    const char *file; /* the configuration's own string */
    char subject[X509_SUBJECT_SIZE], serial[X509_SERIAL_SIZE];
    int64_t expires; /* in seconds since 1970 */
} x509_expiry_t;

/* A zeroed one is empty. No two items have the same file, subject and serial. Free `items`. */
typedef struct {
    x509_expiry_t *items;
    size_t count;
} x509_expiries_t;

/* Lists the file's certificates, and warns of each that has expired or is not yet valid. */
void x509_expiries_add(x509_expiries_t *expiries, const conf_t *conf, const conf_file_t *file,
                       const x509_list_t *certificates);
bool x509_expiries_have(const x509_expiries_t *expiries, const conf_file_t *file);
/* Whether the certificate has begun to be valid, and has not expired. */
bool x509_is_current(const X509 *certificate);
