/* What loads, and yet cannot do what was meant. */
#include <stdio.h>

#include "t/unit/conf/loading.h"
#include "t/unit/rules/routes.h"

enum { TEXT_SIZE = 1 << 18 };

static char text[TEXT_SIZE];

/* The only warning, or "". */
static const char *warning_of(const char *file)
{
    const conf_warnings_t *warnings = accepted(file)->warnings;
    assert_in_range(warnings->count, 0, 1);
    return warnings->count ? warnings->messages[0] : "";
}

static void a_route_behind_a_wider_one_is_named(void **state)
{
    (void)state;
    static const struct {
        const char *first, *second;
        bool is_shadowed;
    } cases[] = {
        {"path: /", "path: '*.css', host: a.test, scheme: http, methods: GET, clients: '::1'", true},
        {"path: '*'", "path_regex: a|b", true},
        {"path: /api", "path: /apiary", true},
        {"path: /api/", "path: /api", false},
        {"path: /a/", "path: '/a/*.css'", true},
        {"path: '/a/*'", "path: /a/b", true},
        {"path: '*.css'", "path: '/a/*/b.css'", true},
        {"path: '/*.css'", "path: '/a/*.css'", true},
        {"path: '*.css'", "path: /a.css", false},
        {"path: '*/a/*'", "path: /b/a/c", true},
        {"path: '/a*a'", "path_regex: ^/a$", false},
        {"path: '*0'", "path: '/*%20'", false},
        {"path: /a%2Fb", "path: /a%2Fb/c, methods: GET", false},
        {"path: /caf\xC3\xA9", "path: /caf\xC3\xA9/menu", true},
        {"path_regex: 'a|b'", "path_regex: 'a|b', clients: 10.0.0.1", true},
        {"path_regex: ^/a", "path: /a/b", true},
        {"path_regex: ^/a$", "path: /a", false},
        {"path: /api/", "path_regex: '^/api/v(\\d+)'", true},
        {"path: /api/", "path_regex: '^/api/?'", false},
        {"path: /api/", "path_regex: '^/api/|^/b'", false},
        {"path: /api/", "path_regex: '/api/'", false},
        {"host: '*.test'", "host: 'a.b.test:81'", true},
        {"host: '*.test'", "host: '*.b.test'", true},
        {"host: '*.a.test'", "host: a.test", false},
        {"host: 'a.test:80'", "host: a.test", false},
        {"host: 'a.test.'", "host: A.test", true},
        {"host: '[::1]'", "host: '[::1]:81'", true},
        {"scheme: http", "scheme: any", false},
        {"methods: [GET, PUT]", "methods: put", true},
        {"methods: GET", "methods: [GET, HEAD]", false},
        {"clients: [10.0.0.0/8, '::1']", "clients: [10.1.0.0/16, 10.0.0.1]", true},
        {"clients: 10.1.0.0/16", "clients: 10.0.0.0/8", false},
        {"clients: '::/0'", "clients: 10.0.0.0/8", false},
    };
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++) {
        snprintf(text, sizeof(text), ORIGINS "routes:\n- {name: one, origin: app, %s}\n- {name: two, origin: app, %s}",
                 cases[i].first, cases[i].second);
        const char *warning = warning_of(text);
        if (cases[i].is_shadowed != (*warning != '\0'))
            fail_msg("%s\n%s", text, warning);
        if (*warning)
            assert_message(warning, "p.yaml:5:3: routes: \"two\" can never match", "\"one\" on line 4");
    }
}

static void a_refusal_shadows_its_path_in_any_case(void **state)
{
    (void)state;
    assert_message(warning_of("routes:\n- {path: /admin, respond: 403}\n- {path: /Admin/a, respond: 200}"),
                   "p.yaml:3:3: ", "can never match");
    assert_message(warning_of("routes:\n- {path: '*.PHP', respond: 404}\n- {path: '/a/*.php', respond: 200}"),
                   "p.yaml:3:3: ", "can never match");
    assert_string_equal(warning_of("routes:\n- {path: /admin, respond: 200}\n- {path: /Admin, respond: 403}"), "");
    assert_string_equal(warning_of("routes:\n- {path_regex: ^/admin, respond: 403}\n- {path: /Admin, respond: 200}"),
                        "");
}

