#include "proxy/origin/server_tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/net/tls_client.h"
#include "proxy/x509/identity.h"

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

bool server_tls_check(const conf_t *conf, const conf_origin_t *origin, conf_error_t *error)
{
    const conf_origin_tls_t *tls = &origin->tls;
    if (tls->certificate.path && !tls->key.path)
        conf_error_at(error, conf->file, tls->certificate.mark,
                      "`tls.certificate` needs `tls.key`; add the file of its private key, which may be the same one");
    else if (tls->key.path && !tls->certificate.path)
        conf_error_at(error, conf->file, tls->key.mark,
                      "`tls.key` needs `tls.certificate`; add the file of its certificate, which may be the same one");
    return !tls->certificate.path == !tls->key.path;
}

static bool present_identity(SSL_CTX *context, const conf_t *conf, const conf_origin_tls_t *tls, conf_error_t *error)
{
    x509_identity_t identity;
    if (!x509_identity_read(&identity, conf, &(conf_certificate_t){tls->certificate, tls->key}, error))
        return false;
    bool is_used = x509_identity_use(&identity, context);
    if (!is_used)
        conf_error_at(error, conf->file, tls->certificate.mark, "cannot use %s: out of memory", tls->certificate.path);
    x509_identity_free(&identity);
    return is_used;
}

SSL_CTX *server_tls_create_context(const conf_t *conf, const conf_origin_t *origin, conf_error_t *error)
{
    SSL_CTX *context = tls_client_create_context(conf, &origin->tls.ca, error);
    if (!context)
        return NULL;
    if (origin->tls.certificate.path && !present_identity(context, conf, &origin->tls, error)) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
    SSL_CTX_sess_set_new_cb(context, on_new_session);
    return context;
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
    if (!tls || !SSL_set_app_data(tls, server) || !tls_client_expect_name(tls, name) ||
        !offer_protocol(tls, protocol)) {
        SSL_free(tls);
        ERR_clear_error();
        return NULL;
    }
    resume_session(tls, server);
    SSL_set_connect_state(tls);
    return tls;
}

static const X509 *certificate_of(const origin_state_t *origin)
{
    for (size_t i = 0; i < origin->server_count; i++)
        if (origin->servers[i].tls)
            return SSL_CTX_get0_certificate(origin->servers[i].tls);
    return NULL;
}

bool server_tls_has_same_certificate(const origin_state_t *a, const origin_state_t *b)
{
    const X509 *of_a = certificate_of(a), *of_b = certificate_of(b);
    return of_a == of_b || (of_a && of_b && X509_cmp(of_a, of_b) == 0);
}

const char *server_tls_describe_rejection(unsigned long error)
{
    switch (ERR_GET_REASON(error)) {
    case SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED:
        return "asks for a client certificate; set the origin's tls.certificate and tls.key";
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_UNSUPPORTED_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_REVOKED:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
        return "does not accept crema's client certificate; check the origin's tls.certificate";
    default:
        return NULL;
    }
}
