#include "proxy/base/memory.h"
#include "proxy/cache/stored.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

static slice_t text_of(const fields_t *fields)
{
    char *text = arena_alloc(heads_arena(), fields_text_size(fields));
    return (slice_t){text, fields_put_text(text, fields) - text};
}

static void every_listed_name_is_found_in_any_case(void **state)
{
    (void)state;
    for (field_id_t id = FIELD_OTHER + 1; id < FIELD_ID_COUNT; id++) {
        slice_t name = field_name_of(id);
        char other_case[64];
        for (size_t i = 0; i < name.size; i++)
            other_case[i] = (char)(name.data[i] >= 'A' ? name.data[i] ^ 0x20 : name.data[i]);
        assert_int_equal(field_id_of((slice_t){other_case, name.size}), id);
        assert_int_not_equal(field_id_of(slice_first(name, name.size - 1)), id);
    }
}

static void hop_by_hop_fields_go_with_all_that_connection_names(void **state)
{
    (void)state;
    fields_t fields = heads_fields(
        SLICE("Connection: connection, x-a\nX-A: 1\nKeep-Alive: 5\nX-B: 2\nConnection: ,ETag\nETag: 3\nTE: x\nX-a: 4"));
    fields_remove_hop_by_hop(&fields);
    assert_slice(text_of(&fields), "X-B: 2\r\n");
    assert_false(fields_has(&fields, FIELD_ETAG));
}

static void quoted_strings_hide_commas(void **state)
{
    (void)state;
    slice_t list = SLICE(" a ,, b=\"c,\\\",d\" ,\"open, e"), member;
    static const char *const members[] = {"a", "b=\"c,\\\",d\"", "\"open, e"};
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        assert_true(fields_next_member(&list, &member));
        assert_slice(member, members[i]);
    }
    assert_false(fields_next_member(&list, &member));
}

static void stored_head_reads_back_without_its_age_and_never_when_cut(void **state)
{
    (void)state;
    stored_t stored = {.rules_id = 77,
                       .freshness = {MINUTE, 1500 * MILLISECOND, FRESHNESS_MAX, FRESHNESS_HAS_VALIDATOR, 0},
                       .head = {404, SLICE("Gone Fishing"), heads_fields(SLICE("etag: \"a\"\nAge: 5\nx-Own: 1"))}};
    slice_t packed = stored_pack(&stored, heads_arena());
    stored_t read;
    for (size_t size = 0; size < packed.size; size++)
        assert_false(stored_unpack(slice_first(packed, size), &read, heads_arena()));
    assert_true(stored_unpack(packed, &read, heads_arena()));
    assert_true(read.rules_id == 77 && read.head.status == 404 && read.freshness.flags == FRESHNESS_HAS_VALIDATOR);
    assert_true(read.freshness.lifetime == MINUTE && read.freshness.stale_while_revalidate == 1500 * MILLISECOND);
    assert_true(read.freshness.stale_if_error == FRESHNESS_MAX);
    assert_slice(read.head.reason, "Gone Fishing");
    assert_slice(text_of(&read.head.fields), "ETag: \"a\"\r\nx-Own: 1\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_listed_name_is_found_in_any_case),
        cmocka_unit_test(hop_by_hop_fields_go_with_all_that_connection_names),
        cmocka_unit_test(quoted_strings_hide_commas),
        cmocka_unit_test(stored_head_reads_back_without_its_age_and_never_when_cut),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
