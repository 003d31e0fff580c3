#include "t/e2e/front/sites.h"

#include <dirent.h>

#include <openssl/x509v3.h>

void site_certify(rig_t *rig)
{
    authority_create(rig, "ca");
    authority_issue(rig, "ca", "site", "DNS:site.test", 30);
}

static void free_context(void *context)
{
    SSL_CTX_free(context);
}

SSL_CTX *client_context(int version, const char *protocol)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    at_end(TEARDOWN_PROCESSES, free_context, context);
    SSL_CTX_set_security_level(context, 0);
    SSL_CTX_set_min_proto_version(context, version);
    SSL_CTX_set_max_proto_version(context, version);
    if (protocol) {
        const char *list = formatted("%c%s", (int)strlen(protocol), protocol);
        SSL_CTX_set_alpn_protos(context, (const unsigned char *)list, strlen(list));
    }
    return context;
}

const char *served_names(const wire_t *raw)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(SSL_get0_peer_certificate(raw->tls), NID_subject_alt_name, NULL, NULL);
    const char *text = "";
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++)
        text =
            formatted("%s%s%s", text, i ? " " : "", ASN1_STRING_get0_data(sk_GENERAL_NAME_value(names, i)->d.dNSName));
    GENERAL_NAMES_free(names);
    return text;
}

size_t open_descriptors(const process_t *process)
{
    DIR *folder = opendir(formatted("/proc/%d/fd", process->pid));
    if (!folder)
        fail_test("%s is not running", process->name);
    size_t count = 0;
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}
