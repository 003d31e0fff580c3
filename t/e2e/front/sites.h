/* What the tests of the listeners share. */
#pragma once

#include "t/e2e/cache/steps.h"
#include "t/e2e/origin/authority.h"

#define TLS_LISTENER "{address: 127.0.0.1:0, tls: {certificate: site.pem, key: site.key}}"

/* Writes ca.pem, and site.pem and site.key for site.test. */
void site_certify(rig_t *rig);
/* A client's context for one version of TLS, which offers `protocol` by ALPN unless that is NULL. */
SSL_CTX *client_context(int version, const char *protocol);
/* The names in the certificate that the server showed. */
const char *served_names(const wire_t *raw);

size_t open_descriptors(const process_t *process);
