#include "proxy/x509/identity.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/x509/chain.h"

static bool use_chain(SSL_CTX *context, x509_list_t *chain, EVP_PKEY *key)
{
    bool is_used = context && SSL_CTX_use_certificate(context, sk_X509_value(chain, 0)) == 1 &&
                   SSL_CTX_use_PrivateKey(context, key) == 1;
    for (int i = 1; is_used && i < sk_X509_num(chain); i++)
        is_used = SSL_CTX_add1_chain_cert(context, sk_X509_value(chain, i)) == 1;
    return is_used;
}

static bool use_pair(SSL_CTX *context, const conf_t *conf, const conf_certificate_t *pair, x509_list_t *chain,
                     EVP_PKEY *key, conf_error_t *error)
{
    if (!x509_order_chain(chain, key, conf, &pair->certificate)) {
        conf_error_at(error, conf->file, pair->key.mark,
                      "cannot use %s: it is the key of no certificate in %s; give that certificate's own private key, "
                      "or add the server's certificate if the file has only the chain",
                      pair->key.path, pair->certificate.path);
        return false;
    }
    if (use_chain(context, chain, key))
        return true;
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    conf_error_at(error, conf->file, pair->certificate.mark,
                  "cannot use %s (%s); get a chain that has RSA keys of 2048 bits or ECDSA keys, signed with SHA-256",
                  pair->certificate.path, reason ? reason : "out of memory");
    ERR_clear_error();
    return false;
}

bool x509_use_identity(SSL_CTX *context, const conf_t *conf, const conf_certificate_t *pair, x509_expiries_t *expiries,
                       conf_error_t *error)
{
    x509_list_t *chain = x509_read_certificates(conf, &pair->certificate, error);
    EVP_PKEY *key = chain ? x509_read_key(conf, &pair->key, error) : NULL;
    bool is_loaded = key && use_pair(context, conf, pair, chain, key, error);
    if (is_loaded && expiries)
        x509_expiries_add(expiries, conf, &pair->certificate, chain);
    x509_list_free(chain);
    EVP_PKEY_free(key);
    return is_loaded;
}
