#include "proxy/rules/refusal.h"

#include <assert.h>

#define X(name, token, sentence, setting) static_assert(sizeof(token) <= REFUSAL_TOKEN_MAX_SIZE, "too long: " token);
REFUSALS(X)
#undef X

static const struct {
    slice_t token;
    const char *sentence, *setting;
} refusals[REFUSAL_COUNT] = {{SLICE_INIT(""), "", ""},
#define X(name, token, sentence, setting) {SLICE_INIT(token), sentence, setting},
                             REFUSALS(X)
#undef X
};

slice_t refusal_token(refusal_t refusal)
{
    return refusals[refusal].token;
}

const char *refusal_sentence(refusal_t refusal)
{
    return refusals[refusal].sentence;
}

const char *refusal_setting(refusal_t refusal)
{
    return refusals[refusal].setting;
}

bool refusal_holds_for_others(refusal_t refusal)
{
    switch (refusal) {
    case REFUSAL_NO_STORE:
    case REFUSAL_PRIVATE:
    case REFUSAL_SET_COOKIE:
    case REFUSAL_VARY:
    case REFUSAL_EVENT_STREAM:
    case REFUSAL_NO_LIFETIME:
    case REFUSAL_STALE_ON_ARRIVAL:
    case REFUSAL_TOO_LARGE:
        return true;
    default:
        return false;
    }
}
