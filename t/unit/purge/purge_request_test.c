#include "proxy/base/memory.h"
#include "proxy/purge/dialects.h"
#include "proxy/rules/invalidation.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

static slice_t purge_at(const char *method, const char *target, const char *fields)
{
    static const char *const kinds[] = {
        [PURGE_URL] = "url ", [PURGE_PREFIX] = "prefix ", [PURGE_TAGS] = "tags ", [PURGE_ALL] = "all"};
    request_head_t *request = heads_request(method, target, fields);
    assert_true(purge_is_request(request));
    purge_request_t purge = purge_parse_request(request, heads_arena());
    if (purge.kind == PURGE_INVALID) {
        assert_non_null(purge.error);
        return SLICE("invalid");
    }
    return arena_join(heads_arena(), slice_of(purge.soft ? "soft " : ""), slice_of(kinds[purge.kind]), purge.target,
                      heads_tags_text(purge.tags));
}

static slice_t purge(const char *method, const char *fields)
{
    return purge_at(method, "/", fields);
}

static void a_plain_purge_names_one_url(void **state)
{
    (void)state;
    assert_slice(purge_at("PURGE", "/a.*?b", "X-Purge-Method: default"), "url /a.*?b");
    assert_slice(purge("PURGE", "Fastly-Soft-Purge: 1"), "soft url /");
    assert_false(purge_is_request(heads_request("PROPFIND", "/", "")));
    assert_false(purge_is_request(heads_get("")));
}

static void keys_are_lists(void **state)
{
    (void)state;
    assert_slice(purge("PURGE", "Surrogate-Key: b  a\nSurrogate-Key: b,/c.*"), "tags a|b|/c.*|");
    assert_slice(purge("PURGE", "xkey: a\nFastly-Soft-Purge: 1"), "soft tags a|");
    assert_slice(purge("PURGEKEYS", "xkey-purge: a b"), "tags a|b|");
    assert_slice(purge("PURGEKEYS", "xkey-softpurge: a"), "soft tags a|");
    assert_slice(purge("PURGEKEYS", "xkey-softpurge: a\nxkey-purge: b"), "tags a|b|");
    assert_slice(purge("PURGE", "Surrogate-Key:"), "invalid");
    assert_slice(purge("PURGEKEYS", ""), "invalid");
}

static void patterns_are_read_as_exact_tags(void **state)
{
    (void)state;
    assert_slice(purge("BAN", "X-Cache-Tags: (^|,)(a\\-1|b\\|2)(,|$)\nX-Url: .*"), "tags a-1|b|2|");
    assert_slice(purge("BAN", "Cache-Tags: node:1|config:system.site"), "tags node:1|config:system.site|");
    assert_slice(purge("BAN", "Purge-Cache-Tags: a"), "tags a|");
    assert_slice(purge("PURGE", "X-Magento-Tags-Pattern: ((^|,)a(,|$))|((^|,)b(,|$))"), "tags a|b|");
    assert_slice(purge("PURGE", "X-Magento-Tags-Pattern: .*"), "all");
}

static void other_patterns_are_refused(void **state)
{
    (void)state;
    static const char *const patterns[] = {"",   "a.*", "a+",  "a|",   "(a",   "a)",  "[ab]", "\\d",
                                           "^a", "a b", "a,b", "a(b)", "(a)b", "a\\", "\001a"};
    for (size_t i = 0; i < COUNT_OF(patterns); i++)
        assert_slice(purge("BAN", arena_printf(heads_arena(), "Cache-Tags: %s", patterns[i]).data), "invalid");
    assert_slice(purge("BAN", "X-Url: /a"), "invalid");
}

static void a_regex_purge_is_a_prefix(void **state)
{
    (void)state;
#define REGEX "X-Purge-Method: regex"
    assert_slice(purge_at("PURGE", "/.*", REGEX), "prefix /");
    assert_slice(purge_at("PURGE", "/v1.2/a\\?b.*", REGEX), "prefix /v1.2/a?b");
    assert_slice(purge_at("PURGE", "/a", REGEX), "invalid");
    assert_slice(purge_at("PURGE", "/a*", REGEX), "invalid");
    assert_slice(purge_at("PURGE", "/a\\.*", REGEX), "invalid");
    assert_slice(purge_at("PURGE", "/.*/a.*", REGEX), "invalid");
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
        cmocka_unit_test(patterns_are_read_as_exact_tags),
        cmocka_unit_test(other_patterns_are_refused),
        cmocka_unit_test(a_regex_purge_is_a_prefix),
        cmocka_unit_test(every_tag_field_counts_and_is_hidden),
        cmocka_unit_test(thousands_of_tags_are_all_kept),
        cmocka_unit_test(groups_are_invalidated_within_their_origin),
        cmocka_unit_test(a_successful_unsafe_request_invalidates_its_origins_urls),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
