/* Input: an If-None-Match value, a newline and a tag. A tag is found only if it is there, and always if it is
 * well formed and follows well-formed ones. */
#include "proxy/rules/entity_tag.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static slice_t quoted(slice_t text)
{
    return arena_join(heads_arena(), SLICE("\""), slice_split(&text, '"'), SLICE("\""));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t tag = fuzz_input(data, size);
    slice_t list = slice_split(&tag, '\n');
    slice_t opaque = slice_starts_with(tag, SLICE("W/")) ? slice_after(tag, 2) : tag;
    if (entity_tag_is_listed(list, tag) && !slice_equal(list, SLICE("*")))
        require(opaque.size > 0 && memmem(list.data, list.size, opaque.data, opaque.size));
    require(entity_tag_strongly_equal(list, tag) == entity_tag_strongly_equal(tag, list));

    slice_t first = quoted(list), second = quoted(tag), weak = arena_join(heads_arena(), SLICE("W/"), second);
    require(entity_tag_is_listed(arena_join(heads_arena(), first, SLICE(" , "), weak), second));
    require(entity_tag_is_listed(first, weak) == slice_equal(first, second));
    require(entity_tag_strongly_equal(second, second) && !entity_tag_strongly_equal(weak, weak));
    return heads_release(NULL);
}
