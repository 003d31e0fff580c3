#include "proxy/http/connection_auth.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"

/* By its start alone, since a lenient origin may not ask for a space before the token. "Nego" covers Negotiate, Nego2
 * and NegoEx. */
static bool has_connection_scheme(slice_t text)
{
    static const slice_t schemes[] = {SLICE_INIT("NTLM"), SLICE_INIT("Nego"), SLICE_INIT("Kerberos"),
                                      SLICE_INIT("PKU2U"), SLICE_INIT("GSS")};
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (text_starts_with(text, schemes[i]))
            return true;
    return false;
}

/* Splits at every comma, so that an unclosed quote hides nothing. */
static bool lists_scheme(slice_t list, bool needs_token)
{
    while (list.size) {
        slice_t member = text_trim(slice_split(&list, ','));
        if (has_connection_scheme(member) && (!needs_token || memchr(member.data, ' ', member.size)))
            return true;
    }
    return false;
}

bool connection_auth_is_offered(const request_head_t *request)
{
    if (!fields_has(&request->fields, FIELD_AUTHORIZATION))
        return false;
    fields_for_each (field, &request->fields)
        if (field->id == FIELD_AUTHORIZATION && lists_scheme(field->value, false))
            return true;
    return false;
}

static bool has_token(const response_head_t *response)
{
    fields_for_each (field, &response->fields)
        if (text_equal(field->name, SLICE("WWW-Authenticate")) && lists_scheme(field->value, true))
            return true;
    return false;
}

static bool says_persistent(const response_head_t *response)
{
    const field_t *field = fields_find_named(&response->fields, SLICE("Persistent-Auth"));
    return field && text_equal(field->value, SLICE("true"));
}

bool connection_auth_continues(const response_head_t *response)
{
    return response->status == 401 && has_token(response) && !says_persistent(response);
}

bool connection_auth_is_shown(const response_head_t *response)
{
    return has_token(response) || says_persistent(response);
}
