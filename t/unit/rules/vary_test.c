#include "proxy/rules/vary.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

#define ACCEPTS "Accept-Encoding: "
#define BY_CODING "Vary: Accept-Encoding\n"
#define GZIPPED BY_CODING "Content-Encoding: gzip"
#define SPEAKS "Accept-Language: "
#define BY_LANGUAGE "Vary: accept-language\n"

static slice_t variant_of(const char *response, const char *request)
{
    return rules_variant(heads_response(200, response), heads_get(request), heads_route(), heads_arena());
}

/* Whether the response that the first request got may be given to the second. */
static bool shared(const char *response, const char *first, const char *second)
{
    return rules_variant_matches(variant_of(response, first), heads_response(200, response), heads_get(second),
                                 heads_arena());
}

static void only_the_named_fields_select(void **state)
{
    (void)state;
    assert_int_equal(variant_of("", "A: 1").size, 0);
    assert_true(shared("Vary: A, b\nVary: C", "A: 1\nB: 2\nD: 3", "b: 2\na: 1\nD: 4"));
    assert_false(shared("Vary: A, b", "A: 1\nB: 2", "A: 2\nB: 1"));
    assert_false(shared("Vary: A", "A: 1", ""));
    assert_false(shared("Vary: A", "A:", ""));
    assert_false(shared("Vary: A", "", "A:"));
    assert_true(slice_equal(variant_of("Vary: A, B, a", "A: 1"), variant_of("Vary: b, a", "A: 1")));
}

static void lists_ignore_only_the_space_around_commas(void **state)
{
    (void)state;
    assert_true(shared("Vary: A", "A: 1 ,  2", "A: 1\nA: 2"));
    assert_false(shared("Vary: A", "A: ,1", "A: 1"));
    assert_false(shared("Vary: A", "A: 1 2", "A: 12"));
    assert_false(shared("Vary: A", "A: \"\\\", 2\"", "A: \"\\\",2\""));
    assert_false(shared("Vary: Cookie", "Cookie: a=1, 2", "Cookie: a=1,2"));
    assert_false(shared("Vary: Cookie", "Cookie: a=1\nCookie: b=2", "Cookie: a=1,b=2"));
}

static void an_underscore_cannot_smuggle_a_varied_field(void **state)
{
    (void)state;
    assert_false(shared("Vary: X-Theme", "X_Theme: dark", ""));
    assert_false(shared("Vary: X-Theme", "X_Theme: dark", "X-Theme: dark"));
    assert_false(shared(BY_CODING, "Accept_Encoding: gzip", ""));
    assert_true(shared("Vary: X-Theme", "X_Theme: dark", "X_Theme: dark"));
}

static void spellings_of_accept_encoding_share_a_response(void **state)
{
    (void)state;
    assert_true(shared(GZIPPED, ACCEPTS "gzip", ACCEPTS "deflate, gzip"));
    assert_true(shared(GZIPPED, ACCEPTS "gzip, deflate, br, zstd", ACCEPTS "br,gzip"));
    assert_true(shared(GZIPPED, ACCEPTS "gzip, br", ACCEPTS "br;q=1.0, GZIP;q=0.8, *;q=0.1"));
    assert_true(shared(BY_CODING, ACCEPTS "gzip, deflate", ACCEPTS "gzip"));
    assert_true(shared(BY_CODING, "", ACCEPTS "identity"));
    assert_true(shared(BY_CODING, "", ACCEPTS "gzip;q=0"));
}

static void nobody_gets_a_coding_that_they_did_not_accept(void **state)
{
    (void)state;
    assert_false(shared(GZIPPED, ACCEPTS "gzip", ""));
    assert_false(shared(GZIPPED, ACCEPTS "gzip, br", ACCEPTS "br"));
    assert_false(shared(GZIPPED, ACCEPTS "gzip", ACCEPTS "gzip;q=0.000"));
    assert_false(shared(GZIPPED, ACCEPTS "gzip", ACCEPTS "gzip, gzip;q=0"));
    assert_false(shared(BY_CODING "Content-Encoding: deflate", ACCEPTS "gzip, deflate", ACCEPTS "gzip"));
    assert_false(shared(BY_CODING "Content-Encoding: dcb", ACCEPTS "gzip, dcb", ACCEPTS "gzip"));
    assert_false(shared(BY_CODING, ACCEPTS "gzip", ACCEPTS "gzip, identity;q=0"));
    assert_false(shared(BY_CODING, ACCEPTS "gzip", ACCEPTS "gzip, *;q=0"));
    assert_false(shared("Content-Encoding: gzip", ACCEPTS "gzip", ""));
}

