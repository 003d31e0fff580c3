#include "proxy/rules/cookies.h"

#include "proxy/base/text.h"
#include "proxy/rules/route.h"
#include "proxy/rules/syntax.h"

/* Some origins start another cookie after any of these, as well as after a semicolon. */
#define LAX_SEPARATORS ", \t"

static slice_t name_of(slice_t pair)
{
    return text_trim(slice_split(&pair, '='));
}

static bool is_kept(const conf_cookies_t *filter, slice_t name)
{
    return filter->has_keep ? syntax_any_glob(&filter->keep, name, MATCH_EXACTLY)
                            : !syntax_any_glob(&filter->remove, name, MATCH_EXACTLY);
}

/* As in "lang=de, session=1". */
static bool may_hold_unlisted(const conf_cookies_t *filter, slice_t pair)
{
    slice_t name = text_trim(slice_split(&pair, '='));
    syntax_take_until(&name, LAX_SEPARATORS);
    syntax_take_until(&pair, LAX_SEPARATORS);
    while (pair.size) {
        pair = slice_after(pair, 1);
        slice_t word = syntax_take_until(&pair, LAX_SEPARATORS);
        if (memchr(word.data, '=', word.size) && !is_kept(filter, name_of(word)))
            return true;
    }
    return name.size > 0;
}

/* A Cookie that `request_headers` has set is the operator's, and not the client's. */
static bool applies(const fields_t *fields, const conf_route_t *route)
{
    return rules_filters_cookies(route) && fields_has(fields, FIELD_COOKIE) &&
           !rules_edits_name(&route->request_headers, field_name_of(FIELD_COOKIE));
}

cookies_verdict_t rules_judge_cookies(const fields_t *fields, const conf_route_t *route)
{
    const conf_cookies_t *filter = &route->cookies;
    cookies_verdict_t verdict = COOKIES_ALL_KEPT;
    if (!applies(fields, route))
        return verdict;
    fields_for_each (field, fields) {
        for (slice_t rest = field->id == FIELD_COOKIE ? field->value : SLICE(""); rest.size;) {
            slice_t pair = text_trim(slice_split(&rest, ';'));
            if (pair.size && !is_kept(filter, name_of(pair)))
                verdict = COOKIES_SOME_REMOVED;
            else if (filter->has_keep ? may_hold_unlisted(filter, pair) : syntax_cookie_matches(&filter->remove, pair))
                return COOKIES_AMBIGUOUS;
        }
    }
    return verdict;
}

static void add_to_list(builder_t *list, slice_t cookies)
{
    if (list->size)
        builder_add(list, SLICE("; "));
    builder_add(list, cookies);
}

static slice_t join_cookies(const fields_t *fields, arena_t *arena)
{
    if (fields_count(fields, FIELD_COOKIE) == 1)
        return fields_value(fields, FIELD_COOKIE);
    builder_t all = {.arena = arena};
    fields_for_each (field, fields)
        if (field->id == FIELD_COOKIE && field->value.size)
            add_to_list(&all, field->value);
    return builder_slice(&all);
}

slice_t rules_filter_cookies(fields_t *fields, const conf_route_t *route, arena_t *arena)
{
    if (!applies(fields, route))
        return SLICE("");
    slice_t sent = join_cookies(fields, arena);
    builder_t kept = {.arena = arena};
    for (slice_t rest = sent; rest.size;) {
        slice_t pair = text_trim(slice_split(&rest, ';'));
        if (pair.size && is_kept(&route->cookies, name_of(pair)))
            add_to_list(&kept, pair);
    }
    fields_remove(fields, FIELD_COOKIE);
    if (kept.size)
        fields_add(fields, arena, FIELD_COOKIE, builder_slice(&kept));
    return sent;
}

typedef struct {
    slice_t sent;
    const conf_cookies_t *filter;
} hidden_t;

static bool sets_hidden(const field_t *field, const void *context)
{
    const hidden_t *hidden = context;
    slice_t name = name_of(field->value);
    if (field->id != FIELD_SET_COOKIE || is_kept(hidden->filter, name))
        return false;
    for (slice_t rest = hidden->sent; rest.size;)
        if (slice_equal(name_of(slice_split(&rest, ';')), name))
            return true;
    return false;
}

bool rules_only_replaces_hidden_cookies(const fields_t *response, slice_t sent, const conf_route_t *route)
{
    if (sent.size == 0 || !fields_has(response, FIELD_SET_COOKIE))
        return false;
    fields_for_each (field, response)
        if (field->id == FIELD_SET_COOKIE && !sets_hidden(field, &(hidden_t){sent, &route->cookies}))
            return false;
    return true;
}

void rules_spare_hidden_cookies(fields_t *response, slice_t sent, const conf_route_t *route)
{
    if (fields_has(response, FIELD_SET_COOKIE))
        fields_remove_if(response, sets_hidden, &(hidden_t){sent, &route->cookies});
}
