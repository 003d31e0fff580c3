#include "proxy/base/memory.h"
#include "proxy/rules/key.h"
#include "proxy/rules/target.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

#define INVALID "(invalid)"

static slice_t normalised(const char *text, bool secure)
{
    slice_t host;
    return rules_normalise_host(slice_of(text), secure, heads_arena(), &host) ? host : SLICE(INVALID);
}

static slice_t split(const char *text)
{
    url_t url;
    if (!rules_split_url(slice_of(text), heads_arena(), &url))
        return SLICE(INVALID);
    return rules_url(url.secure, url.host, url.target, heads_arena());
}

static void spellings_of_a_host_become_one(void **state)
{
    (void)state;
    assert_slice(normalised("SITE.test:80", false), "site.test");
    assert_slice(normalised("site.test:", false), "site.test");
    assert_slice(normalised("site.test:0443", true), "site.test");
    assert_slice(normalised("Site.test:080", true), "site.test:80");
    assert_slice(normalised("127.0.0.1:443", false), "127.0.0.1:443");
    assert_slice(normalised("[::FFFF:1.2.3.4]:80", false), "[::ffff:1.2.3.4]");
    const char *normal = "site.test:8080";
    assert_ptr_equal(normalised(normal, false).data, normal);
}

static void junk_is_no_host(void **state)
{
    (void)state;
    static const char *const junk[] = {"",    ":80",   "a b",     "a/b",   "a@b",        "a,b",
                                       "a:b", "a:1:2", "a:65536", "a:-1",  "::1",        "[::1",
                                       "[]",  "[::g]", "[::1]80", "a%2eb", "caf\xc3\xa9"};
    for (size_t i = 0; i < COUNT_OF(junk); i++)
        assert_slice(normalised(junk[i], false), INVALID);
    assert_slice(normalised(arena_printf(heads_arena(), "%0256d", 0).data, false), INVALID);
}

static void a_target_has_no_controls_spaces_or_fragment(void **state)
{
    (void)state;
    assert_true(rules_target_is_valid(SLICE("/a%20b?c=[d]|\xc3\xa9")));
    assert_true(rules_target_is_valid(SLICE("*")));
    assert_false(rules_target_is_valid(SLICE("")));
    assert_false(rules_target_is_valid(SLICE("a")));
    assert_false(rules_target_is_valid(SLICE("/a b")));
    assert_false(rules_target_is_valid(SLICE("/a#b")));
    assert_false(rules_target_is_valid(SLICE("/a\0")));
    assert_false(rules_target_is_valid(SLICE("/a\x7f")));
}

static void an_absolute_url_splits_into_the_parts_of_a_key(void **state)
{
    (void)state;
    assert_slice(split("HTTPS://Site.test:443/A/../b?c#d"), "https://site.test/A/../b?c");
    assert_slice(split("http://site.test"), "http://site.test/");
    assert_slice(split("http://[::1]:81?a/b"), "http://[::1]:81/?a/b");
    assert_slice(split("http://user@site.test/"), INVALID);
    assert_slice(split("http:///a"), INVALID);
    assert_slice(split("ftp://site.test/"), INVALID);
    assert_slice(split("/a"), INVALID);
}

