/* A variant is a run of varint_put_slice strings, three for each name: the name in lower case, one byte for the form
 * of the request's value, and the value. */
#include "proxy/rules/vary.h"

#include "proxy/base/text.h"
#include "proxy/rules/negotiation.h"
#include "proxy/rules/syntax.h"
#include "store/base/varint.h"

typedef enum {
    FORM_ABSENT = '-',
    FORM_TEXT = '=',
    FORM_RANKED = '>',  /* an Accept-Language whose order may matter; one whose order does not is sorted text */
    FORM_CODINGS = '#', /* one byte: the set that a plain Accept-Encoding lists */
    /* Among the lines is one with '_' for '-', which some origins read and some do not: all are kept as they came. */
    FORM_MISSPELLED = '_',
} form_t;

/* A longer value is compared as it came, so that no request can make comparing it costly. */
enum { MAX_NORMALISED_SIZE = 1024 };

typedef struct {
    form_t form;
    slice_t text;
} value_t;

typedef struct {
    slice_t names[VARY_MAX_NAMES + 1]; /* one more for an implied Accept-Encoding */
    size_t count;
} names_t;

static void add_name(names_t *names, slice_t name)
{
    for (size_t i = 0; i < names->count; i++)
        if (text_equal(names->names[i], name))
            return;
    names->names[names->count++] = name;
}

static bool read_vary(const fields_t *fields, names_t *names)
{
    size_t members = 0;
    names->count = 0;
    fields_for_each (field, fields) {
        slice_t list = field->id == FIELD_VARY ? field->value : SLICE("");
        for (slice_t name; fields_next_member(&list, &name);) {
            if (!text_is_token(name) || slice_equal(name, SLICE("*")) || ++members > VARY_MAX_NAMES)
                return false;
            add_name(names, name);
        }
    }
    return true;
}

bool rules_vary_is_usable(const response_head_t *response)
{
    names_t names;
    return read_vary(&response->fields, &names);
}

bool rules_varies_among_anonymous(const response_head_t *response)
{
    names_t names;
    if (!read_vary(&response->fields, &names))
        return false;
    for (size_t i = 0; i < names.count; i++) {
        field_id_t id = field_id_of(names.names[i]);
        if (id != FIELD_ACCEPT_ENCODING && id != FIELD_COOKIE && id != FIELD_AUTHORIZATION)
            return true;
    }
    return false;
}

static value_t join_lines(const fields_t *fields, slice_t name, form_t form, arena_t *arena)
{
    builder_t joined = {.arena = arena};
    slice_t separator = SLICE("");
    fields_for_each (field, fields) {
        if (!syntax_same_name(field->name, name))
            continue;
        builder_add(&joined, separator);
        if (form == FORM_MISSPELLED)
            builder_add_counted(&joined, field->name);
        builder_add(&joined, field->value);
        separator = form == FORM_MISSPELLED || field->id == FIELD_COOKIE ? SLICE("\n") : SLICE(",");
    }
    return (value_t){form, builder_slice(&joined)};
}

static value_t raw_value(const fields_t *fields, field_id_t id, slice_t name, arena_t *arena)
{
    value_t value = {FORM_ABSENT, SLICE("")};
    size_t count = 0;
    fields_for_each (field, fields) {
        if (field->name.size != name.size)
            continue;
        if (field->id == id && (id != FIELD_OTHER || text_equal(field->name, name))) {
            value = (value_t){FORM_TEXT, field->value};
            count++;
        } else if (field->id == FIELD_OTHER && syntax_same_name(field->name, name)) {
            return join_lines(fields, name, FORM_MISSPELLED, arena);
        }
    }
    return count > 1 ? join_lines(fields, name, FORM_TEXT, arena) : value;
}

