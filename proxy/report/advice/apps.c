#include "proxy/report/advice/apps.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

enum { SEARCHED_SIZE = 8192 };

typedef struct {
    const char *app, *subject, *pattern;
} sign_t;

/* A header, and a pattern for its value. Drupal comes before Symfony, on which it is built. */
static const sign_t headers[] = {
    {"wordpress", "Link", "*rel=\"https://api.w.org/\"*"},
    {"wordpress", "X-Pingback", "*/xmlrpc.php"},
    {"wordpress", "X-Redirect-By", "WordPress"},
    {"wordpress", "Set-Cookie", "wordpress_*"},
    {"mediawiki", "Link", "*/load.php?*modules=*"},
    {"mediawiki", "X-Powered-By", "MediaWiki*"},
    {"django", "Set-Cookie", "csrftoken=*"},
    {"nextjs", "X-Powered-By", "Next.js*"},
    {"nextjs", "X-Nextjs-Cache", "*"},
    {"mirror", "Docker-Distribution-Api-Version", "registry/*"},
    {"magento", "X-Magento-Tags", "*"},
    {"magento", "X-Magento-Cache-Debug", "*"},
    {"magento", "Set-Cookie", "X-Magento-Vary=*"},
    {"drupal", "X-Generator", "Drupal*"},
    {"drupal", "X-Drupal-Cache", "*"},
    {"drupal", "X-Drupal-Dynamic-Cache", "*"},
    {"symfony", "X-Debug-Token-Link", "*/_profiler/*"},
    {"symfony", "X-Symfony-Cache", "*"},
    {"symfony", "Set-Cookie", "sf_redirect=*"},
};

/* A path that is answered with 200, and a pattern for its type: some sites have a page for any path. */
static const sign_t paths[] = {
    {"wordpress", "/wp-content/*.css", "text/css*"},
    {"wordpress", "/wp-includes/*.css", "text/css*"},
    {"wordpress", "/wp-content/*.js", "*javascript*"},
    {"wordpress", "/wp-includes/*.js", "*javascript*"},
    {"mediawiki", "*/load.php", "text/css*"},
    {"mediawiki", "*/load.php", "text/javascript*"},
    {"django", "/static/admin/css/base*.css", "text/css*"},
    {"nextjs", "/_next/static/*.js", "*javascript*"},
    {"mirror", "*/pool/*.deb", "application/*debian*"},
    {"mirror", "*/pool/*.deb", "application/octet-stream"},
    {"mirror", "*/dists/*/InRelease", "application/octet-stream"},
};

static const sign_t generators[] = {
    {"wordpress", "WordPress", NULL}, {"mediawiki", "MediaWiki", NULL}, {"drupal", "Drupal", NULL}};

static bool matches(const char *pattern, slice_t text)
{
    return syntax_glob(slice_of(pattern), text, MATCH_LOOSELY);
}

const char *app_of_head(const request_head_t *request, const response_head_t *response)
{
    for (const sign_t *sign = headers; sign < headers + COUNT_OF(headers); sign++) {
        slice_t name = slice_of(sign->subject);
        fields_for_each (field, &response->fields)
            if (text_equal(field->name, name) && matches(sign->pattern, field->value))
                return sign->app;
    }
    for (const sign_t *sign = paths; response->status == 200 && sign < paths + COUNT_OF(paths); sign++)
        if (matches(sign->pattern, fields_value(&response->fields, FIELD_CONTENT_TYPE)) &&
            matches(sign->subject, rules_target_path(request->target)))
            return sign->app;
    return NULL;
}

const char *app_of_page(slice_t start)
{
    static const slice_t tag = SLICE_INIT("<meta name=\"generator\" content=\"");
    start = slice_first(start, MIN(start.size, SEARCHED_SIZE));
    for (; start.size; start = slice_after(start, start.size > 0)) {
        syntax_take_until(&start, "<");
        if (!syntax_skip(&start, tag))
            continue;
        for (const sign_t *sign = generators; sign < generators + COUNT_OF(generators); sign++)
            if (text_starts_with(start, slice_of(sign->subject)))
                return sign->app;
    }
    return NULL;
}
