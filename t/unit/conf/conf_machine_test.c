/* Addresses, ranges and CPUs. */
#include <arpa/inet.h>
#include <limits.h>
#include <sched.h>

#include "conf/cpus.h"
#include "t/unit/conf/loading.h"

static conf_address_t address_of(const char *text)
{
    conf_address_t address = {0};
    assert_null(conf_address_parse(text, &address));
    return address;
}

static void addresses_have_one_spelling(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"8080", "127.0.0.1:8080"}, {"LocalHost:80", "127.0.0.1:80"}, {":8080", "0.0.0.0:8080"},
        {"*:0", "0.0.0.0:0"},       {"[0::0]:8443", "[::]:8443"},     {"[::ffff:10.0.0.1]:1", "10.0.0.1:1"},
    };
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++) {
        conf_address_t address = address_of(cases[i][0]);
        assert_string_equal(address.text, cases[i][1]);
    }
    conf_address_t address = address_of("[::1]:443");
    assert_int_equal(address.size, sizeof(struct sockaddr_in6));
    assert_int_equal(((struct sockaddr_in6 *)&address.socket)->sin6_port, htons(443));
}

static void malformed_addresses_are_refused(void **state)
{
    (void)state;
    static const char *const cases[] = {
        "",      ":",       "127.0.0.1",      "127.0.0.1:65536",     "127.1:80", "local:80", "::1:80",
        "[::1]", "[::1:80", "example.com:80", "http://127.0.0.1:80", ":-1"};
    conf_address_t address;
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++)
        assert_non_null(conf_address_parse(cases[i], &address));
}

static bool clash(const char *a, const char *b)
{
    conf_address_t first = address_of(a), second = address_of(b);
    return conf_addresses_clash(&first, &second);
}

static void addresses_clash_only_if_both_cannot_be_bound(void **state)
{
    (void)state;
    assert_true(clash("80", "localhost:80"));
    assert_true(clash("80", ":80"));
    assert_true(clash("[::]:80", "[::1]:80"));
    assert_false(clash("[::]:80", ":80"));
    assert_false(clash("127.0.0.2:80", "80"));
    assert_false(clash("0", "0"));
}

static bool contains(const char *range_text, const char *client)
{
    conf_range_t range;
    struct sockaddr_in ipv4 = {.sin_family = AF_INET};
    struct sockaddr_in6 ipv6 = {.sin6_family = AF_INET6};
    bool is_ipv4 = inet_pton(AF_INET, client, &ipv4.sin_addr) == 1;
    assert_true(is_ipv4 || inet_pton(AF_INET6, client, &ipv6.sin6_addr) == 1);
    assert_null(conf_range_parse(range_text, &range));
    return conf_ranges_contain(&(conf_ranges_t){&range, 1}, is_ipv4 ? (void *)&ipv4 : (void *)&ipv6);
}

static void ranges_end_at_their_prefix(void **state)
{
    (void)state;
    assert_true(contains("172.16.0.0/12", "172.31.255.255"));
    assert_false(contains("172.16.0.0/12", "172.32.0.0"));
    assert_true(contains("10.0.0.1", "10.0.0.1"));
    assert_false(contains("10.0.0.1", "10.0.0.0"));
    assert_true(contains("2001:db8::/33", "2001:db8:7fff::1"));
    assert_false(contains("2001:db8::/33", "2001:db8:8000::"));
}

static void mapped_addresses_count_as_ipv4(void **state)
{
    (void)state;
    assert_true(contains("10.0.0.0/8", "::ffff:10.1.2.3"));
    assert_true(contains("::ffff:10.0.0.0/104", "10.1.2.3"));
    assert_true(contains("0.0.0.0/0", "203.0.113.1"));
    assert_false(contains("0.0.0.0/0", "::1"));
    assert_false(contains("::/0", "203.0.113.1"));
}

static void the_tightest_quota_above_the_group_counts(void **state)
{
    (void)state;
    write_conf_file("member", "0::/a/b\n");
    write_conf_file("groups/a/b/cpu.max", "max 100000\n");
    assert_int_equal(conf_cpu_quota("member", "groups"), UINT_MAX);
    write_conf_file("groups/a/cpu.max", "250000 100000\n");
    assert_int_equal(conf_cpu_quota("member", "groups"), 3);
    write_conf_file("groups/cpu.max", "5000 100000\n");
    assert_int_equal(conf_cpu_quota("member", "groups"), 1);
}

static void version_1_groups_have_quotas_too(void **state)
{
    (void)state;
    write_conf_file("member", "5:cpuset:/\n4:cpu,cpuacct:/container\n");
    write_conf_file("old/cpu/cpu.cfs_period_us", "100000\n");
    write_conf_file("old/cpu/cpu.cfs_quota_us", "-1\n");
    assert_int_equal(conf_cpu_quota("member", "old"), UINT_MAX);
    write_conf_file("old/cpu/cpu.cfs_quota_us", "200000\n");
    assert_int_equal(conf_cpu_quota("member", "old"), 2);
}

static void auto_threads_follow_the_affinity_and_survive_a_reload(void **state)
{
    (void)state;
    cpu_set_t all, one;
    const conf_t *before = accepted(MINIMAL);
    assert_int_equal(sched_getaffinity(0, sizeof(all), &all), 0);
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    assert_int_equal(sched_setaffinity(0, sizeof(one), &one), 0);
    const conf_t *after = accepted(MINIMAL);
    assert_int_equal(sched_setaffinity(0, sizeof(all), &all), 0);
    assert_int_equal(after->threads, 1);
    assert_null(conf_restart_key(before, after));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_have_one_spelling),
        cmocka_unit_test(malformed_addresses_are_refused),
        cmocka_unit_test(addresses_clash_only_if_both_cannot_be_bound),
        cmocka_unit_test(ranges_end_at_their_prefix),
        cmocka_unit_test(mapped_addresses_count_as_ipv4),
        cmocka_unit_test(the_tightest_quota_above_the_group_counts),
        cmocka_unit_test(version_1_groups_have_quotas_too),
        cmocka_unit_test(auto_threads_follow_the_affinity_and_survive_a_reload),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
