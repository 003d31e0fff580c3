#include "proxy/base/memory.h"
#include "proxy/purge/dialects.h"
#include "proxy/rules/invalidation.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

/* Those of http alone, without the scheme and the request's own host. */
static void describe_names(builder_t *text, const char *kind, const purge_names_t *names)
{
    for (size_t i = 0; i < names->count; i++) {
        slice_t name = names->items[i];
        if (slice_starts_with(name, SLICE("https://")) || memchr(name.data, '\n', name.size))
            continue;
        syntax_skip(&name, SLICE("http://site.test"));
        builder_add(text, arena_printf(heads_arena(), "%s %.*s; ", kind, SLICE_ARGS(name)));
    }
}

static slice_t purge_at(const char *method, const char *target, const char *fields)
{
    purge_order_t order = {.conf = heads_conf(), .arena = heads_arena()};
    request_head_t *request = heads_request(method, target, fields);
    assert_true(purge_is_request(request));
    if (purge_read_request(&order, request))
        return SLICE("invalid");
    if (order.all)
        return SLICE("all");
    builder_t text = {.arena = heads_arena()};
    builder_add(&text, slice_of(order.soft ? "soft " : ""));
    describe_names(&text, "url", &order.keys);
    describe_names(&text, "prefix", &order.prefixes);
    describe_names(&text, "tag", &order.tags);
    for (size_t i = 0; i < order.patterns.count; i++)
        builder_add(&text, heads_tags_text(order.patterns.items[i]));
    return builder_slice(&text);
}

static slice_t purge(const char *method, const char *fields)
{
    return purge_at(method, "/", fields);
}

static void a_plain_purge_names_one_url(void **state)
{
    (void)state;
    assert_slice(purge_at("PURGE", "/a.*?b", "X-Purge-Method: default"), "url /a.*?b; ");
    assert_slice(purge_at("PURGE", "/C++_(1.0)?q=Mr.+X&a[]=*1", ""), "url /C++_(1.0)?q=Mr.+X&a[]=*1; ");
    assert_slice(purge_at("PURGE", "/%7e%C3%a9", ""), "url /%7e%C3%a9; url /~%C3%A9; url /~%c3%a9; ");
    assert_slice(purge("PURGE", "Fastly-Soft-Purge: 1"), "soft url /; ");
    assert_slice(purge("PURGE", "X-Purge-Key: secret\nX-Host: site.test\nx-datadog-tags: a"), "url /; ");
    assert_slice(purge("PURGE", "X-Host: B.test"), "url /; url http://b.test/; ");
    assert_false(purge_is_request(heads_request("PROPFIND", "/", "")));
    assert_false(purge_is_request(heads_get("")));
}

static void keys_are_lists(void **state)
{
    (void)state;
    assert_slice(purge("PURGE", "Surrogate-Key: b  a\nSurrogate-Key: b,/c.*"), "tag a; tag b; tag /c.*; ");
    assert_slice(purge("PURGE", "xkey: a\nFastly-Soft-Purge: 1"), "soft tag a; ");
    assert_slice(purge("PURGEKEYS", "xkey-softpurge: a"), "soft tag a; ");
    assert_slice(purge("PURGEKEYS", "xkey-softpurge: a\nxkey-purge: b"), "tag a; tag b; ");
    assert_slice(purge("PURGETAGS", "X-Cache-Tags: a(,b"), "tag b; tag a(; ");
    assert_slice(purge_at("BAN", "/tags", "Cache-Tags: a[ b"), "tag b; tag a[; ");
}

static void expressions_that_list_tags_are_purged_by_name(void **state)
{
    (void)state;
    static const char *const lists[] = {"a|b",
                                        "a b",
                                        "a,b",
                                        "(^|,)(a|b)(,|$)",
                                        "(a|b)($|\\,)",
                                        "(a|b)(,.+)?$",
                                        "^(?:a|b)$",
                                        "^a$|^b$",
                                        "((^|,)a(,|$))|((^|,)b(,|$))"};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        assert_slice(purge("BAN", arena_printf(heads_arena(), "Cache-Tags: %s", lists[i]).data), "tag a; tag b; ");
    assert_slice(purge("BAN", "X-Cache-Tags: (^|,)(a\\-1|b\\|2)(,|$)\nX-Url: .*\nX-Host: .*"), "tag a-1; tag b|2; ");
    assert_slice(purge("BAN", "Cache-Tags: node:1|config:system.site"), "tag node:1; tag config:system.site; ");
    assert_slice(purge("PURGE", "X-Magento-Tags-Pattern: ((^|,)a[(,|$))|((^|,)b(,|$))"), "tag b; tag a[; ");
    assert_slice(purge("PURGE", "X-Magento-Tags-Pattern: .*"), "all");
}

static void other_expressions_are_run(void **state)
{
    (void)state;
    assert_slice(purge("BAN", "Cache-Tags: ^a|b$"), "tag ^a; tag b$; :tags|^a|b$|");
    assert_slice(purge("BAN", "X-Url: /a\nX-Content-Type: .*"), ":target|/a|");
    assert_slice(purge("BAN", "X-Host: a\nX-Content-Type: b"), ":host|a|Content-Type|b|");
    assert_slice(purge("BAN", "X-Host: ^a$\nX-Url: ^/b.c"), ":host|^a$|:target|^/b.c|");
    assert_slice(purge("PURGE", "X-Pool: blue"), "X-Pool|blue|");
    assert_slice(purge_at("BAN", "/a/*.css", ""), ":host|^(site\\.test)$|:target|^/a/.*\\.css$|");
}

