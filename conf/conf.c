/* The order of a load: the file, then the flags over it, then whatever depends on several keys. */
#include "conf/conf.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "conf/files.h"
#include "conf/routes.h"
#include "conf/schema.h"
#include "conf/units.h"
#include "conf/words.h"

#define FLAG_ORIGIN_NAME "default"

enum { DEFAULT_OBJECTS_IN_MEMORY = 8 };

static const conf_mark_t no_mark = {0, 0}, file_start = {1, 1};

static conf_node_t flag_node(const char *value)
{
    return (conf_node_t){.kind = CONF_NODE_SCALAR, .text = value};
}

/* Reads a flag's value, if it was given, as if it stood at `path` in the file. */
static bool apply_flag(conf_reader_t *reader, const char *flag, const char *value, const char *path, const void *parent)
{
    conf_node_t node = flag_node(value);
    reader->key = flag;
    return !value || conf_read_field(reader, conf_field_at(conf_schema, path), &node, (void *)parent);
}

/* Reads `KEY: {INNER_KEY: VALUE}`, so that the section gets its defaults. */
static bool read_one_key(conf_reader_t *reader, const char *path, const char *key, const char *value, void *target)
{
    conf_node_t key_node = flag_node(key), value_node = flag_node(value);
    conf_child_t child = {.key = &key_node, .value = &value_node};
    conf_node_t map = {.kind = CONF_NODE_MAP, .text = "", .first = &child, .count = 1};
    return conf_read_item(reader, conf_field_at(conf_schema, path), &map, target);
}

static bool add_flag_origin(conf_reader_t *reader, conf_t *conf, const char *url)
{
    conf_origin_t *origin = conf_pool_alloc(reader->pool, sizeof(*origin));
    conf->origins.items = origin;
    conf->origins.count = 1;
    origin->name = FLAG_ORIGIN_NAME;
    /* The value is read twice. The first time is only so that an error names the flag. */
    return apply_flag(reader, "--origin", url, "origins.servers", origin) &&
           read_one_key(reader, "origins", "servers", url, origin);
}

static bool add_catch_all_route(conf_reader_t *reader, conf_t *conf)
{
    conf_route_t *route = conf_pool_alloc(reader->pool, sizeof(*route));
    conf->routes.items = route;
    conf->routes.count = 1;
    return read_one_key(reader, "routes", "origin", conf->origins.items[0].name, route);
}

static bool apply_origin(conf_reader_t *reader, conf_t *conf, const char *url)
{
    for (size_t i = 0; i < conf->origins.count; i++) {
        if (!apply_flag(reader, "--origin", url, "origins.servers", &conf->origins.items[i]))
            return false;
    }
    return (conf->origins.count || add_flag_origin(reader, conf, url)) &&
           (conf->routes.count || add_catch_all_route(reader, conf));
}

static bool apply_flags(conf_reader_t *reader, conf_t *conf, const conf_flags_t *flags)
{
    if (flags->listen)
        conf->listen.count = 1;
    return apply_flag(reader, "--listen", flags->listen, "listen.address", conf->listen.items) &&
           apply_flag(reader, "--admin", flags->admin, "admin.address", &conf->admin) &&
           apply_flag(reader, "--memory", flags->memory, "cache.memory", &conf->cache) &&
           apply_flag(reader, "--disk", flags->disk, "cache.disk.path", &conf->cache.disk) &&
           apply_flag(reader, "--disk-size", flags->disk_size, "cache.disk.size", &conf->cache.disk) &&
           apply_flag(reader, "--threads", flags->threads, "threads", conf) &&
           (!flags->origin || apply_origin(reader, conf, flags->origin));
}

/* Runs before the flags. A size that only --memory leaves no room for is clamped instead. */
static bool check_object_size(conf_reader_t *reader, const conf_t *conf, const conf_node_t *root, bool memory_flag)
{
    char memory[CONF_UNIT_TEXT_SIZE];
    const conf_node_t *cache = conf_node_get(root, "cache"), *size = conf_node_get(cache, "max_object_size");
    if (!size || conf->cache.max_object_size <= conf->cache.memory || (memory_flag && !conf_node_get(cache, "memory")))
        return true;
    reader->key = "cache.max_object_size";
    return CONF_REFUSE_VALUE(
        reader, size, "is more than cache.memory, %s; lower it to half of that, or set cache.memory to twice this size",
        conf_format_size(conf->cache.memory, memory));
}

