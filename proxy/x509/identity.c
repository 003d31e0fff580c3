#include "proxy/x509/identity.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/x509/chain.h"

enum { PLACEHOLDER_DAYS = 365 };

bool x509_identity_use(const x509_identity_t *identity, SSL_CTX *context)
{
    bool is_used = context && identity->key &&
                   SSL_CTX_use_certificate(context, sk_X509_value(identity->chain, 0)) == 1 &&
                   SSL_CTX_use_PrivateKey(context, identity->key) == 1;
    for (int i = 1; is_used && i < sk_X509_num(identity->chain); i++)
        is_used = SSL_CTX_add1_chain_cert(context, sk_X509_value(identity->chain, i)) == 1;
    return is_used;
}

static bool check_pair(x509_identity_t *identity, const conf_t *conf, const conf_certificate_t *pair,
                       conf_error_t *error)
{
    if (!x509_order_chain(identity->chain, identity->key, conf, &pair->certificate)) {
        conf_error_at(error, conf->file, pair->key.mark,
                      "cannot use %s: it is the key of no certificate in %s; give that certificate's own private key, "
                      "or add the server's certificate if the file has only the chain",
                      pair->key.path, pair->certificate.path);
        return false;
    }
    SSL_CTX *trial = SSL_CTX_new(TLS_method());
    bool is_usable = x509_identity_use(identity, trial);
    SSL_CTX_free(trial);
    if (is_usable)
        return true;
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    conf_error_at(error, conf->file, pair->certificate.mark,
                  "cannot use %s (%s); get a chain that has RSA keys of 2048 bits or ECDSA keys, signed with SHA-256",
                  pair->certificate.path, reason ? reason : "out of memory");
    ERR_clear_error();
    return false;
}

bool x509_identity_read(x509_identity_t *identity, const conf_t *conf, const conf_certificate_t *pair,
                        conf_error_t *error)
{
    identity->chain = x509_read_certificates(conf, &pair->certificate, error);
    identity->key = identity->chain ? x509_read_key(conf, &pair->key, error) : NULL;
    if (identity->key && check_pair(identity, conf, pair, error))
        return true;
    x509_identity_free(identity);
    return false;
}

/* A browser refuses outright two certificates with one issuer and one serial number, so that is random. */
static bool sign_placeholder(X509 *certificate, EVP_PKEY *key)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    BIGNUM *serial = BN_new();
    bool is_signed = serial && BN_rand(serial, 64, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
                     BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) &&
                     X509_set_version(certificate, X509_VERSION_3) &&
                     X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC,
                                                (const unsigned char *)"crema has no certificate yet", -1, -1, 0) &&
                     X509_set_issuer_name(certificate, name) &&
                     X509_time_adj_ex(X509_getm_notBefore(certificate), -1, 0, NULL) &&
                     X509_time_adj_ex(X509_getm_notAfter(certificate), PLACEHOLDER_DAYS, 0, NULL) &&
                     X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256());
    BN_free(serial);
    return is_signed;
}

x509_identity_t x509_identity_placeholder(void)
{
    x509_identity_t identity = {sk_X509_new_null(), EVP_EC_gen("P-256")};
    X509 *certificate = X509_new();
    if (!identity.chain || !identity.key || !certificate || !sign_placeholder(certificate, identity.key) ||
        !sk_X509_push(identity.chain, certificate)) {
        X509_free(certificate);
        x509_identity_free(&identity);
    }
    return identity;
}

x509_identity_t x509_identity_share(const x509_identity_t *identity)
{
    x509_identity_t shared = {0};
    if (identity->key && (shared.chain = X509_chain_up_ref(identity->chain)) && EVP_PKEY_up_ref(identity->key))
        shared.key = identity->key;
    return shared;
}

void x509_identity_free(x509_identity_t *identity)
{
    x509_list_free(identity->chain);
    EVP_PKEY_free(identity->key);
    *identity = (x509_identity_t){0};
}
