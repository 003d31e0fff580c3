#include "proxy/rules/target.h"

#include <arpa/inet.h>

#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"

enum { HOST_NAME_MAX_SIZE = 255, HTTP_PORT = 80, HTTPS_PORT = 443, DELETE_CHARACTER = 0x7f };

static bool is_ipv6_literal(slice_t name)
{
    char text[INET6_ADDRSTRLEN];
    struct in6_addr address;
    if (name.size < 2 || name.size - 2 >= sizeof text || name.data[name.size - 1] != ']' ||
        memchr(name.data, 0, name.size))
        return false;
    *slice_put(text, (slice_t){name.data + 1, name.size - 2}) = 0;
    return inet_pton(AF_INET6, text, &address) == 1;
}

static bool is_name_char(char c)
{
    static const bool in_name[UINT8_MAX + 1] = {
        ['a' ... 'z'] = true, ['0' ... '9'] = true, ['.'] = true, ['-'] = true, ['_'] = true, ['~'] = true};
    return in_name[(unsigned char)c];
}

static bool normalise_name(slice_t *name, arena_t *arena)
{
    if (name->size == 0 || name->size > HOST_NAME_MAX_SIZE)
        return false;
    bool is_literal = name->data[0] == '[', has_capital = false;
    for (size_t i = 0; i < name->size; i++) {
        char c = name->data[i];
        if (is_name_char(c))
            continue;
        if (c != text_lower(c))
            has_capital = true;
        else if (!is_literal)
            return false;
    }
    if (has_capital)
        *name = syntax_lower(*name, arena);
    return !is_literal || is_ipv6_literal(*name);
}

slice_t rules_host_name(slice_t host)
{
    size_t size = host.size;
    while (size && text_is_digit(host.data[size - 1]))
        size--;
    return size && host.data[size - 1] == ':' ? slice_first(host, size - 1) : host;
}

bool rules_normalise_host(slice_t text, bool secure, arena_t *arena, slice_t *host)
{
    slice_t name = rules_host_name(text);
    slice_t digits = slice_after(text, name.size + (name.size < text.size));
    uint64_t default_port = secure ? HTTPS_PORT : HTTP_PORT, port = default_port;
    if (!normalise_name(&name, arena) || (digits.size && (!text_to_number(digits, &port) || port > UINT16_MAX)))
        return false;
    if (port == default_port) {
        *host = name;
        return true;
    }
    slice_t short_digits = digits;
    while (short_digits.size > 1 && short_digits.data[0] == '0')
        short_digits = slice_after(short_digits, 1);
    bool is_normal = name.data == text.data && short_digits.size == digits.size;
    *host = is_normal ? text : arena_join(arena, name, SLICE(":"), short_digits);
    return true;
}

bool rules_target_is_valid(slice_t target)
{
    static const bool forbidden[UINT8_MAX + 1] = {[0 ... ' '] = true, ['#'] = true, [DELETE_CHARACTER] = true};
    if (target.size == 0 || target.data[0] != '/')
        return slice_equal(target, SLICE("*"));
    for (size_t i = 0; i < target.size; i++)
        if (forbidden[(unsigned char)target.data[i]])
            return false;
    return true;
}

slice_t rules_target_path(slice_t target)
{
    return slice_split(&target, '?');
}

char *rules_put_without_dot_segments(char *out, slice_t path)
{
    size_t size = 0;
    for (slice_t rest = path; syntax_skip(&rest, SLICE("/"));) {
        slice_t segment = syntax_take_until(&rest, "/");
        bool goes_up = slice_equal(segment, SLICE(".."));
        if (goes_up && size)
            size = (size_t)((char *)memrchr(out, '/', size) - out);
        if (goes_up || slice_equal(segment, SLICE("."))) {
            if (rest.size)
                continue;
            segment = SLICE("");
        }
        out[size++] = '/';
        size = (size_t)(slice_put(out + size, segment) - out);
    }
    return out + size;
}

slice_t rules_remove_dot_segments(slice_t path, arena_t *arena)
{
    char *out = arena_alloc(arena, path.size);
    return (slice_t){out, (size_t)(rules_put_without_dot_segments(out, path) - out)};
}

/* `text` is what follows the two slashes. */
static bool split_authority(slice_t text, arena_t *arena, url_t *url)
{
    slice_t authority = syntax_take_until(&text, "/?");
    url->target = slice_starts_with(text, SLICE("/")) ? text : arena_join(arena, SLICE("/"), text);
    return rules_normalise_host(authority, url->secure, arena, &url->host) && rules_target_is_valid(url->target);
}

bool rules_split_url(slice_t text, arena_t *arena, url_t *url)
{
    text = slice_split(&text, '#');
    url->secure = syntax_skip(&text, SLICE("https://"));
    return (url->secure || syntax_skip(&text, SLICE("http://"))) && split_authority(text, arena, url);
}

static bool has_scheme(slice_t reference)
{
    syntax_take_until(&reference, ":/?");
    return slice_starts_with(reference, SLICE(":"));
}

/* RFC 3986, sections 5.2.2 and 5.2.3. */
static slice_t merge_targets(slice_t base, slice_t reference, arena_t *arena)
{
    if (reference.size == 0)
        return base;
    if (reference.data[0] == '/')
        return reference;
    slice_t path = rules_target_path(base);
    while (reference.data[0] != '?' && path.size && path.data[path.size - 1] != '/')
        path.size--;
    return arena_join(arena, path, reference);
}

static bool resolve(const request_head_t *request, slice_t reference, arena_t *arena, url_t *url)
{
    *url = (url_t){.secure = request->secure, .host = request->host};
    if (has_scheme(reference))
        return rules_split_url(reference, arena, url);
    if (syntax_skip(&reference, SLICE("//")))
        return split_authority(reference, arena, url);
    url->target = merge_targets(request->target, reference, arena);
    return slice_starts_with(url->target, SLICE("/")) && rules_target_is_valid(url->target);
}

reference_t rules_resolve(const request_head_t *request, slice_t reference, arena_t *arena, url_t *url)
{
    if (!resolve(request, slice_split(&reference, '#'), arena, url))
        return REFERENCE_INVALID;
    slice_t path = rules_target_path(url->target);
    url->target = arena_join(arena, rules_remove_dot_segments(path, arena), slice_after(url->target, path.size));
    bool is_same = url->secure == request->secure && slice_equal(url->host, request->host);
    return is_same ? REFERENCE_SAME_ORIGIN : REFERENCE_OTHER_ORIGIN;
}

const char *rules_url_fault(slice_t text, arena_t *arena)
{
    return arena_printf(arena, "\"%.*s\" is not an absolute URL, such as http://example.com/page.", SLICE_QUOTED(text))
        .data;
}
