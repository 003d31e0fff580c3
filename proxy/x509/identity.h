/* The certificate and key with which crema shows who it is, to clients or to an origin. */
#pragma once

#include "proxy/x509/expiry.h"

/* Reads the two files, and has the context present them. The chain is added to `expiries`, unless that is NULL. A
 * `context` of NULL fails as a lack of memory. */
bool x509_use_identity(SSL_CTX *context, const conf_t *conf, const conf_certificate_t *pair, x509_expiries_t *expiries,
                       conf_error_t *error);
