#include "proxy/front/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "proxy/base/memory.h"
#include "store/base/slice.h"

/* For TLS 1.2: the suites with forward secrecy and AEAD, which are also the ones that HTTP/2 allows. */
#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"
/* In crema's order of preference. */
#define PROTOCOLS "\x02h2\x08http/1.1\x08http/1.0"

/* For the few TLS 1.2 clients that resume by identifier. The others keep their own sessions, as tickets. */
enum { SESSION_CACHE_SIZE = 1024 };

struct certificates {
    size_t count;
    SSL_CTX *contexts[];
};

static SSL_CTX *context_for_name(const certificates_t *certificates, const char *name)
{
    static const unsigned exact_then_wildcard[] = {X509_CHECK_FLAG_NO_WILDCARDS, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS};
    for (size_t pass = 0; pass < COUNT_OF(exact_then_wildcard); pass++)
        for (size_t i = 0; i < certificates->count; i++)
            if (X509_check_host(SSL_CTX_get0_certificate(certificates->contexts[i]), name, 0, exact_then_wildcard[pass],
                                NULL) == 1)
                return certificates->contexts[i];
    return NULL;
}

/* The extension is a two-byte length, then a one-byte type, a two-byte length and the name. */
static bool read_server_name(SSL *tls, char name[static TLSEXT_MAXLEN_host_name + 1])
{
    enum { NAME_OFFSET = 5 };
    const unsigned char *extension;
    size_t size;
    if (!SSL_client_hello_get0_ext(tls, TLSEXT_TYPE_server_name, &extension, &size) || size <= NAME_OFFSET ||
        size - NAME_OFFSET > TLSEXT_MAXLEN_host_name)
        return false;
    *slice_put(name, (slice_t){(const char *)extension + NAME_OFFSET, size - NAME_OFFSET}) = '\0';
    return true;
}

/* Runs before a session is looked for, so that one made under a certificate resumes under no other. */
static int on_client_hello(SSL *tls, int *alert, void *certificates)
{
    char name[TLSEXT_MAXLEN_host_name + 1];
    SSL_CTX *context = read_server_name(tls, name) ? context_for_name(certificates, name) : NULL;
    if (!context || SSL_set_SSL_CTX(tls, context))
        return SSL_CLIENT_HELLO_SUCCESS;
    *alert = SSL_AD_INTERNAL_ERROR;
    return SSL_CLIENT_HELLO_ERROR;
}

static int on_protocols(SSL *tls, const unsigned char **chosen, unsigned char *chosen_size,
                        const unsigned char *offered, unsigned offered_size, void *context)
{
    (void)tls, (void)context;
    int result = SSL_select_next_proto((unsigned char **)chosen, chosen_size, (const unsigned char *)PROTOCOLS,
                                       sizeof PROTOCOLS - 1, offered, offered_size);
    return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

static SSL_CTX *create_context(size_t index)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context)
        return NULL;
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, CIPHERS);
    SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256");
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_session_id_context(context, (const unsigned char *)&index, sizeof index);
    SSL_CTX_sess_set_cache_size(context, SESSION_CACHE_SIZE);
    SSL_CTX_set_alpn_select_cb(context, on_protocols, NULL);
    /* With a passphrase given, OpenSSL does not stop to ask the terminal for one. */
    SSL_CTX_set_default_passwd_cb_userdata(context, (void *)"");
    return context;
}

static bool refuse(const conf_t *conf, const conf_file_t *file, const char *mend, conf_error_t *error)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    conf_error_at(error, conf->file, file->mark, "cannot use %s (%s); %s", file->path, reason ? reason : "unreadable",
                  mend);
    ERR_clear_error();
    return false;
}

static bool load_pair(SSL_CTX *context, const conf_t *conf, const conf_certificate_t *pair, conf_error_t *error)
{
    if (!context || SSL_CTX_use_certificate_chain_file(context, pair->certificate.path) != 1)
        return refuse(conf, &pair->certificate, "give a PEM file with the certificate first, then its chain", error);
    if (SSL_CTX_use_PrivateKey_file(context, pair->key.path, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1)
        return refuse(conf, &pair->key, "give this certificate's own private key, as PEM with no passphrase", error);
    return true;
}

certificates_t *certificates_load(const conf_t *conf, const conf_listener_t *listener, conf_error_t *error)
{
    certificates_t *certificates = memory_zeroed(sizeof *certificates + listener->tls.count * sizeof(SSL_CTX *));
    for (size_t i = 0; i < listener->tls.count; i++) {
        certificates->contexts[certificates->count++] = create_context(i);
        if (!load_pair(certificates->contexts[i], conf, &listener->tls.items[i], error)) {
            certificates_free(certificates);
            return NULL;
        }
    }
    if (certificates->count > 1)
        SSL_CTX_set_client_hello_cb(certificates->contexts[0], on_client_hello, certificates);
    return certificates;
}

void certificates_free(certificates_t *certificates)
{
    for (size_t i = 0; certificates && i < certificates->count; i++)
        SSL_CTX_free(certificates->contexts[i]);
    free(certificates);
}

SSL *certificates_accept(const certificates_t *certificates)
{
    SSL *tls = SSL_new(certificates->contexts[0]);
    if (tls)
        SSL_set_accept_state(tls);
    return tls;
}
