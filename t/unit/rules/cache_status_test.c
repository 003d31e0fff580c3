#include "proxy/base/text.h"
#include "proxy/rules/cache_status.h"
#include "proxy/rules/scope.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

static slice_t written(cache_status_t status)
{
    char text[CACHE_STATUS_MAX_SIZE];
    return arena_copy(heads_arena(), (slice_t){text, (size_t)(cache_status_put(text, &status) - text)});
}

static void a_hit_gives_its_ttl(void **state)
{
    (void)state;
    assert_slice(written((cache_status_t){.ttl = 59001 * MILLISECOND}), "crema; hit; ttl=60");
    assert_slice(written((cache_status_t){.ttl = -2500 * MILLISECOND}), "crema; hit; ttl=-2");
}

static void a_miss_says_what_became_of_it(void **state)
{
    (void)state;
    assert_slice(
        written((cache_status_t){.forward = FORWARD_STALE, .forward_status = 304, .stored = true, .collapsed = true}),
        "crema; fwd=stale; fwd-status=304; stored; collapsed");
    assert_slice(written((cache_status_t){.forward = FORWARD_URI_MISS, .detail = MISS_SET_COOKIE}),
                 "crema; fwd=uri-miss; detail=set-cookie");
}

static void every_miss_reason_has_its_own_token_and_a_sentence(void **state)
{
    (void)state;
    for (miss_reason_t miss_reason = MISS_NONE + 1; miss_reason < MISS_REASON_COUNT; miss_reason++) {
        assert_true(text_is_token(miss_reason_token(miss_reason)));
        assert_int_equal(miss_reason_sentence(miss_reason)[strlen(miss_reason_sentence(miss_reason)) - 1], '.');
        for (miss_reason_t other = MISS_NONE; other < miss_reason; other++)
            assert_false(slice_equal(miss_reason_token(miss_reason), miss_reason_token(other)));
    }
    assert_string_equal(miss_reason_setting(MISS_TOO_LARGE), "cache.max_object_size");
    request_head_t request = {.method = METHOD_GET};
    response_head_t response = {.status = 200};
    assert_int_equal(rules_scope(&request, false, &response, MISS_PRIVATE), SCOPE_EVERYONE);
    assert_int_equal(rules_scope(&request, false, &response, MISS_REQUEST_NO_STORE), SCOPE_REQUEST);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_hit_gives_its_ttl),
        cmocka_unit_test(a_miss_says_what_became_of_it),
        cmocka_unit_test(every_miss_reason_has_its_own_token_and_a_sentence),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