static conf_mark_t mark_of(const conf_node_t *section, const char *key)
{
    const conf_node_t *value = conf_node_get(section, key);
    return value ? value->mark : no_mark;
}

static void settle_sizes(conf_cache_t *cache, const conf_node_t *section, bool memory_flag)
{
    cache->memory_is_flag = memory_flag;
    cache->memory_mark = memory_flag ? no_mark : mark_of(section, "memory");
    cache->max_object_size_mark = mark_of(section, "max_object_size");
    cache->max_object_size_is_given = cache->max_object_size != 0;
    cache->max_object_size =
        cache->max_object_size ? MIN(cache->max_object_size, cache->memory) : cache->memory / DEFAULT_OBJECTS_IN_MEMORY;
}

static bool settle_disk(const conf_source_t *source, conf_disk_t *disk, const conf_node_t *section,
                        const conf_flags_t *flags)
{
    disk->path_mark = flags->disk ? no_mark : mark_of(section, "path");
    disk->size_mark = flags->disk_size ? no_mark : mark_of(section, "size");
    if (disk->path && !disk->size)
        return CONF_FAIL(source, disk->path_mark,
                         "the disk tier has no size; give cache.disk.size or --disk-size, as in 10GiB");
    return disk->path || !disk->size ||
           CONF_FAIL(source, disk->size_mark,
                     "the disk tier has no folder; give cache.disk.path or --disk, as in /var/cache/crema");
}

static bool needs_origin(const conf_t *conf)
{
    for (size_t i = 0; i < conf->routes.count; i++) {
        if (conf->routes.items[i].action == CONF_ACTION_ORIGIN)
            return true;
    }
    return conf->routes.count == 0;
}

static bool check_required(const conf_source_t *source, const conf_t *conf, const conf_node_t *root)
{
    const conf_node_t *origins = conf_node_get(root, "origins");
    if (conf->origins.count == 0 && needs_origin(conf))
        return CONF_FAIL(source, origins ? origins->mark : root->mark,
                         "there are no origins; add one, as in origins: {app: {servers: [http://127.0.0.1:3000]}}");
    return conf->routes.count ||
           CONF_FAIL(source, root->mark, "there are no routes; add one, as in routes: [{origin: %s}]",
                     conf->origins.items[0].name);
}

static bool check_listeners(const conf_source_t *source, const conf_t *conf, bool admin_flag)
{
    const conf_address_t *admin = &conf->admin.address;
    for (size_t i = 0; i < conf->listen.count; i++) {
        const conf_address_t *address = &conf->listen.items[i].address;
        for (size_t j = 0; j < i; j++) {
            const conf_address_t *earlier = &conf->listen.items[j].address;
            if (conf_addresses_clash(address, earlier))
                return CONF_FAIL(source, address->mark.line ? address->mark : earlier->mark,
                                 "listen: %s is already taken by the listener on %s; remove one, or change its port",
                                 address->text, earlier->text);
        }
        if (conf_addresses_clash(address, admin))
            return CONF_FAIL(source, admin->mark.line ? admin->mark : address->mark,
                             "the listener on %s clashes with the admin listener on %s; give one another port, for "
                             "example with %s",
                             address->text, admin->text, admin_flag ? "--admin" : "admin.address or --admin");
    }
    return true;
}

static bool check_admin(const conf_source_t *source, const conf_admin_t *admin)
{
    return admin->token || conf_address_is_loopback(&admin->address) ||
           CONF_FAIL(source, admin->address.mark,
                     "the admin address %s is not loopback, so it needs a token; set admin.token_file in the "
                     "configuration file, or use 127.0.0.1:%u",
                     admin->address.text, admin->address.port);
}

/* Symbolic links are not followed: a mounted secret or configuration map is a link whose target changes. */
static const char *folder_of(conf_reader_t *reader, const char *file)
{
    const char *path = conf_absolute_path(reader, file);
    size_t size = (size_t)(strrchr(path, '/') - path);
    return conf_pool_copy(reader->source.scratch, path, MAX(size, 1));
}

