/* The listeners' certificates and keys, each pair as it was when its files were last whole.
 *
 *     AWAITED -- the files appear, and are whole --> IN USE -- they change, and are whole again --.
 *                                                      ^------------------------------------------'
 *
 * A pair is awaited only with `acme_challenges`, which lets crema start before the first certificate is issued. Nothing
 * that happens to the files takes a pair out of use. These functions read files, so they are not for a worker's
 * thread, and only one thread may be in them for a keyring at a time. */
#pragma once

#include "proxy/x509/expiry.h"
#include "proxy/x509/identity.h"

typedef struct keyring keyring_t;

/* NULL, with `error` filled, if a pair cannot be used. One whose files have gone is taken from `previous`, which may be
 * NULL. `conf` must outlive the keyring. */
keyring_t *keyring_load(const conf_t *conf, const keyring_t *previous, conf_error_t *error);
/* Another with the same pairs, for the same configuration. */
keyring_t *keyring_copy(const keyring_t *keyring);
/* Takes NULL. */
void keyring_free(keyring_t *keyring);

/* Call it every few seconds. Takes up each pair that has changed and is whole, logs why another is not taken up, and
 * returns whether any was. */
bool keyring_renew(keyring_t *keyring);

/* Of one of the listeners' pairs. NULL while it is awaited. */
const x509_identity_t *keyring_find(const keyring_t *keyring, const conf_certificate_t *pair);
void keyring_list_expiries(const keyring_t *keyring, x509_expiries_t *expiries);
