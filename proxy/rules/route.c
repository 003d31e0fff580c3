#include "proxy/rules/route.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/personal.h"
#include "proxy/rules/syntax.h"

override_t rules_override(slice_t name)
{
    static const struct {
        slice_t name;
        override_t kind;
    } overrides[] = {
        {SLICE_INIT("X-HTTP-Method-Override"), OVERRIDE_METHOD},
        {SLICE_INIT("X-HTTP-Method"), OVERRIDE_METHOD},
        {SLICE_INIT("X-Method-Override"), OVERRIDE_METHOD},
        {SLICE_INIT("X-Original-URL"), OVERRIDE_URL},
        {SLICE_INIT("X-Rewrite-URL"), OVERRIDE_URL},
        {SLICE_INIT("X-Override-URL"), OVERRIDE_URL},
    };
    if (name.size == 0 || text_lower(name.data[0]) != 'x')
        return OVERRIDE_NONE;
    for (size_t i = 0; i < COUNT_OF(overrides); i++)
        if (syntax_same_name(name, overrides[i].name))
            return overrides[i].kind;
    return OVERRIDE_NONE;
}

static bool has_bypassing_cookie(slice_t cookies, const conf_route_t *route)
{
    const conf_bypass_t *bypass = &route->bypass;
    for (slice_t rest = cookies; bypass->cookies.count && rest.size;)
        if (syntax_cookie_matches(&bypass->cookies, slice_split(&rest, ';')))
            return true;
    return bypass->has_cookies_except && rules_has_unlisted_cookie(cookies, route);
}

bool rules_edits_name(const conf_header_edits_t *edits, slice_t name)
{
    for (size_t i = 0; i < edits->set.count; i++)
        if (syntax_same_name(name, slice_of(edits->set.items[i].name)))
            return true;
    for (size_t i = 0; i < edits->remove.count; i++)
        if (syntax_same_name(name, slice_of(edits->remove.items[i])))
            return true;
    return false;
}

static bool origin_gets(const request_head_t *request, const conf_route_t *route, field_id_t id)
{
    return fields_has(&request->fields, id) && !rules_edits_name(&route->request_headers, field_name_of(id));
}

miss_reason_t rules_bypass(const request_head_t *request, const conf_route_t *route)
{
    if (!route->cache)
        return MISS_ROUTE;
    const conf_bypass_t *bypass = &route->bypass;
    fields_for_each (field, &request->fields) {
        if (field->id == FIELD_OTHER && rules_override(field->name) &&
            !rules_edits_name(&route->request_headers, field->name))
            return MISS_OVERRIDE;
        if ((field->id == FIELD_COOKIE && has_bypassing_cookie(field->value, route)) ||
            (bypass->headers.count && syntax_any_glob(&bypass->headers, field->name, MATCH_LOOSELY)))
            return MISS_BYPASS;
    }
    if (bypass->query.count && rules_has_parameter(request->target, &bypass->query))
        return MISS_BYPASS;
    if (origin_gets(request, route, FIELD_IF_MATCH) || origin_gets(request, route, FIELD_IF_UNMODIFIED_SINCE))
        return MISS_PRECONDITION;
    return request->method == METHOD_GET || request->method == METHOD_HEAD ? MISS_NONE : MISS_METHOD;
}

static bool is_edited(const field_t *field, const void *edits)
{
    return rules_edits_name(edits, field->name);
}

void rules_edit_fields(fields_t *fields, const conf_header_edits_t *edits, arena_t *arena)
{
    if (edits->set.count == 0 && edits->remove.count == 0)
        return;
    fields_remove_if(fields, is_edited, edits);
    for (size_t i = 0; i < edits->set.count; i++)
        fields_add_named(fields, arena, slice_of(edits->set.items[i].spelled), slice_of(edits->set.items[i].value));
}
