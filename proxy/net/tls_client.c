#include "proxy/net/tls_client.h"

#include <netdb.h>
#include <stdio.h>
#include <string.h>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "proxy/x509/files.h"

SSL_CTX *tls_client_create_context(const conf_t *conf, const conf_file_t *ca, conf_error_t *error)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    bool has_roots = context && (ca->path || SSL_CTX_set_default_verify_paths(context));
    ERR_clear_error();
    if (!has_roots)
        conf_error_at(error, conf->file, ca->mark, "cannot load the system's authorities; give `ca` a file of them");
    if (!has_roots || (ca->path && !x509_trust_file(context, conf, ca, error))) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    /* Whatever the file holds is trusted, be it an intermediate or the server's own certificate. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    return context;
}

/* SNI carries neither an IP address nor a name's final dot (RFC 6066, section 3). */
bool tls_client_expect_name(SSL *tls, const char *host)
{
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host))
        return true;
    char name[NI_MAXHOST];
    size_t size = strlen(host);
    snprintf(name, sizeof name, "%.*s", (int)(size - (size > 1 && host[size - 1] == '.')), host);
    SSL_set_hostflags(tls, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(tls, name) && SSL_set_tlsext_host_name(tls, name);
}

const char *tls_client_certificate_fault(const SSL *tls)
{
    long result = SSL_get_verify_result(tls);
    return result == X509_V_OK ? NULL : X509_verify_cert_error_string(result);
}
