/* Input: a target and fields, a line each. A purge is refused with a reason or names something, and can never spell
 * a scoped tag. The same fields as a response give a well-formed set. */
#include "proxy/purge/dialects.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static void check_set(slice_t run, bool may_be_scoped)
{
    for (slice_t previous = SLICE(""), tag; run.size; previous = tag) {
        require(varint_take_slice(&run, &tag));
        require(syntax_compare(&previous, &tag) < 0);
        require(may_be_scoped || !rules_tag_is_scoped(tag));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size);
    request_head_t *request = heads_request("PURGE", "/", "");
    request->target = slice_split(&input, '\n');
    request->fields = heads_fields(input);

    purge_request_t purge = purge_parse_request(request, heads_arena());
    require((purge.kind == PURGE_INVALID) == (purge.error != NULL));
    require((purge.kind == PURGE_TAGS) == (purge.tags.size > 0));
    require((purge.kind == PURGE_URL || purge.kind == PURGE_PREFIX) == slice_starts_with(purge.target, SLICE("/")));
    check_set(purge.tags, false);
    check_set(rules_tags(request, &(response_head_t){.status = 200, .fields = request->fields}, heads_arena()), true);
    return heads_release(NULL);
}
