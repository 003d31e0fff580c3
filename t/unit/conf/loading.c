#include "t/unit/conf/loading.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { KEPT_RESULTS = 4, OPEN_FOLDERS = 8 };

static char folder[] = "/tmp/crema-conf-XXXXXX";
static conf_t *results[KEPT_RESULTS];
static size_t result_count;
static conf_error_t error;

void write_conf_file(const char *path, const char *text)
{
    char parent[PATH_MAX];
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        snprintf(parent, sizeof(parent), "%.*s", (int)(slash - path), path);
        mkdir(parent, S_IRWXU);
    }
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    fputs(text, file);
    assert_int_equal(fclose(file), 0);
}

int enter_conf_folder(void **state)
{
    (void)state;
    if (!mkdtemp(folder) || chdir(folder) != 0)
        return -1;
    write_conf_file("cert.pem", "certificate");
    write_conf_file("key.pem", "key");
    write_conf_file("ca.pem", "authority");
    write_conf_file("admin.token", "  s3cret\r\n");
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int leave_conf_folder(void **state)
{
    (void)state;
    for (size_t i = 0; i < KEPT_RESULTS; i++)
        conf_release(results[i]);
    return nftw(folder, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
}

const char *in_conf_folder(const char *name)
{
    static char path[2 * PATH_MAX];
    char real[PATH_MAX];
    assert_non_null(realpath(folder, real));
    snprintf(path, sizeof(path), "%s/%s", real, name);
    return path;
}

static const conf_t *load(const char *text, size_t size, conf_flags_t flags)
{
    conf_t **slot = &results[result_count++ % KEPT_RESULTS];
    conf_release(*slot);
    flags.config = flags.config ? flags.config : "p.yaml";
    return *slot = conf_load_text(text, size, &flags, &error);
}

const conf_t *accepted_with(const char *text, size_t size, conf_flags_t flags)
{
    const conf_t *conf = load(text, size, flags);
    if (!conf) {
        fail_msg("%s\n%.*s", error.message, (int)size, text);
        abort();
    }
    return conf;
}

const char *refused_with(const char *text, size_t size, conf_flags_t flags)
{
    if (load(text, size, flags))
        fail_msg("accepted:\n%.*s", (int)size, text);
    return error.message;
}

const conf_t *accepted(const char *text)
{
    return accepted_with(text, strlen(text), (conf_flags_t){0});
}

const char *refused(const char *text)
{
    return refused_with(text, strlen(text), (conf_flags_t){0});
}

void assert_message(const char *message, const char *place, const char *words)
{
    if (strncmp(message, place, strlen(place)) != 0 || !strstr(message, words))
        fail_msg("expected %s ... %s, but got: %s", place, words, message);
}

void assert_mistakes(const mistake_t *mistakes)
{
    for (; mistakes->text; mistakes++) {
        char place[32];
        snprintf(place, sizeof(place), "p.yaml:%s: ", mistakes->place);
        assert_message(refused(mistakes->text), place, mistakes->words);
    }
}
