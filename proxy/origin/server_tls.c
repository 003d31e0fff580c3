#include "proxy/origin/server_tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/net/tls_client.h"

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
    SSL_CTX *context = tls_client_create_context(conf, &origin->tls.ca, error);
    if (!context)
        return NULL;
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
