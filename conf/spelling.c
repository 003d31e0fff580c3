#include "conf/spelling.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "conf/files.h"
#include "conf/urls.h"
#include "conf/values.h"
#include "conf/words.h"

#define PASSWORD_VARIABLE "REDIS_PASSWORD"

static bool may_be_plain(const char *text)
{
    return conf_made_of(text, CONF_ALPHANUMERICS "_-./:*+") && !strchr("-:*", *text) && text[strlen(text) - 1] != ':' &&
           strcasecmp(text, "null") != 0;
}

static uint32_t point_at(const char *text, size_t size)
{
    uint32_t point = (unsigned char)*text & (size == 1 ? 0x7FU : 0x7FU >> size);
    for (size_t i = 1; i < size; i++)
        point = point << 6 | ((unsigned char)text[i] & 0x3FU);
    return point;
}

/* Controls, what YAML takes for a line's end or a byte-order mark, and what would be unseen or would reorder a
 * terminal's line. */
static bool needs_escape(const char *character)
{
    size_t size = conf_character_size(character);
    uint32_t point = size ? point_at(character, size) : '?';
    return point < ' ' || (point >= 0x7F && point <= 0xA0) || (point >= 0x200B && point <= 0x200F) ||
           (point >= 0x2028 && point <= 0x202E) || (point >= 0x2066 && point <= 0x2069) || point == 0xFEFF ||
           point == 0xFFFE || point == 0xFFFF;
}

static char *put_double_quoted(char *out, const char *text)
{
    while (*text) {
        size_t size = needs_escape(text) ? conf_character_size(text) : 1;
        if (*text == '\n' || *text == '\t')
            out = stpcpy(out, *text == '\n' ? "\\n" : "\\t");
        else if (needs_escape(text))
            out += sprintf(out, "\\u%04X", point_at(text, size));
        else
            out += sprintf(out, "%s%c", strchr("\"\\", *text) ? "\\" : "", *text);
        text += size;
    }
    return out;
}

static char *put_single_quoted(char *out, const char *text)
{
    for (; *text; text++) {
        if (*text == '\'')
            *out++ = '\'';
        *out++ = *text;
    }
    return out;
}

static const char *quoted(conf_pool_t *pool, const char *text)
{
    if (may_be_plain(text))
        return text;
    bool has_escapes = false;
    for (const char *at = text; *at; at++)
        has_escapes = has_escapes || needs_escape(at);
    char *result = conf_pool_alloc(pool, strlen("\\u0000") * strlen(text) + sizeof("''"));
    *result = has_escapes ? '"' : '\'';
    *(has_escapes ? put_double_quoted : put_single_quoted)(result + 1, text) = *result;
    return result;
}

/* Keeps "${" from being read as a variable. */
static const char *literal(conf_pool_t *pool, const char *text)
{
    if (!strstr(text, "${"))
        return text;
    char *result = conf_pool_alloc(pool, 2 * strlen(text) + 1), *out = result;
    for (; *text; text++) {
        if (conf_starts_with(text, "${"))
            *out++ = '$';
        *out++ = *text;
    }
    return result;
}

/* Where the password starts in a URL that has an @. */
static const char *password_in(const char *url)
{
    const char *start = strstr(url, "://"), *at = strrchr(url, '@');
    start = start && start < at ? start + strlen("://") : url;
    const char *colon = memchr(start, ':', (size_t)(at - start));
    return colon && !conf_starts_with(colon, ":-}") ? colon + 1 : start;
}

/* Whether the file itself holds none of the password, as in redis://:${PASSWORD}@host or ${URL}. */
static bool leaves_password_to_variable(const char *written)
{
    const char *at = strrchr(written, '@'), *password = at ? password_in(written) : NULL;
    if (!at || !conf_starts_with(password, "${"))
        return !at;
    const char *end = password + strlen("${");
    end += strspn(end, CONF_ALPHANUMERICS "_");
    end += conf_starts_with(end, ":-") ? strlen(":-") : 0;
    return *end == '}' && end + 1 == at;
}

static const char *spell_redis(conf_reader_t *reader, const conf_node_t *node)
{
    conf_pool_t *pool = reader->source.scratch;
    const char *url = node->text, *at = strrchr(url, '@');
    if (leaves_password_to_variable(node->written))
        return node->written;
    if (!at || password_in(url) == at)
        return literal(pool, url);
    conf_warn(reader->warnings, node->mark,
              "cluster.redis: the password is not printed; set " PASSWORD_VARIABLE
              " to it wherever the output is used");
    const char *start = strstr(url, "://") + strlen("://"), *colon = memchr(start, ':', (size_t)(at - start));
    const char *before = conf_pool_copy(pool, url, (size_t)((colon ? colon : start) - url));
    return conf_pool_format(pool, "%s:${" PASSWORD_VARIABLE ":-}%s", literal(pool, before), at);
}

static const char *value_of(conf_reader_t *reader, conf_show_t show, const conf_node_t *node)
{
    const char *text = node->text, *socket = show == CONF_SHOW_SERVER ? conf_socket_of(text) : NULL;
    if (socket && *socket != '/')
        return conf_pool_format(reader->source.scratch, "unix:%s", conf_path_in(reader, node, socket));
    bool is_log_file = show == CONF_SHOW_ACCESS_LOG && !conf_is_false(text) && strcasecmp(text, "stdout") != 0;
    return show == CONF_SHOW_PATH || is_log_file ? conf_path_in(reader, node, text) : text;
}

const char *conf_spell(conf_reader_t *reader, conf_show_t show, const conf_node_t *node)
{
    conf_pool_t *pool = reader->source.scratch;
    if (show == CONF_SHOW_REDIS)
        return quoted(pool, spell_redis(reader, node));
    return quoted(pool, show == CONF_SHOW_VARIABLES ? node->written : literal(pool, value_of(reader, show, node)));
}
