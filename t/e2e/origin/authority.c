#include "t/e2e/origin/authority.h"

static void create_self_signed(rig_t *rig, const char *name, const char *extension)
{
    process_t *openssl =
        process_run(rig, "openssl", "req", "-config", "/dev/null", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", formatted("/O=%s", name), "-addext", extension,
                    "-keyout", formatted("%s.key", name), "-out", formatted("%s.pem", name));
    assert_int_equal(openssl->status, 0);
}

void authority_create(rig_t *rig, const char *name)
{
    create_self_signed(rig, name, "basicConstraints=critical,CA:TRUE");
}

void authority_issue(rig_t *rig, const char *authority, const char *name, const char *subjects, int days)
{
    const char *file = formatted("%s.pem", name);
    create_self_signed(rig, name, formatted("subjectAltName=%s", subjects));
    process_t *openssl = process_run(rig, "openssl", "x509", "-in", file, "-CA", formatted("%s.pem", authority),
                                     "-CAkey", formatted("%s.key", authority), "-days", formatted("%d", days));
    assert_int_equal(openssl->status, 0);
    rig_write(rig, file, slice_of(process_output(openssl)));
}

static void free_context(void *context)
{
    SSL_CTX_free(context);
}

SSL_CTX *authority_server_context(rig_t *rig, const char *name, int version)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    at_end(TEARDOWN_PROCESSES, free_context, context);
    SSL_CTX_set_min_proto_version(context, version);
    SSL_CTX_set_max_proto_version(context, version);
    assert_true(SSL_CTX_use_certificate_chain_file(context, rig_path(rig, formatted("%s.pem", name))));
    assert_true(SSL_CTX_use_PrivateKey_file(context, rig_path(rig, formatted("%s.key", name)), SSL_FILETYPE_PEM));
    return context;
}