/* Drops the white space around commas outside quotes. Empty members stay, since an origin may not skip them. */
static slice_t tighten_list(slice_t list, arena_t *arena)
{
    char *out = arena_alloc(arena, list.size);
    size_t size = 0;
    bool quoted = false, escaped = false;
    for (size_t i = 0; i < list.size; i++) {
        char c = list.data[i];
        if (!quoted && c == ',') {
            while (size && text_is_blank(out[size - 1]))
                size--;
            while (i + 1 < list.size && text_is_blank(list.data[i + 1]))
                i++;
        }
        quoted = quoted != (c == '"' && !escaped);
        escaped = quoted && !escaped && c == '\\';
        out[size++] = c;
    }
    return (slice_t){out, size};
}

static codings_t codings_of(value_t raw)
{
    if (raw.form == FORM_TEXT && raw.text.size > MAX_NORMALISED_SIZE)
        return (codings_t){0};
    if (raw.form == FORM_TEXT)
        return negotiation_codings(raw.text);
    return (codings_t){CODING_IDENTITY, raw.form == FORM_ABSENT};
}

static value_t normalise(field_id_t id, value_t raw, arena_t *arena)
{
    if (id == FIELD_ACCEPT_ENCODING) {
        codings_t codings = codings_of(raw);
        if (codings.is_plain)
            return (value_t){FORM_CODINGS, arena_copy(arena, (slice_t){&(char){(char)codings.accepted}, 1})};
    }
    bool is_list = id != FIELD_COOKIE && id != FIELD_AUTHORIZATION && id != FIELD_USER_AGENT && id != FIELD_REFERER &&
                   id != FIELD_ORIGIN;
    if (raw.form != FORM_TEXT || !is_list || raw.text.size > MAX_NORMALISED_SIZE)
        return raw;
    if (id != FIELD_ACCEPT_LANGUAGE)
        return (value_t){FORM_TEXT, tighten_list(raw.text, arena)};
    return negotiation_has_ties(raw.text) ? (value_t){FORM_RANKED, tighten_list(syntax_lower(raw.text, arena), arena)}
                                          : (value_t){FORM_TEXT, negotiation_sort_languages(raw.text, arena)};
}

static void add_selector(builder_t *variant, slice_t name, const request_head_t *request)
{
    field_id_t id = field_id_of(name);
    value_t value = normalise(id, raw_value(&request->fields, id, name, variant->arena), variant->arena);
    builder_add_counted(variant, name);
    builder_add_counted(variant, (slice_t){&(char){(char)value.form}, 1});
    builder_add_counted(variant, value.text);
}

static bool take_selector(slice_t *variant, slice_t *name, value_t *value)
{
    slice_t form;
    if (!varint_take_slice(variant, name) || !varint_take_slice(variant, &form) || form.size != 1)
        return false;
    value->form = (form_t)form.data[0];
    return varint_take_slice(variant, &value->text);
}

static void remove_names(names_t *names, const conf_strings_t *unwanted)
{
    for (size_t i = 0; i < unwanted->count; i++)
        for (size_t j = 0; j < names->count; j++)
            if (text_equal(names->names[j], slice_of(unwanted->items[i])))
                names->names[j] = names->names[--names->count];
}

slice_t rules_variant(const response_head_t *response, const request_head_t *request, const conf_route_t *route,
                      arena_t *arena)
{
    names_t names;
    read_vary(&response->fields, &names);
    /* A redirect for phones, or a refusal of one robot, must not become everybody's answer. */
    if (response->status < 300)
        remove_names(&names, &route->ignore_vary);
    if (negotiation_coding_of(&response->fields) != CODING_IDENTITY)
        add_name(&names, field_name_of(FIELD_ACCEPT_ENCODING));
    for (size_t i = 0; i < names.count; i++)
        names.names[i] = syntax_lower(names.names[i], arena);
    syntax_sort(names.names, names.count);

    builder_t variant = {.arena = arena};
    for (size_t i = 0; i < names.count; i++)
        add_selector(&variant, names.names[i], request);
    return builder_slice(&variant);
}

