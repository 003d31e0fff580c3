/* The certificates of one listener: TLS 1.2 and 1.3, chosen by SNI and by the kind of key, with ALPN and resumption.
 * Immutable once made, and shared by the workers. */
#pragma once

#include "proxy/x509/expiry.h"

typedef struct certificates certificates_t;

/* Reads files, so it is not for a worker's thread. NULL, with `error` filled, if one cannot be used. */
certificates_t *certificates_load(const conf_t *conf, const conf_listener_t *listener, x509_expiries_t *expiries,
                                  conf_error_t *error);
/* Takes NULL. No handshake may be under way; established connections live on. */
void certificates_free(certificates_t *certificates);

/* A server's end of a connection, ready for its handshake. NULL if the system is out of memory. */
SSL *certificates_accept(const certificates_t *certificates);
