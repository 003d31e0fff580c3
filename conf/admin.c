#include "conf/admin.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>

#include "conf/files.h"
#include "conf/schema.h"
#include "conf/tree.h"

static const conf_node_t *parse_file(const conf_source_t *source)
{
    size_t size;
    const char *bytes = conf_read_file(source->scratch, source->file, CONF_MAX_FILE_SIZE, &size);
    if (!bytes || size > CONF_MAX_FILE_SIZE) {
        conf_error_at(source->error, NULL, (conf_mark_t){0},
                      "%s: cannot read the file (%s); check the path and who may read it", source->file,
                      strerror(bytes ? EFBIG : errno));
        return NULL;
    }
    const char *text = conf_decode(source, bytes, size);
    return text ? conf_tree_parse(source, text) : NULL;
}

bool conf_load_admin(const char *file, conf_pool_t *pool, conf_admin_t *admin, conf_error_t *error)
{
    conf_reader_t reader = {.source = {.file = file, .scratch = pool, .error = error, .keeps_unset_variables = true},
                            .pool = pool,
                            .folder = dirname(conf_pool_copy(pool, file, strlen(file))),
                            .key = "",
                            .schema = conf_schema,
                            .warnings = conf_warnings_create(pool, file)};
    conf_t conf = {0};
    const conf_node_t *root = parse_file(&reader.source);
    if (!root || !conf_expect_map(&reader, root, "admin: {address: 127.0.0.1:8081}"))
        return false;
    reader.key = "admin";
    if (!conf_read_field(&reader, conf_field_of(conf_schema, "admin"), conf_node_get(root, "admin"), &conf))
        return false;
    *admin = conf.admin;
    return true;
}

const char *conf_load_token(const char *file, conf_pool_t *pool, conf_error_t *error)
{
    conf_reader_t reader = {.source = {.scratch = pool, .error = error}, .pool = pool, .key = "--token-file"};
    conf_admin_t admin = {.token_file.path = file};
    return conf_finish_admin(&reader, NULL, NULL, &admin) ? admin.token : NULL;
}