static void references_resolve_against_the_request(void **state)
{
    (void)state;
    static const char *const targets[][2] = {
        {"", "/a/b/c?q"},
        {"#f", "/a/b/c?q"},
        {"?r", "/a/b/c?r"},
        {"d", "/a/b/d"},
        {"./d/", "/a/b/d/"},
        {".", "/a/b/"},
        {"..", "/a/"},
        {"../../../d", "/d"},
        {"/d//./e", "/d//e"},
        {"..d", "/a/b/..d"},
        {"d?x/../y", "/a/b/d?x/../y"},
        {"//SITE.test:80", "/"},
        {"d/e:f", "/a/b/d/e:f"},
        {"http://site.test/d/../e", "/e"},
    };
    request_head_t *request = heads_request("POST", "/a/b/c?q", "");
    url_t url;
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        assert_int_equal(rules_resolve(request, slice_of(targets[i][0]), heads_arena(), &url), REFERENCE_SAME_ORIGIN);
        assert_slice(url.target, targets[i][1]);
    }
    assert_int_equal(rules_resolve(request, SLICE("//other.test/"), heads_arena(), &url), REFERENCE_OTHER_ORIGIN);
    assert_int_equal(rules_resolve(request, SLICE("//site.test:81/"), heads_arena(), &url), REFERENCE_OTHER_ORIGIN);
    assert_int_equal(rules_resolve(request, SLICE("https://site.test/"), heads_arena(), &url), REFERENCE_OTHER_ORIGIN);
    assert_int_equal(rules_resolve(request, SLICE("mailto:a"), heads_arena(), &url), REFERENCE_INVALID);
    assert_int_equal(rules_resolve(request, SLICE("a b"), heads_arena(), &url), REFERENCE_INVALID);
}

static cache_key_t key_of(const conf_route_t *route, const char *target, const char *fields)
{
    return rules_key(heads_request("GET", target, fields), route, SLICE(""), heads_arena());
}

static void ignored_parameters_leave_both_the_key_and_the_target(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    assert_slice(key_of(route, "/a?utm_x=1", "").bytes, "http://site.test/a?utm_x=1");
    route->key.ignore_query = STRINGS("utm_*", "gclid");
    cache_key_t key = key_of(route, "/a?utm_x=1&b=utm_y&gclid&gclid2=3", "");
    assert_slice(key.bytes, "http://site.test/a?b=utm_y&gclid2=3");
    assert_slice(key.target, "/a?b=utm_y&gclid2=3");
    assert_int_equal(key.url_size, key.bytes.size);
    assert_slice(key_of(route, "/a?utm_x=1;b=2", "").target, "/a");
    assert_slice(key_of(route, "/a?&b&&", "").target, "/a?&b&&");
    assert_slice(key_of(route, "/a?", "").target, "/a?");
}

static void keyed_headers_and_cookies_tell_requests_apart(void **state)
{
    (void)state;
    static const char *const requests[] = {"",
                                           "X-A:",
                                           "X-A: 1",
                                           "X-B: 1",
                                           "X_A: 1",
                                           "X-A: 1\nX-A: 2",
                                           "X-A: 1\nX-B: 2",
                                           "X-A: 1 header x-b",
                                           "Cookie: lang=",
                                           "Cookie: lang=de",
                                           "Cookie: LANG=de",
                                           "Cookie: lang=de; lang=en",
                                           "Cookie: lang=en; lang=de",
                                           "Cookie: other=1, lang=de"};
    conf_route_t *route = heads_route();
    route->key.headers = STRINGS("x-a", "x-b");
    route->key.cookies = STRINGS("lang");
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        for (size_t j = 0; j < i; j++)
            assert_false(slice_equal(key_of(route, "/", requests[i]).bytes, key_of(route, "/", requests[j]).bytes));

    cache_key_t key = key_of(route, "/", "x-a: 1\nOther: 2\nCookie: language=3; lang=de");
    assert_true(slice_equal(key.bytes, key_of(route, "/", "Cookie: lang=de\nX-A: 1").bytes));
    assert_slice(slice_first(key.bytes, key.url_size + 1), "http://site.test/\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings_of_a_host_become_one),
        cmocka_unit_test(junk_is_no_host),
        cmocka_unit_test(a_target_has_no_controls_spaces_or_fragment),
        cmocka_unit_test(an_absolute_url_splits_into_the_parts_of_a_key),
        cmocka_unit_test(references_resolve_against_the_request),
        cmocka_unit_test(ignored_parameters_leave_both_the_key_and_the_target),
        cmocka_unit_test(keyed_headers_and_cookies_tell_requests_apart),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
