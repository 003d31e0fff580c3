/* Who a client is, and what it may spend. */
#include <arpa/inet.h>

#include "proxy/cache/rate_table.h"
#include "proxy/rules/client_address.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

#define FOR "X-Forwarded-For: "

static address_t address_of(const char *text)
{
    address_t address = {.v6.sin6_family = strchr(text, ':') ? AF_INET6 : AF_INET};
    void *host = strchr(text, ':') ? (void *)&address.v6.sin6_addr : (void *)&address.v4.sin_addr;
    assert_int_equal(inet_pton(address.any.sa_family, text, host), 1);
    return address;
}

static void the_client_is_the_last_address_that_is_not_trusted(void **state)
{
    (void)state;
    static const struct {
        const char *peer, *fields, *client;
    } cases[] = {
        {"192.0.2.9", FOR "192.0.2.1", "192.0.2.9"},
        {"10.0.0.1", "X-Real-IP: 192.0.2.1\nForwarded: for=192.0.2.1", "10.0.0.1"},
        {"10.0.0.1", FOR "192.0.2.7, 192.0.2.1", "192.0.2.1"},
        {"::ffff:10.0.0.1", FOR "10.0.0.3,192.0.2.1 , ,::ffff:10.0.0.2,", "192.0.2.1"},
        {"10.0.0.1", FOR "192.0.2.7\n" FOR "192.0.2.1\nA: 1\n" FOR "10.0.0.2", "192.0.2.1"},
        {"10.0.0.1", FOR "\"192.0.2.7, 192.0.2.1:5000", "192.0.2.1"},
        {"10.0.0.1", FOR "[2001:db8::1]:5000", "2001:db8::1"},
        {"10.0.0.1", FOR "2001:db8::1", "2001:db8::1"},
        {"10.0.0.1", FOR "10.0.0.3, 10.0.0.2", "10.0.0.3"},
        {"10.0.0.1", FOR "192.0.2.7, unknown, 10.0.0.2", "10.0.0.2"},
        {"10.0.0.1", FOR "192.0.2.7, [", "10.0.0.1"},
        {"10.0.0.1", FOR "192.0.2.7, 1111111111111111111111111111111111111111111111111111", "10.0.0.1"},
    };
    conf_range_t range;
    assert_null(conf_range_parse("10.0.0.0/8", &range));
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        address_t peer = address_of(cases[i].peer);
        address_t client =
            rules_client_address(&heads_get(cases[i].fields)->fields, &peer, &(conf_ranges_t){&range, 1});
        char text[INET6_ADDRSTRLEN];
        address_format_host(&client.any, text);
        assert_string_equal(text, cases[i].client);
    }
}

static uint64_t key_of(const rate_table_t *table, const char *route, const char *client)
{
    address_t address = address_of(client);
    return rate_table_key(table, route, &address);
}

static void a_budget_is_for_one_route_and_one_address_or_64(void **state)
{
    const rate_table_t *table = *state;
    assert_true(key_of(table, "a", "192.0.2.1") == key_of(table, "a", "::ffff:192.0.2.1"));
    assert_true(key_of(table, "a", "2001:db8::1") == key_of(table, "a", "2001:db8::ffff:0:0:2"));
    assert_true(key_of(table, "a", "2001:db8::1") != key_of(table, "a", "2001:db8:0:1::1"));
    assert_true(key_of(table, "a", "::ffff:192.0.2.1") != key_of(table, "a", "::ffff:192.0.2.2"));
    assert_true(key_of(table, "a", "192.0.2.1") != key_of(table, "b", "192.0.2.1"));
}

static void a_burst_is_followed_by_the_rate(void **state)
{
    const conf_rate_limit_t limit = {.interval = 10 * SECOND, .burst = 2};
    assert_int_equal(rate_table_spend(*state, 1, &limit, 5 * SECOND), 0);
    assert_int_equal(rate_table_spend(*state, 1, &limit, 4 * SECOND), 0); /* a worker whose turn began earlier */
    assert_int_equal(rate_table_spend(*state, 1, &limit, 5 * SECOND), 10 * SECOND);
    assert_int_equal(rate_table_spend(*state, 1, &limit, 15 * SECOND - 1), 1);
    assert_int_equal(rate_table_spend(*state, 1, &limit, 15 * SECOND), 0);
    for (int i = 0; i < 3; i++)
        assert_int_equal(rate_table_spend(*state, 1, &limit, 1000 * SECOND), i < 2 ? 0 : 10 * SECOND);
}

static void what_was_spent_stays_spent_under_a_new_limit(void **state)
{
    for (int i = 0; i < 4; i++)
        assert_int_equal(rate_table_spend(*state, 1, &(conf_rate_limit_t){.interval = SECOND, .burst = 4}, SECOND), 0);
    const conf_rate_limit_t slower = {.interval = 60 * SECOND, .burst = 5}, faster = {.interval = 1000, .burst = 1};
    assert_int_equal(rate_table_spend(*state, 1, &slower, SECOND), 0);
    assert_int_equal(rate_table_spend(*state, 1, &slower, SECOND), 60 * SECOND);
    assert_int_equal(rate_table_spend(*state, 1, &faster, SECOND), 1000);
}

static void a_flood_of_addresses_refuses_nobody_and_frees_nobody(void **state)
{
    const conf_rate_limit_t limit = {.interval = 3600 * SECOND, .burst = 1};
    uint64_t greedy = key_of(*state, "a", "2001:db8::1");
    assert_int_equal(rate_table_spend(*state, greedy, &limit, SECOND), 0);
    assert_int_not_equal(rate_table_spend(*state, greedy, &limit, SECOND), 0);
    for (uint32_t i = 0; i < 4 * RATE_TABLE_RECORDS; i++) {
        address_t address = {.v4 = {.sin_family = AF_INET, .sin_addr.s_addr = i}};
        assert_int_equal(rate_table_spend(*state, rate_table_key(*state, "a", &address), &limit, SECOND + i), 0);
    }
    assert_int_not_equal(rate_table_spend(*state, greedy, &limit, 2 * SECOND), 0);
}

static int create_table(void **state)
{
    *state = rate_table_create();
    return 0;
}

static int destroy_table(void **state)
{
    rate_table_destroy(*state);
    return 0;
}

#define TABLE_TEST(name) cmocka_unit_test_setup_teardown(name, create_table, destroy_table)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_client_is_the_last_address_that_is_not_trusted),
        TABLE_TEST(a_budget_is_for_one_route_and_one_address_or_64),
        TABLE_TEST(a_burst_is_followed_by_the_rate),
        TABLE_TEST(what_was_spent_stays_spent_under_a_new_limit),
        TABLE_TEST(a_flood_of_addresses_refuses_nobody_and_frees_nobody),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
