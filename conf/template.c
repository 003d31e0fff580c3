#include "conf/template.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "conf/urls.h"
#include "conf/words.h"

enum { MAX_PLACEHOLDERS = 32 };

static const char *const placeholders[] = {
    [CONF_PART_SCHEME] = "{scheme}", [CONF_PART_HOST] = "{host}",     [CONF_PART_PATH] = "{path}",
    [CONF_PART_QUERY] = "{query}",   [CONF_PART_TARGET] = "{target}",
};

static bool is_group(const char *text)
{
    return text[0] == '{' && text[1] >= '1' && text[1] <= '9' && text[2] == '}';
}

/* These two bring a slash of their own. */
static bool is_whole_path(const char *text)
{
    return conf_starts_with(text, placeholders[CONF_PART_PATH]) ||
           conf_starts_with(text, placeholders[CONF_PART_TARGET]);
}

/* Returns the placeholder's size, or 0 if none starts the text. */
static size_t take_placeholder(const char *text, conf_part_t *part)
{
    if (is_group(text)) {
        *part = (conf_part_t){.kind = CONF_PART_GROUP, .group = (unsigned)(text[1] - '0')};
        return strlen("{1}");
    }
    for (conf_part_kind_t kind = CONF_PART_SCHEME; kind <= CONF_PART_TARGET; kind++) {
        if (conf_starts_with(text, placeholders[kind])) {
            *part = (conf_part_t){.kind = kind};
            return strlen(placeholders[kind]);
        }
    }
    return 0;
}

static size_t take_text(conf_pool_t *pool, const char *text, conf_part_t *part)
{
    size_t size = strcspn(text, "{}");
    char *out = conf_pool_alloc(pool, strlen("%XX") * size + 1);
    *part = (conf_part_t){.kind = CONF_PART_TEXT, .text = out};
    for (size_t i = 0; i < size; i++)
        out += sprintf(out, isascii(text[i]) ? "%c" : "%%%02X", (unsigned char)text[i]);
    return size;
}

static bool check_characters(conf_reader_t *reader, const conf_node_t *node, const char *forbidden)
{
    unsigned braces = 0;
    for (const char *at = node->text; *at; at++) {
        size_t offset = (size_t)(at - node->text);
        if (iscntrl((unsigned char)*at) || strchr(forbidden, *at))
            return CONF_REFUSE_AT(reader, node, offset,
                                  "%s has a character that may not stand there; take it out, or write %%%02X for it",
                                  CONF_QUOTE(node->text), (unsigned)*at);
        if (*at == '{' && ++braces > MAX_PLACEHOLDERS)
            return CONF_REFUSE_AT(reader, node, offset, "there are more than %d placeholders; use fewer",
                                  MAX_PLACEHOLDERS);
    }
    return true;
}

static bool read_parts(conf_reader_t *reader, const conf_node_t *node, conf_template_t *template)
{
    conf_part_t parts[2 * MAX_PLACEHOLDERS + 2];
    size_t count = 0;
    for (size_t offset = 0, size; node->text[offset]; offset += size, count++) {
        const char *at = node->text + offset;
        size = strchr("{}", *at) ? take_placeholder(at, &parts[count]) : take_text(reader->pool, at, &parts[count]);
        if (size == 0)
            return CONF_REFUSE_AT(reader, node, offset,
                                  "no placeholder starts at %s; use {scheme}, {host}, {path}, {query}, {target} or {1} "
                                  "to {9}, and write a brace itself as %%7B or %%7D",
                                  CONF_QUOTE(at));
    }
    template->text = conf_pool_copy(reader->pool, node->text, strlen(node->text));
    template->parts.items =
        memcpy(conf_pool_alloc(reader->pool, count * sizeof(*parts)), parts, count * sizeof(*parts));
    template->parts.count = count;
    return true;
}

/* That of "https://", "{scheme}://" or "//", or 0. */
static size_t size_before_authority(const char *text)
{
    if (conf_starts_with(text, "//"))
        return strlen("//");
    size_t size = isalpha((unsigned char)*text) ? strspn(text, CONF_ALPHANUMERICS "+-.") : 0;
    if (conf_starts_with(text, placeholders[CONF_PART_SCHEME]))
        size = strlen(placeholders[CONF_PART_SCHEME]);
    return size && conf_starts_with(text + size, "://") ? size + strlen("://") : 0;
}

/* Judges the authority by a sample, in which a letter stands for {host}. */
static bool check_authority(conf_reader_t *reader, const conf_node_t *node, const char *authority)
{
    char *sample = conf_pool_alloc(reader->source.scratch, strlen(authority) + 1), *out = sample;
    for (const char *at = authority; !strchr("/?#", *at) && !is_whole_path(at);) {
        if (*at != '{') {
            *out++ = *at++;
        } else if (conf_starts_with(at, placeholders[CONF_PART_HOST]) && strchr("/.-", at[-1])) {
            *out++ = 'a';
            at += strlen(placeholders[CONF_PART_HOST]);
        } else {
            return CONF_REFUSE_AT(reader, node, (size_t)(at - node->text),
                                  "%.*s is part of the host here, so a client could send others to any site; put a / "
                                  "before it",
                                  (int)strcspn(at, "}") + 1, at);
        }
    }
    return conf_is_authority(reader->source.scratch, sample) ||
           CONF_REFUSE_VALUE(reader, node, "has no valid host and port; write a name in ASCII, an address or {host}");
}

CONF_READER(conf_read_redirect_target)
{
    if (!check_characters(reader, node, " \\") || !read_parts(reader, node, target))
        return false;
    size_t scheme_size = size_before_authority(node->text);
    if (scheme_size)
        return check_authority(reader, node, node->text + scheme_size);
    return *node->text == '/' || is_whole_path(node->text) ||
           CONF_REFUSE_VALUE(reader, node,
                             "is neither a URL nor a path; start it with https://, http://, {scheme}:// or /");
}

CONF_READER(conf_read_rewritten_path)
{
    if (!check_characters(reader, node, " \\#") || !read_parts(reader, node, target))
        return false;
    return *node->text == '/' || is_whole_path(node->text) || is_group(node->text) ||
           CONF_REFUSE_VALUE(reader, node, "must start with /; write a path such as %s", field->example);
}

unsigned conf_template_groups(const conf_template_t *template)
{
    unsigned highest = 0;
    for (size_t i = 0; i < template->parts.count; i++)
        highest = MAX(highest, template->parts.items[i].group);
    return highest;
}
