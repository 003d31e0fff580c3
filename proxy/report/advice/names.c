#include "proxy/report/advice/names.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"

enum { LONGEST_NAME = 64 };

static bool is_made_of(slice_t text, const char *punctuation)
{
    for (size_t i = 0; i < text.size; i++) {
        char c = text_lower(text.data[i]);
        if (!(c >= 'a' && c <= 'z') && !text_is_digit(c) && !(c && strchr(punctuation, c)))
            return false;
    }
    return text.size > 0;
}

bool name_is_plain(slice_t name)
{
    return name.size <= LONGEST_NAME && is_made_of(name, "_-.");
}

bool name_is_plain_path(slice_t path)
{
    return is_made_of(path, "_-.~/") && path.data[0] == '/' && !memmem(path.data, path.size, "//", 2) &&
           !syntax_glob(SLICE("*/.*/.*"), path, MATCH_EXACTLY) && !syntax_glob(SLICE("*./*"), path, MATCH_EXACTLY) &&
           path.data[path.size - 1] != '.';
}

bool name_is_plain_host(slice_t host)
{
    slice_t name = slice_split(&host, ':');
    uint64_t port = 1;
    return is_made_of(name, "-.") && name.data[0] != '.' && name.data[name.size - 1] != '.' &&
           (host.size == 0 || text_to_number(host, &port)) && port > 0 && port <= UINT16_MAX;
}

bool name_is_credential(slice_t name)
{
    static const char *const patterns[] = {
        "*sess*",  "*sid",      "*csrf*",      "*xsrf*",      "*token*",  "*jwt*",     "*auth",
        "*auth_*", "*authori*", "*authentic*", "*login*",     "*logged*", "remember*", "*secret*",
        "*passw*", "*key",      "sig",         "*signature*", "*hmac*",   "*nonce*",   "uid",
        "*user",   "*user*id",  "*username*",  "*email",      "*tenant*", "cart*",     "*_cart*"};
    /* Browsers send Sec-Fetch-User by themselves. */
    return name.size <= LONGEST_NAME && !text_starts_with(name, SLICE("Sec-")) &&
           syntax_any_glob(&(conf_strings_t){patterns, COUNT_OF(patterns)}, name, MATCH_LOOSELY);
}

bool name_is_browsers(slice_t name)
{
    static const char *const patterns[] = {"Accept", "Accept-*", "Origin", "Referer", "Sec-*", "User-Agent"};
    return syntax_any_glob(&(conf_strings_t){patterns, COUNT_OF(patterns)}, name, MATCH_LOOSELY);
}

bool name_is_incidental(const field_t *field)
{
    static const char *const patterns[] = {"*request*id*", "*trace*",    "*correlation*",  "*timing*",   "*time*",
                                           "*duration*",   "*cache*",    "*-ray",          "*served-by", "*ratelimit*",
                                           "x-varnish",    "x-amz-*id*", "x-debug-token*", "report-to",  "nel"};
    switch (field->id) {
    case FIELD_AGE:
    case FIELD_CACHE_CONTROL:
    case FIELD_CACHE_STATUS:
    case FIELD_DATE:
    case FIELD_ETAG:
    case FIELD_EXPIRES:
    case FIELD_LAST_MODIFIED:
    case FIELD_SERVER:
    case FIELD_SET_COOKIE:
    case FIELD_VARY:
    case FIELD_VIA:
        return true;
    case FIELD_OTHER:
        return syntax_any_glob(&(conf_strings_t){patterns, COUNT_OF(patterns)}, field->name, MATCH_LOOSELY);
    default:
        return false;
    }
}
