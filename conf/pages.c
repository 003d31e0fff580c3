#include "conf/pages.h"

#include <errno.h>
#include <string.h>

#include "conf/files.h"
#include "conf/route.h"
#include "conf/words.h"

#define PLAIN_TEXT "text/plain; charset=utf-8"
#define HTML "text/html; charset=utf-8"

static const char *type_of(const char *path)
{
    static const char *const types[][2] = {
        {".html", HTML},
        {".htm", HTML},
        {".txt", PLAIN_TEXT},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".json", "application/json"},
        {".webmanifest", "application/manifest+json"},
        {".xml", "application/xml"},
        {".pdf", "application/pdf"},
        {".svg", "image/svg+xml"},
        {".png", "image/png"},
        {".jpg", "image/jpeg"},
        {".jpeg", "image/jpeg"},
        {".gif", "image/gif"},
        {".webp", "image/webp"},
        {".ico", "image/x-icon"},
    };
    const char *extension = strrchr(strrchr(path, '/'), '.');
    for (size_t i = 0; extension && i < CONF_COUNT_OF(types); i++) {
        if (strcasecmp(extension, types[i][0]) == 0)
            return types[i][1];
    }
    return extension ? "application/octet-stream" : PLAIN_TEXT;
}

CONF_READER(conf_read_page_body)
{
    conf_page_t *page = target;
    page->size = strlen(node->text);
    page->body = conf_pool_copy(reader->pool, node->text, page->size);
    return true;
}

static bool load_body(conf_reader_t *reader, const conf_node_t *node, conf_page_t *page)
{
    const char *path = page->file.path;
    conf_pool_t *buffer = conf_pool_create();
    const char *bytes = conf_read_file(buffer, path, CONF_MAX_PAGE_SIZE, &page->size);
    int cause = errno;
    page->body = bytes ? conf_pool_copy(reader->pool, bytes, page->size) : NULL;
    conf_pool_destroy(buffer);
    if (!page->body)
        return CONF_REFUSE(reader, node, "cannot read %.300s (%s); check who may read it", path, strerror(cause));
    /* A copy, since sorting moves the page itself. */
    conf_names_put(reader->pages, path,
                   memcpy(conf_pool_alloc(reader->source.scratch, sizeof(*page)), page, sizeof(*page)));
    return page->size <= CONF_MAX_PAGE_SIZE ||
           CONF_REFUSE(reader, node, "%.300s is larger than 1MiB; shorten it, or have an origin serve it", path);
}

CONF_READER(conf_read_page_file)
{
    conf_page_t *page = target;
    if (!conf_read_input_file(reader, field, node, &page->file))
        return false;
    page->type = type_of(page->file.path);
    const conf_page_t *earlier = conf_names_get(reader->pages, page->file.path);
    if (!earlier)
        return load_body(reader, node, page);
    page->body = earlier->body;
    page->size = earlier->size;
    return true;
}

CONF_READER(conf_read_media_type)
{
    const char *type = *(const char **)target = conf_trim(conf_pool_copy(reader->pool, node->text, strlen(node->text)));
    size_t size = strspn(type, CONF_TOKEN_CHARACTERS);
    bool valid = size && type[size] == '/' && strspn(type + size + 1, CONF_TOKEN_CHARACTERS);
    for (const char *at = type; *at; at++)
        valid = valid && *at >= ' ' && *at <= '~';
    return valid || CONF_REFUSE_VALUE(reader, node, "is not a media type; write one such as %s", field->example);
}

CONF_READER(conf_finish_respond)
{
    conf_page_t *page = target;
    page->body = page->body ? page->body : "";
    page->type = page->type ? page->type : PLAIN_TEXT;
    bool allows_body = page->status != 204 && page->status != 205 && page->status != 304;
    return allows_body || page->size == 0 ||
           CONF_REFUSE(reader, node, "a %u response has no body; take the body out, or change the status",
                       page->status);
}
