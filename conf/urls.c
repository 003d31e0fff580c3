#include "conf/urls.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#include "conf/conf.h"
#include "conf/files.h"
#include "conf/words.h"

enum { LONGEST_HOST = 253, HTTP_PORT = 80, HTTPS_PORT = 443, REDIS_PORT = 6379 };

typedef struct {
    const char *host; /* in lower case, without brackets */
    uint16_t port;    /* 0 if none is given */
} authority_t;

static const char *after_prefix(const char *text, const char *prefix)
{
    return strncasecmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static bool is_host_name(const char *host)
{
    struct in_addr ipv4;
    if (conf_made_of(host, CONF_DIGITS "."))
        return inet_pton(AF_INET, host, &ipv4) == 1;
    return conf_made_of(host, CONF_ALPHANUMERICS "-._") && strlen(host) <= LONGEST_HOST && *host != '.' &&
           !strstr(host, "..");
}

/* Reads HOST[:PORT] from the first `size` bytes. Returns NULL, or a phrase that says what is wrong. */
static const char *parse_authority(conf_pool_t *pool, const char *text, size_t size, authority_t *authority)
{
    struct in6_addr ipv6;
    uint64_t port = 0;
    char *host = conf_pool_lower(pool, text, size);
    char *bracket = *host == '[' ? strchr(host, ']') : NULL;
    char *rest = bracket ? bracket + 1 : strchrnul(host, ':');
    if (*rest && (*rest != ':' || !conf_parse_number(rest + 1, UINT16_MAX, &port) || port == 0))
        return "has a wrong port; write one from 1 to 65535, and put an IPv6 address in brackets";
    *(bracket ? bracket : rest) = '\0';
    *authority = (authority_t){bracket ? host + 1 : host, (uint16_t)port};
    if (bracket ? inet_pton(AF_INET6, authority->host, &ipv6) != 1 : !is_host_name(host))
        return "has no valid host; write one IP address, or one name in ASCII (xn--... for other alphabets)";
    return NULL;
}

bool conf_is_authority(conf_pool_t *scratch, const char *text)
{
    authority_t authority;
    return !parse_authority(scratch, text, strlen(text), &authority);
}

const char *conf_socket_of(const char *url)
{
    const char *path = after_prefix(url, "unix://");
    return path ? path : after_prefix(url, "unix:");
}

static const char *parse_unix_server(conf_reader_t *reader, const conf_node_t *node, conf_server_t *server)
{
    const char *path = conf_socket_of(node->text);
    server->scheme = CONF_SCHEME_UNIX;
    server->host = "localhost";
    server->path = conf_path_in(reader, node, path);
    if (!*path)
        return "names no socket; write it as in unix:/run/app.sock";
    if (strlen(server->path) >= sizeof(((struct sockaddr_un *)NULL)->sun_path))
        return "is too long for a socket, whose whole path may have 107 bytes; move the socket";
    return NULL;
}

static const char *parse_http_server(conf_reader_t *reader, const char *text, conf_server_t *server)
{
    const char *secure = after_prefix(text, "https://");
    const char *rest = secure ? secure : after_prefix(text, "http://");
    if (!rest)
        return "must start with http://, https:// or unix:; write it as in http://127.0.0.1:3000";
    if (strchr(rest, '@'))
        return "has a user name; take it out, and send Authorization with request_headers.set";
    size_t size = strcspn(rest, "/?#");
    if (rest[size] && strcmp(rest + size, "/") != 0)
        return strpbrk(rest, "?#") ? "has a query or a fragment; end it after the host and the port"
                                   : "has a path, but requests keep their own; end it after the host and the port";
    authority_t authority;
    const char *fault = parse_authority(reader->pool, rest, size, &authority);
    if (fault)
        return fault;
    server->scheme = secure ? CONF_SCHEME_HTTPS : CONF_SCHEME_HTTP;
    server->host = authority.host;
    server->port = authority.port ? authority.port : secure ? HTTPS_PORT : HTTP_PORT;
    return NULL;
}

CONF_READER(conf_read_server)
{
    conf_server_t *server = target;
    const char *fault = conf_socket_of(node->text) ? parse_unix_server(reader, node, server)
                                                   : parse_http_server(reader, node->text, server);
    server->text = conf_pool_copy(reader->pool, node->text, strlen(node->text));
    return !fault || CONF_REFUSE_VALUE(reader, node, "%s", fault);
}

/* Decodes in place. */
static bool percent_decode(char *text)
{
    char *out = text;
    for (; *text; text++, out++) {
        *out = *text;
        if (*text != '%')
            continue;
        if (!isxdigit((unsigned char)text[1]) || !isxdigit((unsigned char)text[2]))
            return false;
        *out = (char)strtol((char[]){text[1], text[2], '\0'}, NULL, 16);
        if (!*out)
            return false;
        text += 2;
    }
    *out = '\0';
    return true;
}

/* Reads USER:PASSWORD. As for redis-cli, a text without a colon is the password. */
static bool parse_credentials(char *text, conf_redis_t *redis)
{
    char *user = strchr(text, ':') ? strsep(&text, ":") : NULL;
    redis->user = user && *user ? user : NULL;
    redis->password = *text ? text : NULL;
    return (!user || percent_decode(user)) && percent_decode(text);
}

static const char *parse_redis(conf_pool_t *pool, const char *text, conf_redis_t *redis)
{
    redis->tls = after_prefix(text, "rediss://") != NULL;
    const char *scheme = redis->tls ? "rediss://" : "redis://", *rest = after_prefix(text, scheme);
    if (!rest)
        return "must start with redis:// or rediss://; write it as in redis://127.0.0.1:6379";
    const char *at = strrchr(rest, '@'), *place = at ? at + 1 : rest;
    if (at && !parse_credentials(conf_pool_copy(pool, rest, (size_t)(at - rest)), redis))
        return "has a wrong % escape in its user or password; write a % itself as %25";
    authority_t authority;
    uint64_t database = 0;
    const char *slash = strchrnul(place, '/');
    const char *fault = parse_authority(pool, place, (size_t)(slash - place), &authority);
    if (fault)
        return fault;
    if (*slash && slash[1] && !conf_parse_number(slash + 1, INT_MAX, &database))
        return "has a wrong path; only a database's number may follow the port, as in /0";
    redis->host = authority.host;
    redis->port = authority.port ? authority.port : REDIS_PORT;
    redis->database = (unsigned)database;
    redis->text = conf_pool_format(pool, "%s%.*s%s%s", scheme, redis->user ? (int)strcspn(rest, ":") : 0, rest,
                                   redis->user ? "@" : "", place);
    return NULL;
}

CONF_READER(conf_read_redis)
{
    const char *fault = parse_redis(reader->pool, node->text, target);
    if (!fault && strstr(node->text, ":@") && !((conf_redis_t *)target)->password)
        CONF_WARN(reader, node, "the password is empty; set its variable, or take out all up to the @");
    return !fault || CONF_REFUSE(reader, node, "the URL %s", fault);
}

CONF_READER(conf_read_server_name)
{
    *(const char **)target = conf_pool_lower(reader->pool, node->text, strlen(node->text));
    return is_host_name(node->text) ||
           CONF_REFUSE_VALUE(reader, node, "is not a host name; write one such as %s", field->example);
}

CONF_READER(conf_read_route_host)
{
    const char *text = node->text;
    bool wild = text[0] == '*' && (text[1] == '\0' || text[1] == '.' || text[1] == ':');
    if (strchr(text, '/'))
        return CONF_REFUSE_VALUE(reader, node,
                                 "is more than a host; leave out the scheme, and give a path in \"path\"");
    if (strchr(text + wild, '*'))
        return CONF_REFUSE_VALUE(reader, node, "has a * in the wrong place; write \"*\" or \"*.example.com\"");
    authority_t authority;
    const char *sample = conf_pool_format(reader->source.scratch, "%s%s", wild ? "a" : "", text + wild);
    const char *fault = parse_authority(reader->source.scratch, sample, strlen(sample), &authority);
    *(const char **)target = conf_pool_lower(reader->pool, text, strlen(text));
    return !fault || CONF_REFUSE_VALUE(reader, node, "%s", fault);
}

/* Bytes past ASCII are percent-encoded, as clients send them. */
static bool read_path(conf_reader_t *reader, const conf_node_t *node, const char **path)
{
    char *out = conf_pool_alloc(reader->pool, strlen("%XX") * strlen(node->text) + 1);
    *path = out;
    for (const unsigned char *at = (const unsigned char *)node->text; *at; at++) {
        if (iscntrl(*at) || *at == ' ' || *at == '#')
            return CONF_REFUSE_VALUE(reader, node, "has a character that clients send escaped; write %%%02X for it",
                                     *at);
        out += sprintf(out, isascii(*at) ? "%c" : "%%%02X", *at);
    }
    return true;
}

CONF_READER(conf_read_route_path)
{
    const char *text = node->text;
    if (*text != '/' && *text != '*')
        return CONF_REFUSE_VALUE(reader, node, "must start with / or *; write a prefix such as /api/, or \"*.css\"");
    if (strchr(text, '\\') || strstr(text, "/.*") || text[strlen(text) - 1] == '$')
        return CONF_REFUSE_VALUE(reader, node, "looks like a regular expression; write a prefix, or a pattern with *");
    if (strchr(text, '?'))
        return CONF_REFUSE_VALUE(reader, node, "has a query, but routes match only paths; end it before the ?");
    return read_path(reader, node, target);
}

CONF_READER(conf_read_strip_prefix)
{
    if (*node->text != '/' || !node->text[1] || strpbrk(node->text, "*?\\{"))
        return CONF_REFUSE_VALUE(reader, node, "is not a plain prefix; write one such as %s, or use rewrite.path",
                                 field->example);
    return read_path(reader, node, target);
}

CONF_READER(conf_read_health_path)
{
    if (*node->text != '/')
        return CONF_REFUSE_VALUE(reader, node, "must start with /; write a path such as %s", field->example);
    return read_path(reader, node, target);
}
