#include "proxy/rules/personal.h"

#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"

/* Some origins start another cookie after any of these, as well as after a semicolon. */
#define LAX_SEPARATORS ", \t"

static bool lists(const conf_strings_t *names, slice_t pair)
{
    return syntax_any_glob(names, text_trim(slice_split(&pair, '=')), MATCH_EXACTLY);
}

static bool is_let_through(const conf_route_t *route, slice_t pair)
{
    return lists(&route->bypass.cookies_except, pair) || lists(&route->cookies.keep, pair);
}

/* A cookie that is removed, or is in the key, is so with all that it may hold, as in "lang=de, id=1". */
static bool is_listed(const conf_route_t *route, slice_t pair)
{
    if (lists(&route->cookies.remove, pair) || lists(&route->key.cookies, pair))
        return true;
    if (!is_let_through(route, syntax_take_until(&pair, LAX_SEPARATORS)))
        return false;
    while (pair.size) {
        pair = slice_after(pair, 1);
        slice_t word = syntax_take_until(&pair, LAX_SEPARATORS);
        if (memchr(word.data, '=', word.size) && !is_let_through(route, word))
            return false;
    }
    return true;
}

bool rules_has_unlisted_cookie(slice_t cookies, const conf_route_t *route)
{
    while (cookies.size) {
        slice_t pair = text_trim(slice_split(&cookies, ';'));
        if (pair.size && !is_listed(route, pair))
            return true;
    }
    return false;
}

/* PHP reads a parameter's name as it reads a cookie's, and drops the spaces before it. */
bool rules_query_has_parameter(slice_t query, const conf_strings_t *names)
{
    while (query.size) {
        slice_t parameter = syntax_take_until(&query, "&;");
        query = slice_after(query, query.size > 0);
        while (slice_starts_with(parameter, SLICE("+")) || slice_starts_with(parameter, SLICE("%20")))
            parameter = slice_after(parameter, parameter.data[0] == '+' ? 1 : strlen("%20"));
        if (syntax_cookie_matches(names, slice_split(&parameter, '=')))
            return true;
    }
    return false;
}

bool rules_has_parameter(slice_t target, const conf_strings_t *names)
{
    slice_split(&target, '?');
    return rules_query_has_parameter(target, names);
}

static bool was_sent(const request_head_t *request, slice_t pair)
{
    fields_for_each (field, &request->fields)
        for (slice_t rest = field->id == FIELD_COOKIE ? field->value : SLICE(""); rest.size;)
            if (slice_equal(text_trim(slice_split(&rest, ';')), pair))
                return true;
    return false;
}

bool rules_changes_keyed_cookie(const request_head_t *request, const response_head_t *response,
                                const conf_route_t *route)
{
    fields_for_each (field, &response->fields) {
        slice_t attributes = field->id == FIELD_SET_COOKIE ? field->value : SLICE("");
        slice_t pair = text_trim(slice_split(&attributes, ';'));
        if (syntax_cookie_matches(&route->key.cookies, pair) && !was_sent(request, pair))
            return true;
    }
    return false;
}
