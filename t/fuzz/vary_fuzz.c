/* Input: the fields of a response and of two requests, with form feeds between. A response suits the request that
 * got it and any with the same variant, and is never shared with a client that does not name its coding. */
#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/vary.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static bool names_coding(const request_head_t *request, slice_t coding)
{
    slice_t accepted =
        syntax_lower(syntax_join_lines(&request->fields, FIELD_ACCEPT_ENCODING, heads_arena()), heads_arena());
    coding = syntax_lower(coding, heads_arena());
    return memmem(accepted.data, accepted.size, coding.data, coding.size);
}

static void check(const response_head_t *response, const request_head_t *first, const request_head_t *second)
{
    arena_t *arena = heads_arena();
    slice_t variant = rules_variant(response, first, heads_route(), arena),
            like = rules_variant_like(variant, second, arena);
    require(rules_variant_matches(variant, response, first, arena));
    require(slice_equal(like, rules_variant(response, second, heads_route(), arena)));

    bool is_shared = rules_variant_matches(variant, response, second, arena);
    require(is_shared || !slice_equal(like, variant));
    slice_t coding = fields_value(&response->fields, FIELD_CONTENT_ENCODING);
    if (is_shared && !text_equal(coding, SLICE("identity")) && names_coding(first, coding))
        require(names_coding(second, coding) || slice_equal(like, variant));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size);
    response_head_t response = {.status = 200, .fields = heads_fields(slice_split(&input, '\f'))};
    request_head_t *first = heads_get(""), *second = heads_get("");
    first->fields = heads_fields(slice_split(&input, '\f'));
    second->fields = heads_fields(input);
    if (rules_vary_is_usable(&response))
        check(&response, first, second);
    /* A snapshot could hold any bytes. */
    rules_variant_matches(input, &response, first, heads_arena());
    return heads_release(NULL);
}