static void a_repeat_is_found_among_many_that_are_alike(void **state)
{
    (void)state;
    char *out = stpcpy(text, "routes:\n");
    for (int i = 0; i <= 1000; i++)
        out += sprintf(out, "- {path: '/%d/*.webmanifest', respond: 200}\n", i < 1000 ? i : 900);
    assert_message(warning_of(text), "p.yaml:1002:3: ", "on line 902");
}

static void a_preset_is_judged_as_a_whole(void **state)
{
    (void)state;
    assert_string_equal(warning_of(ORIGINS "routes:\n- {path: /static/, origin: app}\n- {origin: app, preset: django}"),
                        "");
    assert_message(warning_of(MINIMAL "  - {origin: app, preset: django}"), "p.yaml:5:5: ", "can never match");
    assert_message(warning_of(MINIMAL "    preset: django\n  - {origin: app, path: /a}"), "p.yaml:6:5: ", "on line 4");
}

#define PICK(seed, choices) (choices)[random_below(seed, CONF_COUNT_OF(choices))]

static void write_random_routes(uint64_t *seed)
{
    static const char *const hosts[] = {"*", "*", "*.t", "a.t", "*.a.t", "a.t:81", "*:81"};
    static const char *const paths[] = {
        "path: /",          "path: /a",     "path: /a/",       "path: '*b'",       "path: '/a*b'",
        "path: '*/a/*'",    "path: /a%2Fb", "path_regex: ^/a", "path_regex: ^/a$", "path_regex: '^/ab?'",
        "path_regex: 'b$'", "path: /ab"};
    static const char *const others[] = {"",
                                         "",
                                         "",
                                         "scheme: http",
                                         "methods: GET",
                                         "methods: [GET, PUT]",
                                         "clients: 10.0.0.0/8",
                                         "clients: 10.1.0.0/16"};
    static const char *const actions[] = {"origin: app", "respond: 403"};
    char *out = text;
    for (int i = 0; i < 8; i++) {
        out += sprintf(out, "- {name: r%d, host: '%s', ", i, PICK(seed, hosts));
        out += sprintf(out, "%s, ", PICK(seed, paths));
        out += sprintf(out, "%s, ", PICK(seed, actions));
        out += sprintf(out, "%s}\n", PICK(seed, others));
    }
}

static const conf_route_t *route_of_random_request(uint64_t *seed)
{
    static const char *const starts[] = {"GET http", "GET https", "PUT http", "POST https"};
    static const char *const hosts[] = {"t", "a.t", "b.a.t", "a.t:81", "u:81"};
    static const char *const paths[] = {"/", "/a", "/a/", "/ab", "/a/b", "/b", "/b/a/", "/a%2Fb", "/%61b", "/b/../a"};
    static const char *const clients[] = {"10.1.0.1", "10.2.0.1", "192.0.2.1"};
    char request[64], *out = stpcpy(stpcpy(request, PICK(seed, starts)), "://");
    out = stpcpy(out, PICK(seed, hosts));
    stpcpy(out, PICK(seed, paths));
    return routes_match(routes_request(request), PICK(seed, clients)).route;
}

static void no_request_reaches_a_route_that_is_warned_of(void **state)
{
    uint64_t seed = 1;
    size_t warned = 0;
    for (int round = 0; round < 60; round++) {
        write_random_routes(&seed);
        const conf_warnings_t *warnings = routes_load(text)->warnings;
        warned += warnings->count;
        for (int i = 0; i < 200; i++) {
            const conf_route_t *route = route_of_random_request(&seed);
            char claim[32];
            snprintf(claim, sizeof(claim), "\"%s\" can never", route ? route->name : "");
            for (size_t j = 0; j < warnings->count; j++) {
                if (strstr(warnings->messages[j], claim))
                    fail_msg("%s\n%s", text, warnings->messages[j]);
            }
        }
        routes_release(state);
    }
    assert_true(warned > 30);
}

