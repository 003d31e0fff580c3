/* What may be kept in slices, and how their bytes are asked for and checked. */
#include "conf/units.h"
#include "proxy/base/memory.h"
#include "proxy/cache/stored.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

#define TAG "ETag: \"a\"\n"
#define RANGES "Accept-Ranges: bytes\n"
#define MODIFIED "Last-Modified: " HOUR_AGO_TEXT "\n"

static conf_cache_t cache_of(uint64_t memory, uint64_t given)
{
    return (conf_cache_t){
        .memory = memory, .max_object_size = given ? given : memory / 8, .max_object_size_is_given = given};
}

static void a_slice_suits_the_memory(void **state)
{
    (void)state;
    static const struct {
        uint64_t memory, given, size;
    } cases[] = {
        {256 * CONF_KIB, 0, 0},
        {CONF_MIB, 0, 64 * CONF_KIB},
        {100 * CONF_MIB, 0, 128 * CONF_KIB},
        {256 * CONF_MIB, 0, 512 * CONF_KIB},
        {100 * CONF_GIB, 0, CONF_MIB},
        {256 * CONF_MIB, CONF_MIB, 0},
        {256 * CONF_MIB, 2 * CONF_MIB, 512 * CONF_KIB},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        conf_cache_t cache = cache_of(cases[i].memory, cases[i].given);
        assert_int_equal(rules_slice_size(&cache), cases[i].size);
    }
}

static void a_range_is_widened_to_whole_slices(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"Range: bytes=0-0", "bytes=0-99"},
        {"Range: bytes=99-100", "bytes=0-199"},
        {"Range: bytes=100-199", "bytes=100-199"},
        {"Range: bytes=150-", "bytes=100-"},
        {"Range: bytes=150-18446744073709551614", "bytes=100-"},
        {"Range: bytes=-1", "bytes=-100"},
        {"Range: bytes=-18446744073709551615", "bytes=-1152921504606847075"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        range_spec_t spec;
        assert_true(rules_requested_range(heads_get(cases[i][0]), &spec));
        assert_slice(rules_widen_range(spec, 100, heads_arena()), cases[i][1]);
    }
}

static void a_part_is_asked_for_by_version_and_coding(void **state)
{
    (void)state;
    request_head_t *request = heads_get("Range: bytes=5-\nIf-None-Match: \"b\"\nAccept-Encoding: gzip");
    rules_ask_for_part(request, heads_response(200, MODIFIED TAG), 100, 200, heads_arena());
    assert_slice(heads_text(&request->fields), "Range: bytes=100-199\nIf-Range: \"a\"\nAccept-Encoding: identity\n");
}

static void a_part_must_say_exactly_which_bytes_it_has(void **state)
{
    (void)state;
    static const struct {
        const char *fields;
        uint64_t content_length;
        bool is_sound;
    } cases[] = {
        {"Content-Range: bytes 10-19/50", 10, true},
        {"Content-Range: bytes 10-19/50", LENGTH_UNKNOWN, true},
        {"Content-Range: bytes 10-19/50", 50, false},
        {"Content-Range: bytes 10-19/*", 10, false},
        {"Content-Range: bytes 10-19/19", 10, false},
        {"Content-Range: bytes 10-19/50\nContent-Range: bytes 20-29/50", 10, false},
        {"Content-Range: bytes 10-19/50\nContent-Encoding: gzip", LENGTH_UNKNOWN, false},
        {"Content-Type: multipart/byteranges; boundary=a", 10, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        extent_t extent;
        if (rules_extent(heads_response(206, cases[i].fields), cases[i].content_length, &extent) != cases[i].is_sound)
            fail_msg("wrong verdict on case %zu", i);
        assert_true(!cases[i].is_sound || (extent.first == 10 && extent.end == 20 && extent.length == 50));
    }
}

static void only_what_can_be_had_again_is_sliceable(void **state)
{
    (void)state;
    static const struct {
        const char *fields;
        unsigned status, mebibytes;
        bool is_sliceable;
    } cases[] = {
        {TAG RANGES, 200, 33, true},
        {TAG RANGES, 200, 32, false},
        {TAG, 200, 33, false},
        {TAG, 206, 2, true},
        {TAG, 206, 1, false},
        {MODIFIED, 206, 33, true},
        {MODIFIED "Date: " HOUR_AGO_TEXT, 206, 33, false},
        {MODIFIED "ETag: W/\"a\"", 206, 33, false},
        {"ETag: a", 206, 33, false},
        {TAG TAG, 206, 33, false},
        {TAG "Content-Encoding: gzip", 206, 33, true},
        {TAG "Content-Encoding: gzip\nVary: Accept-Encoding", 206, 33, false},
        {TAG "Content-Encoding: unheard-of", 206, 33, false},
        {MODIFIED "Content-Encoding: gzip", 206, 33, false},
        {TAG "Vary: Accept-Encoding", 206, 33, true},
        {TAG "Vary: Accept-Encoding", 206, 2, false},
    };
    conf_cache_t cache = cache_of(256 * CONF_MIB, 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t length = cases[i].mebibytes * CONF_MIB;
        if (rules_is_sliceable(heads_get("Accept-Encoding: gzip"), heads_response(cases[i].status, cases[i].fields),
                               (extent_t){0, length, length}, &cache, NOW_WALL) != cases[i].is_sliceable)
            fail_msg("wrong verdict on case %zu", i);
    }
}

static void a_version_is_a_validator_and_a_coding(void **state)
{
    (void)state;
    static const struct {
        const char *stored, *other;
        bool is_same;
    } cases[] = {
        {TAG MODIFIED, TAG, true},
        {TAG MODIFIED, MODIFIED, false},
        {TAG MODIFIED, "ETag: \"b\"\n" MODIFIED, false},
        {TAG, "ETag: W/\"a\"", false},
        {TAG, TAG "Content-Encoding: br", false},
        {MODIFIED, MODIFIED, true},
        {MODIFIED, "", false},
        {MODIFIED, "Last-Modified: " NOW_TEXT, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if (rules_is_same_version(heads_response(200, cases[i].stored), heads_response(206, cases[i].other)) !=
            cases[i].is_same)
            fail_msg("wrong verdict on case %zu", i);
}

/* The first release takes a head for malformed if any byte follows its fields. */
static void a_sliced_head_is_a_whole_one_and_more(void **state)
{
    (void)state;
    stored_t stored = {.head = *heads_response(200, TAG)}, read;
    slice_t whole = stored_pack(&stored, heads_arena());
    stored.slicing = (slicing_t){65536, 5 * CONF_GIB, UINT64_MAX};
    slice_t sliced = stored_pack(&stored, heads_arena());
    assert_true(sliced.size > whole.size && slice_starts_with(sliced, whole));
    assert_true(stored_unpack(sliced, &read, heads_arena()));
    assert_memory_equal(&read.slicing, &stored.slicing, sizeof read.slicing);
    for (size_t size = whole.size + 1; size < sliced.size; size++)
        assert_false(stored_unpack(slice_first(sliced, size), &read, heads_arena()));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slice_suits_the_memory),
        cmocka_unit_test(a_range_is_widened_to_whole_slices),
        cmocka_unit_test(a_part_is_asked_for_by_version_and_coding),
        cmocka_unit_test(a_part_must_say_exactly_which_bytes_it_has),
        cmocka_unit_test(only_what_can_be_had_again_is_sliceable),
        cmocka_unit_test(a_version_is_a_validator_and_a_coding),
        cmocka_unit_test(a_sliced_head_is_a_whole_one_and_more),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
