/* What crema asks of any server that it reaches over TLS. OpenSSL checks the chain and the name in the handshake. */
#pragma once

#include <openssl/types.h>

#include "conf/conf.h"

/* A context that trusts the file `ca`, or the system's roots if it has no path. NULL, with `error` filled, on failure.
 */
SSL_CTX *tls_client_create_context(const conf_t *conf, const conf_file_t *ca, conf_error_t *error);
/* Has the certificate checked for that name or IP address, and sends a name by SNI. */
bool tls_client_expect_name(SSL *tls, const char *host);
/* After a failed handshake: what was wrong with the certificate, or NULL if the fault lay elsewhere. */
const char *tls_client_certificate_fault(const SSL *tls);
