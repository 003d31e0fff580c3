/* TLS towards origins. OpenSSL itself checks the chain and the name during the handshake, on every version. */
#pragma once

#include "proxy/origin/server.h"

/* Whether the origin has both of `tls.certificate` and `tls.key`, or neither. If not, it fills `error`. */
bool server_tls_check(const conf_t *conf, const conf_origin_t *origin, conf_error_t *error);
/* A context that trusts the origin's `tls.ca`, or the system's roots, and presents its `tls.certificate`. NULL, with
 * `error` filled, if it cannot. */
SSL_CTX *server_tls_create_context(const conf_t *conf, const conf_origin_t *origin, conf_error_t *error);

/* A client's end, which offers `protocol` by ALPN and resumes the server's last session. NULL if memory is short. */
SSL *server_tls_create(server_t *server, conf_protocol_t protocol);

/* Whether the two are shown the same client certificate, or none. */
bool server_tls_has_same_certificate(const origin_state_t *a, const origin_state_t *b);
/* What to log if a stream's `tls_error` is the server's alert about the client's certificate, or else NULL. On TLS 1.3
 * that comes after the handshake. */
const char *server_tls_describe_rejection(unsigned long error);
