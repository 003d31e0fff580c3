#include "t/unit/store/fixture.h"

static uint64_t in_flight(store_fixture_t *fixture)
{
    return store_fixture_describe(fixture).memory.in_flight;
}

static body_keep_t keep(store_fixture_t *fixture, body_t *body, uint64_t total_size)
{
    return body_keep(body, fixture->thread, SLICE("/page"), SLICE(""), total_size);
}

static void follow_random_transient_body(store_fixture_t *fixture, uint64_t expected_size, uint64_t size,
                                         uint64_t *seed)
{
    body_t *body = body_create(fixture->store, expected_size);
    body_reader_t readers[2] = {body_read(body), body_read(body)};
    for (uint64_t written = 0; MIN(readers[0].offset, readers[1].offset) < size;) {
        slice_t piece = store_fixture_pattern(written, random_below(seed, size - written + 1));
        assert_true(body_append(body, piece));
        written += piece.size;

        body_reader_t *reader = &readers[random_below(seed, 2)];
        slice_t parts[2];
        size_t count = body_peek(reader, random_below(seed, written - reader->offset + 1), parts, 2);
        for (size_t i = 0; i < count; i++) {
            assert_true(slice_equal(parts[i], store_fixture_pattern(reader->offset, parts[i].size)));
            body_skip(reader, parts[i].size);
        }
        body_trim(body, MIN(readers[0].offset, readers[1].offset));
    }
    assert_int_equal(in_flight(fixture), 0);
    body_release(&body);
}

static void readers_follow_a_transient_body_whatever_size_was_expected(void **state)
{
    uint64_t seed = 1;
    for (size_t i = 0; i < 300; i++) {
        uint64_t size = random_below(&seed, (uint64_t)1 << random_below(&seed, 21));
        const uint64_t expected[] = {size, BODY_SIZE_UNKNOWN, size / 2, size * 2, 0};
        follow_random_transient_body(*state, expected[i % 5], size, &seed);
    }
}

/* Fills and puts a body, and returns whether the entry shares it. */
static bool is_shared_when_put(store_fixture_t *fixture, uint64_t expected_size, uint64_t size)
{
    body_t *body = body_create(fixture->store, expected_size);
    for (uint64_t at = 0; at < size; at += KIB) {
        assert_int_equal(keep(fixture, body, at + KIB), BODY_KEPT);
        body_append(body, store_fixture_pattern(at, KIB));
        body_trim(body, at);
    }
    body_reader_t reader = body_read(body);
    assert_int_equal(store_fixture_put(fixture, .key = "/page", .size = size, .body = &reader), STORE_STORED);
    body_spill(body);
    body_trim(body, size);

    entry_t *entry = store_fixture_hold(fixture, "/page");
    bool is_shared = entry_read(entry).body == body;
    body_release(&body);
    assert_true(store_fixture_reads_pattern(entry_read(entry), size));
    entry_release(fixture->store, &entry);
    assert_int_equal(in_flight(fixture), 0);
    return is_shared;
}

static void kept_body_is_shared_unless_it_is_small_or_loose(void **state)
{
    assert_true(is_shared_when_put(*state, 70 * KIB, 70 * KIB));
    assert_true(is_shared_when_put(*state, BODY_SIZE_UNKNOWN, 2 * MIB));
    assert_false(is_shared_when_put(*state, BODY_SIZE_UNKNOWN, 21 * KIB));
    assert_false(is_shared_when_put(*state, 2 * KIB, 2 * KIB));
}

static void spilled_body_is_charged_until_it_is_trimmed(void **state)
{
    store_fixture_t *fixture = *state;
    body_t *body = body_create(fixture->store, 4 * MIB);
    assert_int_equal(keep(fixture, body, 4 * MIB), BODY_KEPT);
    assert_in_range(in_flight(fixture), 4 * MIB, 4 * MIB + 140 * KIB);
    for (uint64_t at = 0; at < 2 * MIB; at += KIB) {
        if (at == MIB)
            body_spill(body);
        body_append(body, store_fixture_pattern(at, KIB));
    }
    assert_in_range(in_flight(fixture), MIB, MIB + 170 * KIB);
    assert_true(store_fixture_reads_pattern(body_read(body), 2 * MIB));
    assert_int_equal(keep(fixture, body, 4 * MIB), BODY_NO_ROOM);

    body_trim(body, 2 * MIB);
    assert_in_range(in_flight(fixture), 0, KIB);
    body_release(&body);
}

static void absurd_size_is_refused_at_once(void **state)
{
    store_fixture_t *fixture = *state;
    body_t *body = body_create(fixture->store, UINT64_MAX - 1);
    assert_int_equal(keep(fixture, body, UINT64_MAX - 1), BODY_NO_ROOM);
    assert_true(body_append(body, SLICE("it still works as a pipe")));
    body_release(&body);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        store_fixture_test(readers_follow_a_transient_body_whatever_size_was_expected),
        store_fixture_test(kept_body_is_shared_unless_it_is_small_or_loose),
        store_fixture_test(spilled_body_is_charged_until_it_is_trimmed),
        store_fixture_test(absurd_size_is_refused_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
