/* Input: the value of Authorization or WWW-Authenticate. Nothing that comes before NTLM credentials can hide them. */
#include "proxy/http/connection_auth.h"
#include "t/fuzz/property.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    arena_t arena = {0};
    slice_t value = fuzz_input(data, size);
    request_head_t request = {0}, followed = {0};
    response_head_t response = {.status = 401};
    fields_add(&request.fields, &arena, FIELD_AUTHORIZATION, value);
    fields_add(&followed.fields, &arena, FIELD_AUTHORIZATION, arena_join(&arena, value, SLICE(", NTLM TlRM")));
    fields_add_named(&response.fields, &arena, SLICE("WWW-Authenticate"), value);

    require(connection_auth_is_offered(&followed));
    require(!connection_auth_continues(&response) ||
            (connection_auth_is_offered(&request) && connection_auth_is_shown(&response)));
    arena_free(&arena);
    return 0;
}
