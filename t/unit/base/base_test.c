#include "proxy/base/arena.h"
#include "proxy/base/buffer.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "store/base/varint.h"
#include "t/unit/unit.h"

static void arena_blocks_never_overlap(void **state)
{
    (void)state;
    enum { BLOCKS = 300 };
    void *space[32];
    arena_t arena;
    arena_init(&arena, space, sizeof space);
    uint64_t seed = 1;
    slice_t blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++) {
        size_t size = random_below(&seed, i % 10 ? 100 : 9000);
        char *block = arena_alloc(&arena, size);
        assert_int_equal((uintptr_t)block % sizeof(void *), 0);
        blocks[i] = (slice_t){memset(block, (char)i, size), size};
    }
    for (size_t i = 0; i < BLOCKS; i++)
        for (size_t at = 0; at < blocks[i].size; at++)
            assert_true(blocks[i].data[at] == (char)i);
    assert_slice(arena_join(&arena, SLICE("a"), (slice_t){0}, arena_printf(&arena, "%d", 42)), "a42");
    arena_free(&arena);
}

static void buffer_is_a_queue_and_holds_nothing_when_empty(void **state)
{
    (void)state;
    buffer_t buffer = {0};
    uint64_t seed = 2;
    unsigned char appended = 0, consumed = 0;
    for (int round = 0; round < 2000; round++) {
        for (uint64_t count = random_below(&seed, 300); count; count--, appended++)
            buffer_append(&buffer, (slice_t){(char *)&appended, 1});
        size_t size = random_below(&seed, buffer.size + 1);
        for (size_t i = 0; i < size; i++)
            assert_int_equal((unsigned char)buffer_slice(&buffer).data[i], consumed++);
        buffer_consume(&buffer, size);
    }
    buffer_consume(&buffer, buffer.size);
    assert_null(buffer.block);
}

static void numbers_are_digits_alone_and_saturate(void **state)
{
    (void)state;
    static const char *const malformed[] = {"", "+1", "-1", " 1", "1 ", "1.0", "0x10", "1,1"};
    uint64_t number;
    for (size_t i = 0; i < COUNT_OF(malformed); i++)
        assert_false(text_to_number(slice_of(malformed[i]), &number));
    assert_true(text_to_number(SLICE("007"), &number) && number == 7);
    assert_true(text_to_number(SLICE("18446744073709551614"), &number) && number == UINT64_MAX - 1);
    assert_true(text_to_number(SLICE("18446744073709551616"), &number) && number == UINT64_MAX);
}

static void numbers_read_back_as_text_and_as_varints(void **state)
{
    (void)state;
    for (int shift = 0; shift <= 64; shift++) {
        uint64_t number = shift == 64 ? 0 : UINT64_MAX >> shift, read;
        char bytes[TEXT_NUMBER_SIZE];
        assert_true(text_to_number((slice_t){bytes, text_put_number(bytes, number) - bytes}, &read) && read == number);

        slice_t whole = {bytes, varint_put(bytes, number) - bytes}, cut = slice_first(whole, whole.size - 1);
        assert_false(varint_take(&cut, &read));
        assert_true(varint_take(&whole, &read) && read == number && whole.size == 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(arena_blocks_never_overlap),
        cmocka_unit_test(buffer_is_a_queue_and_holds_nothing_when_empty),
        cmocka_unit_test(numbers_are_digits_alone_and_saturate),
        cmocka_unit_test(numbers_read_back_as_text_and_as_varints),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
