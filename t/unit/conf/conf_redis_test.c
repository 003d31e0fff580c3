/* Redis URLs with TLS, and what changing them means for a running server. */
#include "t/unit/conf/loading.h"

#define CLUSTER(keys) MINIMAL "cluster: {" keys "}"

static void rediss_asks_for_tls_and_is_otherwise_the_same(void **state)
{
    (void)state;
    const conf_redis_t *redis = &accepted(CLUSTER("redis: 'REDISS://me:p%40ss@Cache.test:6380/2'"))->cluster.redis;
    assert_true(redis->tls);
    assert_string_equal(redis->host, "cache.test");
    assert_int_equal(redis->port, 6380);
    assert_string_equal(redis->password, "p@ss");
    assert_string_equal(redis->text, "rediss://me@Cache.test:6380/2");

    assert_int_equal(accepted(CLUSTER("redis: 'rediss://[::1]'"))->cluster.redis.port, 6379);
    assert_false(accepted(CLUSTER("redis: 'redis://a'"))->cluster.redis.tls);
}

static void a_wrong_url_is_refused_with_its_cause(void **state)
{
    (void)state;
    assert_message(refused(CLUSTER("redis: 'tls://a'")), "p.yaml:5", "redis:// or rediss://");
    assert_message(refused(CLUSTER("redis: 'rediss://'")), "p.yaml:5", "no valid host");
    assert_message(refused(CLUSTER("redis: 'rediss://a', ca: absent.pem")), "p.yaml:5", "absent.pem");
}

static void a_change_of_tls_needs_a_restart(void **state)
{
    (void)state;
    const conf_t *secure = accepted(CLUSTER("redis: 'rediss://a'"));
    assert_string_equal(conf_restart_key(secure, accepted(CLUSTER("redis: 'redis://a'"))), "cluster.redis");

    const conf_t *trusting = accepted(CLUSTER("redis: 'rediss://a', ca: ca.pem"));
    assert_string_equal(conf_restart_key(trusting, accepted(CLUSTER("redis: 'rediss://a'"))), "cluster.ca");
    assert_null(conf_restart_key(trusting, accepted(CLUSTER("redis: 'rediss://a', ca: ca.pem"))));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rediss_asks_for_tls_and_is_otherwise_the_same),
        cmocka_unit_test(a_wrong_url_is_refused_with_its_cause),
        cmocka_unit_test(a_change_of_tls_needs_a_restart),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
