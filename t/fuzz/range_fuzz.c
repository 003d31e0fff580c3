/* Input: the fields of a request. A part lies within the body, and its Content-Range reads back as the same part. */
#include "proxy/base/memory.h"
#include "proxy/rules/range.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static void check(const request_head_t *request, uint64_t length)
{
    response_head_t *response = heads_response(200, "ETag: \"a\"\nLast-Modified: " HOUR_AGO_TEXT "\nDate: " NOW_TEXT);
    range_t range = rules_range(request, response, length, NOW_WALL), read;
    require(range.first <= length && range.size <= length - range.first);
    if (range.kind != RANGE_PART) {
        require(range.size == (range.kind == RANGE_WHOLE ? length : 0));
        return;
    }
    uint64_t read_length;
    require(rules_parse_content_range(rules_content_range(range, length, heads_arena()), &read, &read_length));
    require(read.first == range.first && read.size == range.size && read_length == length);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint64_t lengths[] = {0, 1, 1000, UINT64_MAX - 1};
    request_head_t *request = heads_get("");
    request->fields = heads_fields(fuzz_input(data, size));
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        check(request, lengths[i]);

    range_t range;
    uint64_t length;
    if (rules_parse_content_range(fields_value(&request->fields, FIELD_CONTENT_RANGE), &range, &length))
        require(range.size > 0 && range.first < length && range.size <= length - range.first);
    return heads_release(NULL);
}
