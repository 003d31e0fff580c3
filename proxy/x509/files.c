#include "proxy/x509/files.h"

#include <errno.h>

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/pkcs12.h>
#include <openssl/ssl.h>

#include "conf/source.h"
#include "proxy/x509/pem.h"

enum { MAX_FILE_SIZE = 16 * 1024 * 1024 };

/* One reading of a file. */
typedef struct {
    const conf_t *conf;
    const conf_file_t *file;
    conf_error_t *error;
    conf_pool_t *pool;
    slice_t bytes;
} reading_t;

#define REFUSE(reading, format, ...)                                                                        \
    conf_error_at((reading)->error, (reading)->conf->file, (reading)->file->mark, "cannot use %s: " format, \
                  (reading)->file->path, ##__VA_ARGS__)
#define WARN(reading, format, ...) \
    conf_warn((reading)->conf->warnings, (reading)->file->mark, "%s: " format, (reading)->file->path, ##__VA_ARGS__)
/* Calls one of OpenSSL's d2i functions on a slice. */
#define FROM_DER(decode, der) \
    decode(NULL, &(const unsigned char *){(const unsigned char *)(der).data}, (long)(der).size)

static bool start_reading(reading_t *reading, const conf_t *conf, const conf_file_t *file, conf_error_t *error)
{
    *reading = (reading_t){.conf = conf, .file = file, .error = error, .pool = conf_pool_create()};
    reading->bytes.data = conf_read_file(reading->pool, file->path, MAX_FILE_SIZE, &reading->bytes.size);
    if (!reading->bytes.data)
        REFUSE(reading, "%s; check who may read it", strerror(errno));
    else if (reading->bytes.size > MAX_FILE_SIZE)
        REFUSE(reading, "it is larger than 16MiB; check that it is the right file");
    return reading->bytes.data && reading->bytes.size <= MAX_FILE_SIZE;
}

static void finish_reading(reading_t *reading)
{
    if (reading->bytes.data)
        OPENSSL_cleanse((void *)reading->bytes.data, reading->bytes.size);
    conf_pool_destroy(reading->pool);
    ERR_clear_error();
}

static bool mentions(const reading_t *reading, const char *words)
{
    return memmem(reading->bytes.data, reading->bytes.size, words, strlen(words));
}

/* Says what a file is that holds neither of the things that could be wanted. */
static const char *describe_other(const reading_t *reading)
{
    PKCS12 *pkcs12 = FROM_DER(d2i_PKCS12, reading->bytes);
    PKCS7 *pkcs7 = FROM_DER(d2i_PKCS7, reading->bytes);
    const char *description = NULL;
    if (pkcs12)
        description = "it is PKCS #12; convert it with openssl pkcs12 -nodes -in FILE -out both.pem";
    else if (pkcs7)
        description = "it is PKCS #7; convert it with openssl pkcs7 -print_certs -inform DER -in FILE -out chain.pem";
    else if (mentions(reading, "BEGIN PKCS7"))
        description = "it is PKCS #7; convert it with openssl pkcs7 -print_certs -in FILE -out chain.pem";
    else if (mentions(reading, "CERTIFICATE REQUEST"))
        description = "it is a request for a certificate; give the file that the authority sent back, and its key";
    else if (reading->bytes.size == 0)
        description = "it is empty; copy it again";
    PKCS12_free(pkcs12);
    PKCS7_free(pkcs7);
    return description;
}

static bool is_certificate(slice_t label)
{
    return slice_equal(label, SLICE(PEM_STRING_X509)) || slice_equal(label, SLICE(PEM_STRING_X509_OLD)) ||
           slice_equal(label, SLICE(PEM_STRING_X509_TRUSTED));
}

static bool add_certificate(x509_list_t *list, X509 *certificate)
{
    if (certificate && sk_X509_push(list, certificate))
        return true;
    X509_free(certificate);
    return false;
}

/* Damage is only a warning where other programs would not have seen the block at all. */
static bool take_certificate(const reading_t *reading, const pem_block_t *block, x509_list_t *list)
{
    bool is_added = block->der.size && add_certificate(list, FROM_DER(d2i_X509_AUX, block->der));
    if (is_added && block->is_untidy)
        WARN(reading,
             "the certificate at line %u is indented, or shares that line with other text; crema reads it, but other "
             "programs do not, so give its BEGIN and END markers lines of their own, with no indentation",
             block->line);
    else if (block->is_untidy)
        WARN(reading, "the indented certificate at line %u is damaged, and is left out; copy it again", block->line);
    else if (!is_added)
        REFUSE(reading, "the certificate at line %u is damaged or cut short; copy it again", block->line);
    return is_added || block->is_untidy;
}

static bool read_pem_certificates(const reading_t *reading, x509_list_t *list)
{
    pem_reader_t reader;
    bool is_sound = true;
    pem_start(&reader, reading->bytes);
    for (pem_block_t block; is_sound && pem_next(&reader, &block);) {
        if (is_certificate(block.label))
            is_sound = take_certificate(reading, &block, list);
        else if (!block.label.size)
            WARN(reading,
                 "what ends at line %u is left out, since its first line is missing or damaged; start it with "
                 "-----BEGIN CERTIFICATE-----",
                 block.line);
    }
    pem_finish(&reader);
    return is_sound;
}

static void read_der_certificates(slice_t bytes, x509_list_t *list)
{
    const unsigned char *next = (const unsigned char *)bytes.data, *end = next + bytes.size;
    while (next < end && add_certificate(list, d2i_X509(NULL, &next, end - next)))
        continue;
}

static bool read_certificates(const reading_t *reading, x509_list_t *list)
{
    read_der_certificates(reading->bytes, list);
    if (!read_pem_certificates(reading, list))
        return false;
    if (sk_X509_num(list) > 0)
        return true;
    const char *other = describe_other(reading);
    if (!other && mentions(reading, "PRIVATE KEY"))
        other = "it holds a private key and no certificate; give the certificate's file here";
    REFUSE(reading, "%s", other ? other : "no certificate can be read from it; give a file in PEM or DER form");
    return false;
}

x509_list_t *x509_read_certificates(const conf_t *conf, const conf_file_t *file, conf_error_t *error)
{
    reading_t reading;
    x509_list_t *list = sk_X509_new_null();
    if (!start_reading(&reading, conf, file, error) || !read_certificates(&reading, list)) {
        x509_list_free(list);
        list = NULL;
    }
    finish_reading(&reading);
    return list;
}

void x509_list_free(x509_list_t *certificates)
{
    sk_X509_pop_free(certificates, X509_free);
}

/* This reads a key whose passphrase is empty, and does not stop to ask the terminal for another. */
static EVP_PKEY *read_tidy_key(slice_t bytes)
{
    BIO *input = BIO_new_mem_buf(bytes.data, (int)bytes.size);
    EVP_PKEY *key = input ? PEM_read_bio_PrivateKey(input, NULL, NULL, (void *)"") : NULL;
    BIO_free(input);
    return key;
}

#define ENCRYPTED \
    "the key is encrypted, and crema has no passphrase; decrypt it with openssl pkey -in FILE -out plain.key"

static EVP_PKEY *read_untidy_key(slice_t bytes, const char **fault)
{
    pem_reader_t reader;
    EVP_PKEY *key = NULL;
    pem_start(&reader, bytes);
    for (pem_block_t block; !key && pem_next(&reader, &block);) {
        if (!block.label.size || !memmem(block.label.data, block.label.size, "PRIVATE KEY", strlen("PRIVATE KEY")))
            continue;
        key = block.der.size && !block.is_encrypted ? FROM_DER(d2i_AutoPrivateKey, block.der) : NULL;
        *fault = block.is_encrypted ? ENCRYPTED : "the key is damaged, or is not one for TLS; copy it again";
    }
    pem_finish(&reader);
    return key;
}

static EVP_PKEY *read_key(const reading_t *reading)
{
    const char *fault = NULL;
    EVP_PKEY *key = read_tidy_key(reading->bytes);
    if (!key)
        key = FROM_DER(d2i_AutoPrivateKey, reading->bytes);
    if (!key)
        key = read_untidy_key(reading->bytes, &fault);
    if (key)
        return key;
    X509_SIG *encrypted = FROM_DER(d2i_X509_SIG, reading->bytes);
    if (!fault)
        fault = encrypted ? ENCRYPTED : describe_other(reading);
    X509_SIG_free(encrypted);
    REFUSE(reading, "%s", fault ? fault : "it holds no private key; give the certificate's own private key here");
    return NULL;
}

EVP_PKEY *x509_read_key(const conf_t *conf, const conf_file_t *file, conf_error_t *error)
{
    reading_t reading;
    EVP_PKEY *key = start_reading(&reading, conf, file, error) ? read_key(&reading) : NULL;
    finish_reading(&reading);
    return key;
}

bool x509_trust_file(SSL_CTX *context, const conf_t *conf, const conf_file_t *file, conf_error_t *error)
{
    x509_list_t *list = x509_read_certificates(conf, file, error);
    bool is_trusted = list != NULL;
    for (int i = 0; is_trusted && i < sk_X509_num(list); i++)
        is_trusted = X509_STORE_add_cert(SSL_CTX_get_cert_store(context), sk_X509_value(list, i));
    if (list && !is_trusted)
        conf_error_at(error, conf->file, file->mark, "cannot use %s: out of memory", file->path);
    x509_list_free(list);
    return is_trusted;
}
