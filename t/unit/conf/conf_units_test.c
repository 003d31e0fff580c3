#include "t/unit/conf/loading.h"

static void sizes_are_binary_in_any_spelling(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},
        {"512", 512},
        {"512 B", 512},
        {"64m", 64 * CONF_MIB},
        {"64 MB", 64 * CONF_MIB},
        {"64MiB", 64 * CONF_MIB},
        {"64Mi", 64 * CONF_MIB},
        {" 64 kib ", 65536},
        {"1.5GiB", 1536 * CONF_MIB},
        {".5k", 512},
        {"0.1k", 102},
        {"1.99999999999999999999k", 2047},
        {"1024t", CONF_MAX_SIZE},
    };
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++) {
        uint64_t bytes;
        assert_true(conf_parse_size(cases[i].text, &bytes));
        assert_int_equal(bytes, cases[i].bytes);
    }
}

static void other_text_is_no_size(void **state)
{
    (void)state;
    static const char *const cases[] = {"",     "MiB", "-1",  "1.5", "1,5G",  "1.G",     "1e3",
                                        "0x10", "1 2", "1ib", "1kk", "1025t", "1024.5t", "18446744073709551617"};
    uint64_t bytes;
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++)
        assert_false(conf_parse_size(cases[i], &bytes));
}

static void durations_add_their_parts(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        int64_t milliseconds;
    } cases[] = {{"0", 0},
                 {"250ms", 250},
                 {"5 S", 5000},
                 {"0.25s", 250},
                 {"5m", 300000},
                 {"1.5h", 5400000},
                 {"1h 30m", 5400000},
                 {"1m1s1ms", 61001},
                 {"365d", INT64_C(31536000000)}};
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++) {
        int64_t nanoseconds;
        assert_true(conf_parse_duration(cases[i].text, &nanoseconds));
        assert_int_equal(nanoseconds, cases[i].milliseconds * CONF_MILLISECOND);
    }
}

static void other_text_is_no_duration(void **state)
{
    (void)state;
    static const char *const cases[] = {
        "", "5", "s", "-5s", "5 months", "1h30", "3661d", "3660d1s", "99999999999999999999s"};
    int64_t nanoseconds;
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++)
        assert_false(conf_parse_duration(cases[i], &nanoseconds));
}

static void formats_use_the_largest_unit(void **state)
{
    (void)state;
    char text[CONF_UNIT_TEXT_SIZE];
    assert_string_equal(conf_format_size(0, text), "0B");
    assert_string_equal(conf_format_size(1000, text), "1000B");
    assert_string_equal(conf_format_size(100 * CONF_KIB, text), "100KiB");
    assert_string_equal(conf_format_size(1536 * CONF_MIB, text), "1.5GiB");
    assert_string_equal(conf_format_size(UINT64_MAX, text), "16777216TiB");
    assert_string_equal(conf_format_duration(0, text), "0s");
    assert_string_equal(conf_format_duration(90 * CONF_MINUTE, text), "90m");
    assert_string_equal(conf_format_duration(1500 * CONF_MILLISECOND, text), "1500ms");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_binary_in_any_spelling), cmocka_unit_test(other_text_is_no_size),
        cmocka_unit_test(durations_add_their_parts),        cmocka_unit_test(other_text_is_no_duration),
        cmocka_unit_test(formats_use_the_largest_unit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
