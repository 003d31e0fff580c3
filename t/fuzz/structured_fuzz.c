/* Every step consumes input, a valid field is printable ASCII, and two valid fields joined by a comma are one. */
#include "proxy/rules/structured.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

typedef structured_step_t (*next_t)(slice_t *rest, structured_member_t *member);

/* Zero if the field is malformed. */
static size_t count_members(slice_t field, next_t next)
{
    structured_member_t member;
    structured_step_t step;
    size_t count = 0;
    for (size_t left = field.size; (step = next(&field, &member)) == STRUCTURED_MEMBER; left = field.size) {
        require(field.size < left);
        if (member.type == STRUCTURED_STRING)
            require(structured_unescape(member.string, heads_arena()).size * 2 >= member.string.size);
        count++;
    }
    return step == STRUCTURED_END ? count : 0;
}

static void check(slice_t field, next_t next)
{
    size_t count = count_members(field, next);
    if (count == 0)
        return;
    for (size_t i = 0; i < field.size; i++)
        require(field.data[i] == '\t' || (field.data[i] >= ' ' && field.data[i] <= '~'));
    require(count_members(arena_join(heads_arena(), field, SLICE(", "), field), next) == 2 * count);
    require(count_members(arena_join(heads_arena(), field, SLICE(",")), next) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check(fuzz_input(data, size), structured_next_in_list);
    check(fuzz_input(data, size), structured_next_in_dictionary);
    return heads_release(NULL);
}