static bool read_tree(conf_reader_t *reader, conf_t *conf, const conf_node_t *root, const conf_flags_t *flags)
{
    static const conf_field_t whole_file = {.fields = conf_schema, .example = "origins: {app: {servers: [URL]}}"};
    const char *working_folder = reader->folder;
    if (flags->config)
        reader->folder = folder_of(reader, flags->config);
    reader->regexes = conf_names_create(reader->source.scratch);
    reader->pages = conf_names_create(reader->source.scratch);
    reader->awaits_certificates = conf_node_get(root, "acme_challenges") != NULL;
    if (!conf_read_item(reader, &whole_file, root, conf) || !check_object_size(reader, conf, root, flags->memory))
        return false;
    reader->folder = working_folder;
    bool any_origin = conf->origins.count == 0;
    if (!apply_flags(reader, conf, flags))
        return false;
    settle_sizes(&conf->cache, conf_node_get(root, "cache"), flags->memory);
    return settle_disk(&reader->source, &conf->cache.disk, conf_node_get(conf_node_get(root, "cache"), "disk"),
                       flags) &&
           check_required(&reader->source, conf, root) &&
           conf_link_routes(reader, conf, conf_node_get(root, "routes"), any_origin) &&
           check_listeners(&reader->source, conf, flags->admin) && check_admin(&reader->source, &conf->admin);
}

static bool read_bytes(conf_reader_t *reader, conf_t *conf, const char *bytes, size_t size, const conf_flags_t *flags)
{
    if (size > CONF_MAX_FILE_SIZE)
        return CONF_FAIL(&reader->source, file_start,
                         "the file is larger than 1MiB; check that it is the right one, or shorten it with anchors");
    const char *text = conf_decode(&reader->source, bytes, size);
    const conf_node_t *root = text ? conf_tree_parse(&reader->source, text) : NULL;
    return root && read_tree(reader, conf, root, flags);
}

conf_t *conf_load_text(const char *text, size_t size, const conf_flags_t *flags, conf_error_t *error)
{
    char working_folder[PATH_MAX];
    conf_reader_t reader = {
        .source = {.file = flags->config, .scratch = conf_pool_create(), .error = error},
        .pool = conf_pool_create(),
        .folder = getcwd(working_folder, sizeof(working_folder)) ? working_folder : "/proc/self/cwd",
        .key = "",
        .schema = conf_schema,
    };
    conf_t *conf = conf_pool_alloc(reader.pool, sizeof(*conf));
    conf->pool = reader.pool;
    conf->references = 1;
    conf->file = flags->config ? conf_pool_copy(reader.pool, flags->config, strlen(flags->config)) : NULL;
    conf->warnings = reader.warnings = conf_warnings_create(reader.pool, conf->file);
    bool loaded = read_bytes(&reader, conf, text, size, flags);
    conf_pool_destroy(reader.source.scratch);
    if (!loaded)
        conf_release(conf);
    return loaded ? conf : NULL;
}

static conf_t *load_file(const conf_flags_t *flags, conf_error_t *error)
{
    size_t size;
    conf_pool_t *pool = conf_pool_create();
    const char *bytes = conf_read_file(pool, flags->config, CONF_MAX_FILE_SIZE, &size);
    if (!bytes)
        conf_error_at(error, NULL, no_mark, "%s: cannot read the file (%s); check the path and who may read it",
                      flags->config, strerror(errno));
    conf_t *conf = bytes ? conf_load_text(bytes, size, flags, error) : NULL;
    conf_pool_destroy(pool);
    return conf;
}

conf_t *conf_load(const conf_flags_t *flags, conf_error_t *error)
{
    if (flags->config)
        return load_file(flags, error);
    if (flags->origin)
        return conf_load_text("", 0, flags, error);
    conf_error_at(error, NULL, no_mark,
                  "there is nothing to serve; type crema --origin http://127.0.0.1:3000, crema -c proxy.yaml or "
                  "crema --demo, or see crema --help");
    return NULL;
}

conf_t *conf_retain(conf_t *conf)
{
    conf->references++;
    return conf;
}

void conf_release(conf_t *conf)
{
    if (conf && --conf->references == 0)
        conf_pool_destroy(conf->pool);
}
