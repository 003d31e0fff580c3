#include "proxy/x509/chain.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

enum { MAX_CHAIN = 16 };

static bool has_issued(X509 *issuer, X509 *certificate)
{
    return X509_check_issued(issuer, certificate) == X509_V_OK;
}

static int find_leaf(const x509_list_t *list, const EVP_PKEY *key)
{
    for (int i = 0; i < sk_X509_num(list); i++)
        if (X509_check_private_key(sk_X509_value(list, i), key) == 1)
            return i;
    return -1;
}

/* Looks among those after `place`, from `start` on and then before it. A cross-signed one has several issuers. */
static int find_issuer(const x509_list_t *list, int place, int start)
{
    X509 *certificate = sk_X509_value(list, place);
    int count = has_issued(certificate, certificate) ? 0 : sk_X509_num(list) - place - 1;
    for (int i = 0; i < count; i++) {
        int candidate = place + 1 + (start - place - 1 + i) % count;
        if (has_issued(sk_X509_value(list, candidate), certificate))
            return candidate;
    }
    return -1;
}

static void drop_repeats(x509_list_t *list, int place, int after)
{
    for (int i = sk_X509_num(list) - 1; i > after; i--)
        if (X509_cmp(sk_X509_value(list, i), sk_X509_value(list, place)) == 0)
            X509_free(sk_X509_delete(list, i));
}

bool x509_order_chain(x509_list_t *certificates, const EVP_PKEY *key, const conf_t *conf, const conf_file_t *file)
{
    int found = find_leaf(certificates, key), length = 0;
    ERR_clear_error();
    bool is_disordered = found > 0;
    /* Those from `length` up to `passed` came before the last link in the file, and so should not have issued it. */
    for (int passed = 0; found >= 0 && length < MAX_CHAIN; length++) {
        is_disordered |= found < passed;
        passed = found + 1;
        drop_repeats(certificates, found, found);
        sk_X509_insert(certificates, sk_X509_delete(certificates, found), length);
        found = find_issuer(certificates, length, passed);
    }
    if (is_disordered)
        conf_warn(conf->warnings, file->mark,
                  "%s: the chain is in the wrong order; crema sends it in the right one, but for other programs put "
                  "the server's certificate first, and then each one's issuer",
                  file->path);
    else if (length == 1 && sk_X509_num(certificates) > 1)
        conf_warn(conf->warnings, file->mark,
                  "%s: the server's certificate was issued by none of the others in the file, so clients may not trust "
                  "it; put its own intermediate after it",
                  file->path);
    return length > 0;
}

bool x509_has_lost_intermediates(const x509_list_t *chain, const x509_list_t *replaced)
{
    X509 *leaf = sk_X509_value(chain, 0), *top = sk_X509_value(replaced, sk_X509_num(replaced) - 1);
    return sk_X509_num(chain) == 1 && sk_X509_num(replaced) > 1 && !has_issued(leaf, leaf) &&
           X509_NAME_cmp(X509_get_issuer_name(leaf), X509_get_issuer_name(top)) != 0;
}

static bool has_name(const GENERAL_NAMES *names, GENERAL_NAME *name)
{
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++)
        if (GENERAL_NAME_cmp(sk_GENERAL_NAME_value(names, i), name) == 0)
            return true;
    return false;
}

/* Without alternative names, a certificate is for its subject. */
static void count_names(X509 *certificate, X509 *model, int *shared, int *all)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    GENERAL_NAMES *wanted = X509_get_ext_d2i(model, NID_subject_alt_name, NULL, NULL);
    *all = wanted ? sk_GENERAL_NAME_num(wanted) : 1;
    *shared = !wanted && X509_subject_name_cmp(certificate, model) == 0;
    for (int i = 0; i < sk_GENERAL_NAME_num(wanted); i++)
        *shared += has_name(names, sk_GENERAL_NAME_value(wanted, i));
    GENERAL_NAMES_free(names);
    GENERAL_NAMES_free(wanted);
}

bool x509_has_all_names(X509 *certificate, X509 *model)
{
    int shared, all;
    count_names(certificate, model, &shared, &all);
    return shared == all;
}

bool x509_has_any_name(X509 *certificate, X509 *model)
{
    int shared, all;
    count_names(certificate, model, &shared, &all);
    return shared > 0;
}
