/* Reads certificates and private keys, as PEM or DER. What can be mended is, with a warning in the configuration.
 * These read files, so they are not for a worker's thread. On failure they fill `error`. */
#pragma once

#include <openssl/x509.h>

#include "conf/conf.h"

typedef STACK_OF(X509) x509_list_t;

/* At least one, in the file's order, or NULL. */
x509_list_t *x509_read_certificates(const conf_t *conf, const conf_file_t *file, conf_error_t *error);
/* Takes NULL. */
void x509_list_free(x509_list_t *certificates);

EVP_PKEY *x509_read_key(const conf_t *conf, const conf_file_t *file, conf_error_t *error);

/* Has the context trust every certificate in the file. */
bool x509_trust_file(SSL_CTX *context, const conf_t *conf, const conf_file_t *file, conf_error_t *error);