static void nobody_can_plant_a_worse_response_for_browsers(void **state)
{
    (void)state;
    assert_false(shared(BY_CODING, "", ACCEPTS "gzip"));
    assert_false(shared(BY_CODING, ACCEPTS "gzip;q=0.001, identity", ACCEPTS "gzip"));
    assert_false(shared(BY_CODING, ACCEPTS "GZIP", ACCEPTS "gzip"));
    assert_false(shared(GZIPPED, ACCEPTS "gzip", ACCEPTS "gzip, br"));

    response_head_t *miss_reason = heads_response(406, BY_CODING);
    slice_t variant = rules_variant(miss_reason, heads_get(ACCEPTS "compress"), heads_route(), heads_arena());
    assert_false(rules_variant_matches(variant, miss_reason, heads_get(""), heads_arena()));
}

static void languages_ignore_order_and_case_and_select_by_weight(void **state)
{
    (void)state;
    assert_true(shared(BY_LANGUAGE, SPEAKS "en, de;q=0.5", SPEAKS "De;q=0.5 ,eN"));
    assert_false(shared(BY_LANGUAGE, SPEAKS "en, de;q=0.5", SPEAKS "en;q=0.5, de"));
    assert_true(shared(BY_LANGUAGE "Content-Language: de", SPEAKS "en, de", SPEAKS "fr;q=0.5, de;q=1.0"));
    assert_false(shared(BY_LANGUAGE "Content-Language: de", SPEAKS "de", SPEAKS "fr, de;q=0.9"));
    assert_false(shared(BY_LANGUAGE "Content-Language: de", SPEAKS "de", SPEAKS "de;q=0"));
    assert_false(shared(BY_LANGUAGE "Content-Language: de", SPEAKS "de", ""));
}

static void a_variant_tells_which_one_another_request_would_get(void **state)
{
    (void)state;
    slice_t first = variant_of(BY_CODING "Vary: A", "A: 1\n" ACCEPTS "gzip");
    slice_t like = rules_variant_like(first, heads_get("A: 2"), heads_arena());
    assert_true(slice_equal(like, variant_of(BY_CODING "Vary: A", "A: 2")));
    assert_false(slice_equal(like, first));
}

static void vary_has_limits(void **state)
{
    (void)state;
    assert_false(rules_vary_is_usable(heads_response(200, "Vary: a b")));
    response_head_t *response = heads_response(200, "Content-Encoding: gzip");
    for (int i = 0; i < VARY_MAX_NAMES; i++)
        fields_add(&response->fields, heads_arena(), FIELD_VARY, arena_printf(heads_arena(), "name-%d", i));
    assert_true(rules_vary_is_usable(response));
    slice_t variant = rules_variant(response, heads_get(""), heads_route(), heads_arena());
    assert_true(rules_variant_matches(variant, response, heads_get(""), heads_arena()));
    assert_false(rules_variant_matches(slice_first(variant, variant.size - 1), response, heads_get(""), heads_arena()));
    fields_add(&response->fields, heads_arena(), FIELD_VARY, SLICE("another"));
    assert_false(rules_vary_is_usable(response));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_named_fields_select),
        cmocka_unit_test(lists_ignore_only_the_space_around_commas),
        cmocka_unit_test(an_underscore_cannot_smuggle_a_varied_field),
        cmocka_unit_test(spellings_of_accept_encoding_share_a_response),
        cmocka_unit_test(nobody_gets_a_coding_that_they_did_not_accept),
        cmocka_unit_test(nobody_can_plant_a_worse_response_for_browsers),
        cmocka_unit_test(languages_ignore_order_and_case_and_select_by_weight),
        cmocka_unit_test(a_variant_tells_which_one_another_request_would_get),
        cmocka_unit_test(vary_has_limits),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