static void expressions_that_spell_a_prefix_are_purged_by_name(void **state)
{
    (void)state;
#define REGEX "X-Purge-Method: regex"
    assert_slice(purge_at("PURGE", "/.*", REGEX), "prefix /; ");
    assert_slice(purge_at("PURGE", "/v1.2/a\\?b.*", REGEX), "prefix /v1.2/a?b; ");
    assert_slice(purge_at("PURGE", "/a/*", ""), "url /a/*; prefix /a/; ");
    assert_slice(purge("BAN", "X-Host: ^(site\\.test|B.test)$\nX-Url: ^/a"), "prefix /a; prefix http://b.test/a; ");
    assert_slice(purge("BAN", "X-Host: ^site.test$\nX-Url: ^/a$"), "url /a; ");
    assert_slice(purge("BAN", "X-Host: .*\nX-Url: ^/\nX-Content-Type: .*"), "all");
}

static void what_is_not_understood_is_refused(void **state)
{
    (void)state;
    static const char *const fields[] = {"Surrogate-Key:",
                                         "Cache-Tags:",
                                         "Cache-Tags: (a",
                                         "Cache-Tags: a\\",
                                         "X-Url: a**",
                                         "X-Purge-Method: tags",
                                         "X-Purge-Regex: ^/a",
                                         "X-Shop-Tags: a",
                                         "X-VC-Purge-Method: regex",
                                         "X-Magento-Tags-Pattern: ((^|,)a(,|$))|(((^|,)b(,|$))"};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        assert_slice(purge("PURGE", fields[i]), "invalid");
    assert_slice(purge("PURGEKEYS", ""), "invalid");
    assert_slice(purge("BAN", "X-Ban-Url: /a"), "invalid");
    assert_slice(purge_at("BAN", "/tags", ""), "invalid");
    assert_slice(purge_at("PURGE", "*", ""), "invalid");
}

static slice_t tags_of(const char *response)
{
    return heads_tags_text(rules_tags(heads_get(""), heads_response(200, response), heads_arena()));
}

static void every_tag_field_counts_and_is_hidden(void **state)
{
    (void)state;
    const char *fields = "Surrogate-Key: a b\nCache-Tag: b,c\nCache-Tags: d\nX-Cache-Tags: e\nPurge-Cache-Tags: f\n"
                         "X-Magento-Tags: g\nxkey: h, a\nSurrogate-Control: max-age=1\nOther: i";
    assert_slice(tags_of(fields), "a|b|c|d|e|f|g|h|");
    response_head_t *response = heads_response(200, fields);
    rules_remove_hidden(&response->fields);
    assert_slice(heads_text(&response->fields), "Other: i\n");
}

static void thousands_of_tags_are_all_kept(void **state)
{
    (void)state;
    enum { TAGS = 20000 };
    response_head_t *response = heads_response(200, "");
    for (int i = 0; i < TAGS; i++)
        fields_add(&response->fields, heads_arena(), FIELD_XKEY, arena_printf(heads_arena(), "%d %d", i, i / 2));
    size_t count = 0;
    for (slice_t run = rules_tags(heads_get(""), response, heads_arena()), tag; varint_take_slice(&run, &tag);)
        count++;
    assert_int_equal(count, TAGS);
}

static void groups_are_invalidated_within_their_origin(void **state)
{
    (void)state;
    assert_slice(tags_of("Cache-Groups: \"a \\\"b\";p=1, token"), "a \"b|\001http://site.test a \"b|");
    assert_slice(tags_of("Cache-Groups: \"a\", \"b"), "");

    response_head_t *response = heads_response(200, "Cache-Group-Invalidation: \"a\"");
    invalidation_t invalidation = rules_invalidation(heads_request("POST", "/", ""), response, heads_arena());
    assert_slice(heads_tags_text(invalidation.tags), "\001http://site.test a|");
    assert_int_equal(rules_invalidation(heads_get(""), response, heads_arena()).tags.size, 0);
}

static invalidation_t invalidated(const char *method, unsigned status, const char *response)
{
    return rules_invalidation(heads_request(method, "/a/b", ""), heads_response(status, response), heads_arena());
}

static void a_successful_unsafe_request_invalidates_its_origins_urls(void **state)
{
    (void)state;
    invalidation_t invalidation = invalidated("M-SEARCH", 303, "Location: c\nContent-Location: http://site.test/d");
    assert_int_equal(invalidation.target_count, 3);
    assert_slice(invalidation.targets[0], "/a/b");
    assert_slice(invalidation.targets[1], "/a/c");
    assert_slice(invalidation.targets[2], "/d");
    assert_int_equal(invalidated("PUT", 200, "Location: //other.test/\nContent-Location: b").target_count, 1);
    assert_int_equal(invalidated("POST", 404, "Location: c").target_count, 0);
    assert_int_equal(invalidated("OPTIONS", 200, "Location: c").target_count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_plain_purge_names_one_url),
        cmocka_unit_test(keys_are_lists),
        cmocka_unit_test(expressions_that_list_tags_are_purged_by_name),
        cmocka_unit_test(other_expressions_are_run),
        cmocka_unit_test(expressions_that_spell_a_prefix_are_purged_by_name),
        cmocka_unit_test(what_is_not_understood_is_refused),
        cmocka_unit_test(every_tag_field_counts_and_is_hidden),
        cmocka_unit_test(thousands_of_tags_are_all_kept),
        cmocka_unit_test(groups_are_invalidated_within_their_origin),
        cmocka_unit_test(a_successful_unsafe_request_invalidates_its_origins_urls),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
