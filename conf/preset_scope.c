#include "conf/preset_scope.h"

#include <string.h>

#include "conf/words.h"

bool conf_check_preset_scope(conf_reader_t *reader, const conf_node_t *own_node, const conf_route_t *own)
{
    if (!own->path_regex.text && conf_made_of(own->path, CONF_ALPHANUMERICS "/-._~"))
        return true;
    return CONF_REFUSE(reader, conf_node_get(own_node, own->path_regex.text ? "path_regex" : "path"),
                       "a preset's paths go under this route's, which must be a plain prefix; write one such as path: "
                       "/blog/, in letters, digits, -, ., _ and ~");
}

static void add(conf_pool_t *pool, conf_node_t *route, const char *key, const conf_node_t *value)
{
    if (value)
        conf_node_append(pool, route, conf_node_scalar(pool, key, value), value);
}

/* The expression that matches what a pattern with `*` does. */
static const char *as_regex(conf_pool_t *pool, const char *pattern)
{
    char *regex = conf_pool_alloc(pool, 2 * strlen(pattern) + 1), *out = regex;
    for (const char *at = pattern; *at; at++) {
        if (strchr("*.+?^$|()[]{}", *at))
            *out++ = *at == '*' ? '.' : '\\';
        *out++ = *at;
    }
    return regex;
}

/* The size of the escape, the class in square brackets or the other character that starts an expression. */
static size_t token_size(const char *regex)
{
    if (*regex == '\\')
        return regex[1] ? 2 : 1;
    if (*regex != '[')
        return 1;
    const char *at = regex + 1 + (regex[1] == '^');
    for (at += *at == ']'; *at && *at != ']';) {
        const char *class_end = conf_starts_with(at, "[:") ? strstr(at, ":]") : NULL;
        at = class_end ? class_end + strlen(":]") : at + (*at == '\\' ? token_size(at) : 1);
    }
    return (size_t)(at - regex) + (*at != '\0');
}

/* Whether one ^ at its start anchors the whole expression, and there is no other. */
static bool has_one_anchor(const char *regex)
{
    int depth = 0;
    if (*regex != '^')
        return false;
    for (const char *at = regex + 1; *at; at += token_size(at)) {
        depth += (*at == '(') - (*at == ')');
        if (*at == '^' || (*at == '|' && depth == 0))
            return false;
    }
    return true;
}

/* The expression for paths that are `base` and then something that `regex` matches. The groups keep their numbers. */
static const char *regex_under(conf_pool_t *pool, const char *base, const char *regex)
{
    base = as_regex(pool, base);
    if (has_one_anchor(regex))
        return conf_pool_format(pool, "^%s%s%s", base, regex[1] == '/' ? "" : "(?=/)", regex + 1);
    const char *anchor = conf_pool_format(pool, "(?<=^%s)", base);
    char *moved = conf_pool_alloc(pool, strlen(regex) * strlen(anchor) + 1), *out = moved;
    for (const char *at = regex; *at; at += token_size(at))
        out = *at == '^' ? stpcpy(out, anchor) : mempcpy(out, at, token_size(at));
    return conf_pool_format(pool, "^%s(?=/).*?(?:%s)", base, moved);
}

static void merge_path(conf_pool_t *pool, conf_node_t *route, const conf_node_t *own, const conf_node_t *preset)
{
    const conf_node_t *path = conf_node_get(preset, "path"), *regex = conf_node_get(preset, "path_regex");
    size_t size = own ? strlen(own->text) : 0;
    const char *base = conf_pool_copy(pool, own ? own->text : "", size - (size && own->text[size - 1] == '/'));
    if (!path && !regex) {
        path = own;
    } else if (*base && regex) {
        regex = conf_node_scalar(pool, regex_under(pool, base, regex->text), regex);
    } else if (*base && *path->text == '*' && path->text[strspn(path->text, "*")] == '/') {
        /* The star may stand for nothing, or for text that starts with a slash. No one pattern says so. */
        const char *whole = conf_pool_format(pool, "^%s$", as_regex(pool, path->text));
        regex = conf_node_scalar(pool, regex_under(pool, base, whole), path);
        path = NULL;
    } else if (*base) {
        path = conf_node_scalar(pool, conf_pool_format(pool, "%s/%s", base, path->text + (*path->text == '/')), path);
    }
    add(pool, route, "path", path);
    add(pool, route, "path_regex", regex);
}

/* Returns the one that matches what both do, or NULL if nothing is matched by both. */
typedef const conf_node_t *narrower_t(const conf_node_t *a, const conf_node_t *b);

static const conf_node_t *same_word(const conf_node_t *a, const conf_node_t *b)
{
    return strcasecmp(a->text, b->text) == 0 ? a : NULL;
}

static const conf_node_t *narrower_range(const conf_node_t *a, const conf_node_t *b)
{
    conf_range_t first, second;
    if (conf_range_parse(a->text, &first) || conf_range_parse(b->text, &second))
        return b;
    if (conf_range_covers(&first, &second))
        return b;
    return conf_range_covers(&second, &first) ? a : NULL;
}

static bool merge_list(conf_pool_t *pool, conf_node_t *route, const char *key, const conf_node_t *own_node,
                       const conf_node_t *preset, narrower_t *narrower)
{
    const conf_node_t *own = conf_node_get(own_node, key), *theirs = conf_node_get(preset, key);
    conf_node_t *both = conf_node_create(pool, CONF_NODE_LIST, own);
    conf_for_each (a, own) {
        conf_for_each (b, theirs) {
            const conf_node_t *common = narrower(a->value, b->value);
            if (common)
                conf_node_append(pool, both, NULL, common);
        }
    }
    const conf_node_t *either = own ? own : theirs;
    add(pool, route, key, own && theirs ? both : either);
    return !own || !theirs || both->count;
}

bool conf_merge_scope(conf_pool_t *pool, conf_node_t *route, const conf_node_t *own_node, const conf_route_t *own,
                      const conf_node_t *preset)
{
    const conf_node_t *scheme = own->scheme == CONF_MATCH_ANY_SCHEME ? NULL : conf_node_get(own_node, "scheme");
    const conf_node_t *their_scheme = conf_node_get(preset, "scheme");
    if (scheme && their_scheme && !same_word(scheme, their_scheme))
        return false;
    add(pool, route, "scheme", scheme ? scheme : their_scheme);
    add(pool, route, "host", conf_node_get(own_node, "host"));
    merge_path(pool, route, conf_node_get(own_node, "path"), preset);
    return merge_list(pool, route, "methods", own_node, preset, same_word) &&
           merge_list(pool, route, "clients", own_node, preset, narrower_range);
}
