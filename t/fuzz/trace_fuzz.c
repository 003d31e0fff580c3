/* Input: a trace or an access log. Every line is accounted for once, and no policy outgrows its capacity on it. */
#include "policy/replay.h"
#include "proxy/cli/trace.h"
#include "t/fuzz/property.h"

enum { CAPACITY = 1000 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static trace_t trace;
    FILE *file = fmemopen((void *)data, size, "r");
    replay_t *replay = replay_create(&(policy_options_t){.kind = size % POLICY_KIND_COUNT, .capacity = CAPACITY});
    require(file && replay);
    trace_start(&trace, file);

    trace_request_t request;
    uint64_t line = 0;
    for (trace_result_t result; (result = trace_next(&trace, &request)) != TRACE_END; line = trace.line_number) {
        require(trace.line_number > line && trace.line_number <= size);
        if (result != TRACE_REQUEST)
            continue;
        require(request.size <= POLICY_MAX_WEIGHT);
        require(replay_request(replay, request.hash, request.size) != REPLAY_HIT || request.size <= CAPACITY);
        require(policy_weight(replay_policy(replay)) <= CAPACITY);
    }
    replay_destroy(replay);
    fclose(file);
    return 0;
}
