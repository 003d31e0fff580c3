/* What a ClientHello asks of a certificate. For OpenSSL's client-hello callback only. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#include <openssl/ssl.h>

typedef enum { KEY_RSA, KEY_RSA_PSS, KEY_P256, KEY_P384, KEY_P521, KEY_ED25519, KEY_ED448, KEY_OTHER } key_kind_t;

#define HELLO_UNUSABLE UINT_MAX

key_kind_t key_kind_of(const EVP_PKEY *key);

bool hello_server_name(SSL *tls, char name[static TLSEXT_MAXLEN_host_name + 1]);
/* Where such a key comes in the client's order of preference, from 0, or HELLO_UNUSABLE. */
unsigned hello_preference(SSL *tls, key_kind_t kind);
