#include "proxy/front/tls_hello.h"

#include "store/base/slice.h"

enum { MAX_SCHEMES = 6, GROUP_NAME_SIZE = 32 };

/* The numbers are from RFC 8446, sections 4.2.3 and 4.2.7. */
static const struct {
    const char *type, *curve;
    unsigned group;
    int suite_authentication;
    uint16_t schemes_13[MAX_SCHEMES], schemes_12[MAX_SCHEMES];
} kinds[KEY_OTHER] = {
    [KEY_RSA] = {"RSA", NULL, 0, NID_auth_rsa, {0x804, 0x805, 0x806}, {0x804, 0x805, 0x806, 0x401, 0x501, 0x601}},
    [KEY_RSA_PSS] = {"RSA-PSS", NULL, 0, NID_auth_rsa, {0x809, 0x80a, 0x80b}, {0x809, 0x80a, 0x80b}},
    [KEY_P256] = {"EC", SN_X9_62_prime256v1, 23, NID_auth_ecdsa, {0x403}, {0x403, 0x503, 0x603}},
    [KEY_P384] = {"EC", SN_secp384r1, 24, NID_auth_ecdsa, {0x503}, {0x403, 0x503, 0x603}},
    [KEY_P521] = {"EC", SN_secp521r1, 25, NID_auth_ecdsa, {0x603}, {0x403, 0x503, 0x603}},
    [KEY_ED25519] = {"ED25519", NULL, 0, NID_auth_ecdsa, {0x807}, {0x807}},
    [KEY_ED448] = {"ED448", NULL, 0, NID_auth_ecdsa, {0x808}, {0x808}},
};

key_kind_t key_kind_of(const EVP_PKEY *key)
{
    char curve[GROUP_NAME_SIZE] = "";
    EVP_PKEY_get_group_name(key, curve, sizeof curve, NULL);
    key_kind_t kind = 0;
    while (kind < KEY_OTHER &&
           !(EVP_PKEY_is_a(key, kinds[kind].type) && (!kinds[kind].curve || strcmp(curve, kinds[kind].curve) == 0)))
        kind++;
    return kind;
}

/* What follows the extension's first `skipped` bytes, which give lengths. Empty if it is absent. */
static slice_t extension(SSL *tls, unsigned type, size_t skipped)
{
    const unsigned char *bytes;
    size_t size;
    if (!SSL_client_hello_get0_ext(tls, type, &bytes, &size) || size < skipped)
        return SLICE("");
    return slice_after((slice_t){(const char *)bytes, size}, skipped);
}

/* The extension is a two-byte length, then a one-byte type, a two-byte length and the name. */
bool hello_server_name(SSL *tls, char name[static TLSEXT_MAXLEN_host_name + 1])
{
    slice_t text = extension(tls, TLSEXT_TYPE_server_name, 5);
    if (!text.size || text.size > TLSEXT_MAXLEN_host_name)
        return false;
    *slice_put(name, text) = '\0';
    return true;
}

/* The place of a number in a list of two-byte ones. */
static unsigned place_of(slice_t list, unsigned number)
{
    const unsigned char *bytes = (const unsigned char *)list.data;
    for (unsigned i = 0; i + 1 < list.size; i += 2)
        if ((unsigned)(bytes[i] << 8 | bytes[i + 1]) == number)
            return i / 2;
    return HELLO_UNUSABLE;
}

static unsigned first_scheme(SSL *tls, const uint16_t schemes[static MAX_SCHEMES])
{
    slice_t offered = extension(tls, TLSEXT_TYPE_signature_algorithms, 2);
    unsigned first = HELLO_UNUSABLE;
    for (size_t i = 0; i < MAX_SCHEMES && schemes[i]; i++) {
        unsigned place = place_of(offered, schemes[i]);
        first = place < first ? place : first;
    }
    return first;
}

/* Among the suites that crema speaks. */
static unsigned first_suite(SSL *tls, int authentication)
{
    const unsigned char *offered;
    size_t size = SSL_client_hello_get0_ciphers(tls, &offered);
    STACK_OF(SSL_CIPHER) *spoken = SSL_get_ciphers(tls);
    unsigned first = HELLO_UNUSABLE;
    for (int i = 0; i < sk_SSL_CIPHER_num(spoken); i++) {
        const SSL_CIPHER *suite = sk_SSL_CIPHER_value(spoken, i);
        if (SSL_CIPHER_get_auth_nid(suite) != authentication)
            continue;
        unsigned place = place_of((slice_t){(const char *)offered, size}, SSL_CIPHER_get_protocol_id(suite));
        first = place < first ? place : first;
    }
    return first;
}

/* In TLS 1.3 the signature scheme names the key. In TLS 1.2 the suite does, and the schemes and groups must allow it.
 */
unsigned hello_preference(SSL *tls, key_kind_t kind)
{
    if (kind == KEY_OTHER)
        return HELLO_UNUSABLE;
    if (place_of(extension(tls, TLSEXT_TYPE_supported_versions, 1), TLS1_3_VERSION) != HELLO_UNUSABLE)
        return first_scheme(tls, kinds[kind].schemes_13);
    slice_t groups = extension(tls, TLSEXT_TYPE_supported_groups, 2);
    if (kinds[kind].group && groups.size && place_of(groups, kinds[kind].group) == HELLO_UNUSABLE)
        return HELLO_UNUSABLE;
    if (first_scheme(tls, kinds[kind].schemes_12) == HELLO_UNUSABLE)
        return HELLO_UNUSABLE;
    return first_suite(tls, kinds[kind].suite_authentication);
}
