/* A server's certificate and those that vouch for it. */
#pragma once

#include "proxy/x509/files.h"

/* Puts the key's own certificate first, then each one's issuer, then the rest, and drops repeats of the chain's own.
 * Warns if the file had them otherwise. Returns false if none is the key's. */
bool x509_order_chain(x509_list_t *certificates, const EVP_PKEY *key, const conf_t *conf, const conf_file_t *file);

/* Whether `certificate` is for every name and address that `model` is for, or for any of them. */
bool x509_has_all_names(X509 *certificate, X509 *model);
bool x509_has_any_name(X509 *certificate, X509 *model);

/* Whether `chain` is a lone certificate that needs an issuer after it, to go by the chain that it replaces. */
bool x509_has_lost_intermediates(const x509_list_t *chain, const x509_list_t *replaced);
