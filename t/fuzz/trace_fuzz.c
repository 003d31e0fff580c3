/* Input: a trace or an access log. Every line is accounted for once, with a cause if it is left out, and
 * no policy outgrows its capacity on it. */
#include "policy/replay.h"
#include "proxy/cli/trace.h"
#include "t/fuzz/property.h"

enum { CAPACITY = 1000, SIZES_PER_GIVEN_COLUMNS = 7 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static trace_t trace;
    FILE *file = fmemopen((void *)data, size, "r");
    replay_t *replay = replay_create(&(policy_options_t){.kind = size % POLICY_KIND_COUNT, .capacity = CAPACITY});
    require(file && replay);
    table_t columns;
    require(table_read_header(&columns, SLICE("-,url,status,size")) == HEADER_WHOLE);
    if (size % SIZES_PER_GIVEN_COLUMNS == 0)
        trace_start_table(&trace, file, &columns);
    else
        trace_start(&trace, file);

    trace_request_t request;
    uint64_t line = 0;
    for (trace_result_t result; (result = trace_next(&trace, &request)) != TRACE_END; line = trace.line_number) {
        require(trace.line_number > line && (trace.line_number <= size || trace.lines.source.is_gzip));
        require((result == TRACE_UNREADABLE) == (trace.record.fault != NULL));
        require(result != TRACE_SKIPPED || trace.record.skipped);
        if (result != TRACE_REQUEST)
            continue;
        require(request.size <= POLICY_MAX_WEIGHT);
        require(replay_request(replay, request.hash, request.size) != REPLAY_HIT || request.size <= CAPACITY);
        require(policy_weight(replay_policy(replay)) <= CAPACITY);
    }
    trace_finish(&trace);
    replay_destroy(replay);
    fclose(file);
    return 0;
}
