/* The certificates of one listener: TLS 1.2 and 1.3, chosen by SNI and by the kind of key, with ALPN and resumption.
 * Immutable once made, and shared by the workers. */
#pragma once

#include "proxy/x509/keyring.h"

typedef struct certificates certificates_t;

/* Of the pairs that the keyring has. If it awaits them all, a placeholder serves. NULL if out of memory. */
certificates_t *certificates_create(const conf_listener_t *listener, const keyring_t *keyring);
/* Takes NULL. No handshake may be under way; established connections live on. */
void certificates_free(certificates_t *certificates);

/* A server's end of a connection, ready for its handshake. NULL if the system is out of memory. */
SSL *certificates_accept(const certificates_t *certificates);