static void an_invented_lifetime_needs_a_rule_for_cookies(void **state)
{
    (void)state;
    assert_message(warning_of(MINIMAL "    ttl: {default: 1s}"),
                   "p.yaml:4:5: routes.ttl.default: ", "cookies: {keep: []}");
    assert_message(warning_of(MINIMAL "    ttl: {override: 1s}"), "p.yaml:4:5: routes.ttl.override: ", "bypass");
    assert_message(warning_of(MINIMAL "    ttl: {status: {404: 1s}}"), "p.yaml:4:5: routes.ttl.status: ", "cookies");
    assert_message(warning_of(MINIMAL "    ttl: {default: 1s}\n    cookies: {remove: [_ga*]}"),
                   "p.yaml:4:5: routes.ttl.default: ", "other cookies than those in cookies.remove");
    static const char *const harmless[] = {"{max: 1s}", "{default: 1s, max: 0}", "{default: 1s, override: 0}",
                                           "{status: {403: 1s, 503: 1s, 404: 0}}"};
    for (size_t i = 0; i < CONF_COUNT_OF(harmless); i++) {
        snprintf(text, sizeof(text), MINIMAL "    ttl: %s", harmless[i]);
        assert_string_equal(warning_of(text), "");
    }
    static const char *const mends[] = {"cookies: {keep: []}",
                                        "cookies: {remove: '*'}",
                                        "bypass: {cookies: ['*']}",
                                        "bypass: {cookies_except: []}",
                                        "bypass: {headers: Cookie}",
                                        "key: {cookies: a}",
                                        "key: {headers: Cookie}",
                                        "cache: false",
                                        "methods: POST",
                                        "request_headers: {remove: Cookie}",
                                        "request_headers: {set: {Cookie: a}}",
                                        "preset: nextjs"};
    for (size_t i = 0; i < CONF_COUNT_OF(mends); i++) {
        snprintf(text, sizeof(text), MINIMAL "    ttl: {default: 1s}\n    %s", mends[i]);
        assert_string_equal(warning_of(text), "");
    }
}

static void a_keyed_cookie_must_pass_the_filter(void **state)
{
    (void)state;
    assert_message(warning_of(MINIMAL "    key: {cookies: ab}\n    cookies: {keep: b}"), "p.yaml:4:5: ", "add it to");
    assert_message(warning_of(MINIMAL "    key: {cookies: ab}\n    cookies: {remove: a*}"),
                   "p.yaml:4:5: ", "take it out");
    assert_string_equal(warning_of(MINIMAL "    key: {cookies: a*}\n    cookies: {keep: ab}"), "");
}

static void files_that_come_later_are_warned_of(void **state)
{
    (void)state;
    assert_message(warning_of(MINIMAL "acme_challenges: .\nlisten: {tls: {certificate: new.pem, key: key.pem}}"),
                   "p.yaml:6:29: listen.tls.certificate: ", "does not exist yet");
    assert_message(warning_of(MINIMAL "acme_challenges: absent"), "p.yaml:5:18: ", "no folder");
    assert_message(warning_of(MINIMAL "cluster: {redis: 'redis://:${CREMA_UNSET:-}@a'}"), "p.yaml:5:18: ", "is empty");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_route_behind_a_wider_one_is_named),
        cmocka_unit_test(a_refusal_shadows_its_path_in_any_case),
        cmocka_unit_test(a_repeat_is_found_among_many_that_are_alike),
        cmocka_unit_test(a_preset_is_judged_as_a_whole),
        cmocka_unit_test(no_request_reaches_a_route_that_is_warned_of),
        cmocka_unit_test(an_invented_lifetime_needs_a_rule_for_cookies),
        cmocka_unit_test(a_keyed_cookie_must_pass_the_filter),
        cmocka_unit_test(files_that_come_later_are_warned_of),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
