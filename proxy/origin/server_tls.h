/* TLS towards origins. OpenSSL itself checks the chain and the name during the handshake, on every version. */
#pragma once

#include "proxy/origin/server.h"

/* A context that trusts the origin's `tls.ca`, or the system's roots. NULL, with `error` filled, if it cannot. */
SSL_CTX *server_tls_create_context(const conf_t *conf, const conf_origin_t *origin, conf_error_t *error);

/* A client's end, which offers `protocol` by ALPN and resumes the server's last session. NULL if memory is short. */
SSL *server_tls_create(server_t *server, conf_protocol_t protocol);