slice_t rules_variant_like(slice_t variant, const request_head_t *request, arena_t *arena)
{
    builder_t like = {.arena = arena};
    slice_t name;
    for (value_t value; take_selector(&variant, &name, &value);)
        add_selector(&like, name, request);
    return builder_slice(&like);
}

/* `offered` is what the stored response's request accepted. An origin that chose gzip out of "gzip, br" would choose it
 * out of "gzip" too. But one that sent no compression may know one that was not offered, so that response suits only
 * clients that offer the same. */
static bool coding_suits(unsigned offered, codings_t wanted, const response_head_t *stored)
{
    if (wanted.is_plain && wanted.accepted == offered)
        return true;
    unsigned coding = negotiation_coding_of(&stored->fields);
    unsigned differences = (wanted.accepted ^ offered) & CODINGS_IN_USE;
    return stored->status < 400 && wanted.accepted & coding &&
           !(coding == CODING_IDENTITY ? differences : differences & wanted.accepted);
}

/* A response that names its language suits whoever likes that best. One that names none is taken not to depend on the
 * order of equal weights, which RFC 9110, section 12.5.4, says cannot be relied on. */
static bool language_suits(slice_t wanted, slice_t offered, const response_head_t *stored, arena_t *arena)
{
    if (!fields_has(&stored->fields, FIELD_CONTENT_LANGUAGE))
        return wanted.size >= offered.size &&
               slice_equal(negotiation_sort_languages(wanted, arena), negotiation_sort_languages(offered, arena));
    slice_t language = fields_value(&stored->fields, FIELD_CONTENT_LANGUAGE);
    return language.size && stored->status == 200 && fields_count(&stored->fields, FIELD_CONTENT_LANGUAGE) == 1 &&
           text_equal(language, negotiation_best_language(wanted));
}

static bool same_value(value_t a, value_t b)
{
    return a.form == b.form && slice_equal(a.text, b.text);
}

static bool selector_matches(slice_t name, value_t value, const response_head_t *stored, const request_head_t *request,
                             arena_t *arena)
{
    field_id_t id = value.form == FORM_CODINGS ? FIELD_ACCEPT_ENCODING : field_id_of(name);
    value_t raw = raw_value(&request->fields, id, name, arena);
    if (value.form == FORM_CODINGS)
        return value.text.size == 1 && raw.form != FORM_MISSPELLED &&
               (!stored || coding_suits((unsigned char)value.text.data[0], codings_of(raw), stored));
    if (id != FIELD_ACCEPT_LANGUAGE)
        return same_value(raw, value) || same_value(normalise(id, raw, arena), value);
    if (raw.form == FORM_TEXT && raw.text.size <= MAX_NORMALISED_SIZE &&
        (!stored || language_suits(raw.text, value.text, stored, arena)))
        return value.form != FORM_ABSENT || !stored || fields_has(&stored->fields, FIELD_CONTENT_LANGUAGE);
    return same_value(normalise(id, raw, arena), value);
}

bool rules_variant_matches(slice_t variant, const response_head_t *stored, const request_head_t *request,
                           arena_t *arena)
{
    while (variant.size) {
        slice_t name;
        value_t value;
        if (!take_selector(&variant, &name, &value) || !selector_matches(name, value, stored, request, arena))
            return false;
    }
    return true;
}

bool rules_variants_vary_alike(slice_t a, slice_t b)
{
    slice_t name, other;
    for (value_t value; take_selector(&a, &name, &value);)
        if (!take_selector(&b, &other, &value) || !slice_equal(name, other))
            return false;
    return b.size == 0;
}

bool rules_variant_is_personal(slice_t variant)
{
    slice_t name;
    for (value_t value; take_selector(&variant, &name, &value);) {
        field_id_t id = field_id_of(name);
        if ((id == FIELD_COOKIE || id == FIELD_AUTHORIZATION) && value.form != FORM_ABSENT)
            return true;
    }
    return false;
}
