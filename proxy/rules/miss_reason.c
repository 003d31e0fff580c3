#include "proxy/rules/miss_reason.h"

#include <assert.h>

#define X(name, token, sentence, setting) static_assert(sizeof(token) <= MISS_REASON_MAX_SIZE, "too long: " token);
MISS_REASONS(X)
#undef X

static const struct {
    slice_t token;
    const char *sentence, *setting;
} miss_reasons[MISS_REASON_COUNT] = {{SLICE_INIT(""), "", ""},
#define X(name, token, sentence, setting) {SLICE_INIT(token), sentence, setting},
                                     MISS_REASONS(X)
#undef X
};

slice_t miss_reason_token(miss_reason_t miss_reason)
{
    return miss_reasons[miss_reason].token;
}

const char *miss_reason_sentence(miss_reason_t miss_reason)
{
    return miss_reasons[miss_reason].sentence;
}

const char *miss_reason_setting(miss_reason_t miss_reason)
{
    return miss_reasons[miss_reason].setting;
}
