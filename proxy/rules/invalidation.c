#include "proxy/rules/invalidation.h"

#include "proxy/rules/tags.h"
#include "proxy/rules/target.h"

static void add_reference(invalidation_t *invalidation, const request_head_t *request, const field_t *field,
                          arena_t *arena)
{
    url_t url;
    if (!field || rules_resolve(request, field->value, arena, &url) != REFERENCE_SAME_ORIGIN)
        return;
    for (size_t i = 0; i < invalidation->target_count; i++)
        if (slice_equal(invalidation->targets[i], url.target))
            return;
    invalidation->targets[invalidation->target_count++] = url.target;
}

invalidation_t rules_invalidation(const request_head_t *request, const response_head_t *response, arena_t *arena)
{
    invalidation_t invalidation = {0};
    if (method_is_safe(request->method) || response->status < 200)
        return invalidation;
    invalidation.tags = rules_invalidated_groups(request, response, arena);
    if (response->status < 400) {
        invalidation.targets[invalidation.target_count++] = request->target;
        add_reference(&invalidation, request, fields_find(&response->fields, FIELD_LOCATION), arena);
        add_reference(&invalidation, request, fields_find(&response->fields, FIELD_CONTENT_LOCATION), arena);
    }
    return invalidation;
}
