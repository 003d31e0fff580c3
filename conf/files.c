#include "conf/files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conf/conf.h"
#include "conf/values.h"
#include "conf/words.h"

enum { MAX_TOKEN_FILE_SIZE = 4096 };

char *conf_absolute_path(conf_pool_t *pool, const char *folder, const char *path)
{
    while (strncmp(path, "./", 2) == 0)
        path += 1 + strspn(path + 1, "/");
    if (*path == '/')
        return conf_pool_copy(pool, path, strlen(path));
    return conf_pool_format(pool, "%s/%s", strcmp(folder, "/") == 0 ? "" : folder, path);
}

char *conf_path_in(conf_reader_t *reader, const conf_node_t *node, const char *path)
{
    return conf_absolute_path(reader->pool, node->flag ? reader->working_folder : reader->folder, path);
}

/* Returns NULL, or why the file is no use. It is not opened, since a pipe or a device could block. */
static const char *input_fault(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || faccessat(AT_FDCWD, path, R_OK, AT_EACCESS) != 0)
        return strerror(errno);
    return S_ISREG(status.st_mode) ? NULL : "not a regular file";
}

CONF_READER(conf_read_input_file)
{
    conf_file_t *file = target;
    if (strstr(node->text, "-----BEGIN"))
        return CONF_REFUSE(reader, node, "this is a file's content; save it in a file, and give that file's path");
    *file = (conf_file_t){conf_path_in(reader, node, node->text), node->mark};
    const char *fault = input_fault(file->path);
    return !fault ||
           CONF_REFUSE(reader, node, "cannot read %.300s (%s); check the path and who may read it", file->path, fault);
}

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static bool is_absent(const char *path)
{
    return access(path, F_OK) != 0 && errno == ENOENT;
}

CONF_READER(conf_read_certificate_file)
{
    conf_file_t *file = target;
    *file = (conf_file_t){conf_path_in(reader, node, node->text), node->mark};
    if (!reader->awaits_certificates || strstr(node->text, "-----BEGIN") || !is_absent(file->path))
        return conf_read_input_file(reader, field, node, target);
    CONF_WARN(reader, node, "%.300s does not exist yet; have the ACME client write it, and crema will take it up",
              file->path);
    return true;
}

static bool read_folder(conf_reader_t *reader, const conf_node_t *node, const char **folder)
{
    char *path = conf_path_in(reader, node, node->text);
    for (size_t size = strlen(path); size > 1 && path[size - 1] == '/';)
        path[--size] = '\0';
    *folder = path;
    if (!*node->text)
        return CONF_REFUSE(reader, node, "the path is empty; name a folder");
    return is_folder(path) || is_absent(path) ||
           CONF_REFUSE(reader, node, "%.300s is not a folder that crema can reach; name one", path);
}

CONF_READER(conf_read_input_folder)
{
    const char **path = target;
    if (!read_folder(reader, node, path))
        return false;
    if (!is_folder(*path))
        CONF_WARN(reader, node, "there is no folder %.300s yet; create it, or change the path", *path);
    return true;
}

static bool check_parent(conf_reader_t *reader, const conf_node_t *node, const char *path)
{
    const char *folder = conf_pool_copy(reader->source.scratch, path, (size_t)(strrchr(path, '/') - path) + 1);
    return is_folder(folder) ||
           CONF_REFUSE(reader, node, "there is no folder %.300s; create it, or change the path", folder);
}

CONF_READER(conf_read_output_folder)
{
    return read_folder(reader, node, target) && check_parent(reader, node, *(const char **)target);
}

CONF_READER(conf_read_output_path)
{
    const char *path = conf_path_in(reader, node, node->text);
    *(const char **)target = path;
    if (is_folder(path))
        return CONF_REFUSE(reader, node, "%.300s is a folder; name a file in it", path);
    return check_parent(reader, node, path);
}

CONF_READER(conf_read_access_log)
{
    conf_log_t *log = target;
    if (conf_is_false(node->text))
        log->access = CONF_ACCESS_OFF;
    else if (strcasecmp(node->text, "stdout") == 0)
        log->access = CONF_ACCESS_STDOUT;
    else if (conf_is_true(node->text) || strcasecmp(node->text, "stderr") == 0)
        return CONF_REFUSE_VALUE(reader, node, "is no place for the log; write off, stdout or a file's path");
    else
        log->access = CONF_ACCESS_FILE;
    return log->access != CONF_ACCESS_FILE || conf_read_output_path(reader, field, node, &log->access_path);
}

static bool is_token(const char *text)
{
    for (const char *at = text; *at; at++) {
        if (*at < ' ' || *at > '~')
            return false;
    }
    return *text;
}

CONF_READER(conf_finish_admin)
{
    conf_admin_t *admin = target;
    const conf_file_t *file = &admin->token_file;
    if (!file->path)
        return true;
    size_t size;
    const char *bytes = conf_read_file(reader->source.scratch, file->path, MAX_TOKEN_FILE_SIZE, &size);
    if (!bytes)
        return CONF_REFUSE(reader, file, "cannot read %s (%s); check who may read it", file->path, strerror(errno));
    char *text = size <= MAX_TOKEN_FILE_SIZE ? conf_decode(&reader->source, bytes, size) : NULL;
    const char *token = text ? conf_trim(text) : "";
    if (!is_token(token))
        return CONF_REFUSE(reader, file,
                           "%s must hold a token, as one line of at most %d ASCII characters; make one with "
                           "openssl rand -hex 32",
                           file->path, MAX_TOKEN_FILE_SIZE);
    admin->token = conf_pool_copy(reader->pool, token, strlen(token));
    return true;
}
