/* Input: a target and fields, a line each. A purge is refused with a reason or names something, and can never spell
 * a scoped tag. The same fields as a response give a well-formed set. */
#include "proxy/purge/dialects.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static void check_set(slice_t run)
{
    for (slice_t previous = SLICE(""), tag; run.size; previous = tag) {
        require(varint_take_slice(&run, &tag));
        require(syntax_compare(&previous, &tag) < 0);
    }
}

static void check_request(const request_head_t *request)
{
    purge_order_t order = {.conf = heads_conf(), .arena = heads_arena()};
    if (purge_read_request(&order, request))
        return;
    require(order.all || order.keys.count || order.prefixes.count || order.tags.count || order.patterns.count);
    for (size_t i = 0; i < order.tags.count; i++)
        require(order.tags.items[i].size && !rules_tag_is_scoped(order.tags.items[i]));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size);
    request_head_t *request = heads_request("PURGE", "/", "");
    request->target = slice_split(&input, '\n');
    request->fields = heads_fields(input);
    check_request(request);
    request->method_name = SLICE("BAN");
    check_request(request);
    check_set(rules_tags(request, &(response_head_t){.status = 200, .fields = request->fields}, heads_arena()));
    return heads_release(NULL);
}
