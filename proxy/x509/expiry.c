#include "proxy/x509/expiry.h"

#include <string.h>
#include <time.h>

#include <openssl/x509v3.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"

/* A certificate that was issued a moment ago may be ahead of this machine's clock. */
enum { CLOCK_SKEW_SECONDS = 60 };

#define DATE_TEXT(seconds) format_date(seconds, (char[DATE_SIZE]){0})
enum { DATE_SIZE = sizeof "9999-12-31 23:59:59 UTC" };

static const char *format_date(time_t seconds, char out[static DATE_SIZE])
{
    struct tm utc;
    return gmtime_r(&seconds, &utc) && strftime(out, DATE_SIZE, "%F %T UTC", &utc) ? out : "an unreadable date";
}

static int64_t seconds_of(const ASN1_TIME *time)
{
    struct tm utc;
    return ASN1_TIME_to_tm(time, &utc) ? timegm(&utc) : 0;
}

/* A server's certificate may have an empty subject, and only alternative names. */
static void print_subject(BIO *out, X509 *certificate)
{
    const unsigned long in_utf8 = XN_FLAG_RFC2253 & ~(unsigned long)ASN1_STRFLGS_ESC_MSB;
    if (X509_NAME_print_ex(out, X509_get_subject_name(certificate), 0, in_utf8) > 0)
        return;
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    if (sk_GENERAL_NAME_num(names) > 0)
        GENERAL_NAME_print(out, sk_GENERAL_NAME_value(names, 0));
    GENERAL_NAMES_free(names);
}

static x509_expiry_t describe(const conf_file_t *file, X509 *certificate)
{
    x509_expiry_t expiry = {.file = file->path, .expires = seconds_of(X509_get0_notAfter(certificate))};
    BIO *text = BIO_new(BIO_s_mem());
    if (text) {
        print_subject(text, certificate);
        BIO_read(text, expiry.subject, sizeof expiry.subject - 1);
        BIO_reset(text);
        i2a_ASN1_INTEGER(text, X509_get0_serialNumber(certificate));
        BIO_read(text, expiry.serial, sizeof expiry.serial - 1);
    }
    BIO_free(text);
    return expiry;
}

bool x509_is_current(const X509 *certificate)
{
    int64_t now = clock_wall() / SECOND;
    return seconds_of(X509_get0_notBefore(certificate)) <= now + CLOCK_SKEW_SECONDS &&
           seconds_of(X509_get0_notAfter(certificate)) >= now;
}

static void warn_unless_valid(const conf_t *conf, const conf_file_t *file, X509 *certificate,
                              const x509_expiry_t *expiry)
{
    if (expiry->expires < clock_wall() / SECOND)
        conf_warn(conf->warnings, file->mark, "%s: the certificate \"%s\" expired on %s; replace it", file->path,
                  expiry->subject, DATE_TEXT(expiry->expires));
    else if (!x509_is_current(certificate))
        conf_warn(conf->warnings, file->mark,
                  "%s: the certificate \"%s\" is not yet valid, and will be from %s; check this machine's clock, or "
                  "use the old certificate until then",
                  file->path, expiry->subject, DATE_TEXT(seconds_of(X509_get0_notBefore(certificate))));
}

static bool is_listed(const x509_expiries_t *expiries, const x509_expiry_t *expiry)
{
    for (size_t i = 0; i < expiries->count; i++) {
        const x509_expiry_t *other = &expiries->items[i];
        if (strcmp(other->serial, expiry->serial) == 0 && strcmp(other->subject, expiry->subject) == 0 &&
            strcmp(other->file, expiry->file) == 0)
            return true;
    }
    return false;
}

void x509_expiries_add(x509_expiries_t *expiries, const conf_t *conf, const conf_file_t *file,
                       const x509_list_t *certificates)
{
    size_t most = expiries->count + (size_t)sk_X509_num(certificates);
    expiries->items = memory_resize(expiries->items, most * sizeof *expiries->items);
    for (int i = 0; i < sk_X509_num(certificates); i++) {
        x509_expiry_t expiry = describe(file, sk_X509_value(certificates, i));
        warn_unless_valid(conf, file, sk_X509_value(certificates, i), &expiry);
        if (!is_listed(expiries, &expiry))
            expiries->items[expiries->count++] = expiry;
    }
}

bool x509_expiries_have(const x509_expiries_t *expiries, const conf_file_t *file)
{
    for (size_t i = 0; i < expiries->count; i++)
        if (strcmp(expiries->items[i].file, file->path) == 0)
            return true;
    return false;
}
