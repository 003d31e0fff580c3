#include "proxy/origin/server_tls.h"

#include <netdb.h>
#include <stdio.h>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "proxy/x509/files.h"

/* Sessions are copied in and out: OpenSSL spoils the one a connection holds if that ends without close_notify. */
static int on_new_session(SSL *tls, SSL_SESSION *session)
{
    server_t *server = SSL_get_app_data(tls);
    SSL_SESSION *copy = SSL_SESSION_dup(session);
    pthread_mutex_lock(&server->lock);
    SSL_SESSION *old = server->session;
    server->session = copy;
    pthread_mutex_unlock(&server->lock);
    SSL_SESSION_free(old);
    return 0;
}

static void resume_session(SSL *tls, server_t *server)
{
    pthread_mutex_lock(&server->lock);
    SSL_SESSION *copy = server->session ? SSL_SESSION_dup(server->session) : NULL;
    pthread_mutex_unlock(&server->lock);
    if (copy)
        SSL_set_session(tls, copy);
    SSL_SESSION_free(copy);
}

SSL_CTX *server_tls_create_context(const conf_t *conf, const conf_origin_t *origin, conf_error_t *error)
{
    const conf_file_t *ca = &origin->tls.ca;
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    bool has_roots = context && (ca->path || SSL_CTX_set_default_verify_paths(context));
    ERR_clear_error();
    if (!has_roots)
        conf_error_at(error, conf->file, ca->mark, "cannot load the authorities to trust; give tls.ca a file of them");
    if (!has_roots || (ca->path && !x509_trust_file(context, conf, ca, error))) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    /* Whatever `tls.ca` holds is trusted, be it an intermediate or the server's own certificate. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
    SSL_CTX_sess_set_new_cb(context, on_new_session);
    return context;
}

/* SNI carries neither an IP address nor a name's final dot (RFC 6066, section 3). */
static bool expect_name(SSL *tls, const char *given)
{
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), given))
        return true;
    char name[NI_MAXHOST];
    size_t size = strlen(given);
    snprintf(name, sizeof name, "%.*s", (int)(size - (size > 1 && given[size - 1] == '.')), given);
    SSL_set_hostflags(tls, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(tls, name) && SSL_set_tlsext_host_name(tls, name);
}

static bool offer_protocol(SSL *tls, conf_protocol_t protocol)
{
    static const slice_t offers[] = {
        [CONF_PROTOCOL_AUTO] = SLICE_INIT("\2h2\10http/1.1"),
        [CONF_PROTOCOL_HTTP1] = SLICE_INIT("\10http/1.1"),
        [CONF_PROTOCOL_HTTP2] = SLICE_INIT("\2h2"),
    };
    return SSL_set_alpn_protos(tls, (const unsigned char *)offers[protocol].data, (unsigned)offers[protocol].size) == 0;
}

SSL *server_tls_create(server_t *server, conf_protocol_t protocol)
{
    const char *name = server->origin->tls.server_name ? server->origin->tls.server_name : server->conf->host;
    SSL *tls = SSL_new(server->tls);
    if (!tls || !SSL_set_app_data(tls, server) || !expect_name(tls, name) || !offer_protocol(tls, protocol)) {
        SSL_free(tls);
        ERR_clear_error();
        return NULL;
    }
    resume_session(tls, server);
    SSL_set_connect_state(tls);
    return tls;
}

const char *server_tls_certificate_fault(const SSL *tls)
{
    long result = SSL_get_verify_result(tls);
    return result == X509_V_OK ? NULL : X509_verify_cert_error_string(result);
}
