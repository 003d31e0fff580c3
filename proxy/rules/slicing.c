#include "proxy/rules/slicing.h"

#include <inttypes.h>

#include "proxy/base/text.h"
#include "proxy/rules/conditional.h"
#include "proxy/rules/date.h"
#include "proxy/rules/entity_tag.h"
#include "proxy/rules/negotiation.h"
#include "proxy/rules/syntax.h"
#include "store/base/units.h"

enum {
    /* Fills of new keys may hold a 32nd of a full cache, which is then 16 slices. */
    SLICES_IN_MEMORY = 512,
    LEAST_SLICE_SIZE = 64 * KIB,
    MOST_SLICE_SIZE = MIB,
};

/* No sum of offsets can overflow below this. */
#define MOST_LENGTH ((uint64_t)1 << 60)

uint64_t rules_slice_size(const conf_cache_t *cache)
{
    uint64_t size = power_of_two_within(cache->memory / SLICES_IN_MEMORY, LEAST_SLICE_SIZE, MOST_SLICE_SIZE);
    return size <= cache->max_object_size && rules_may_keep_slices(cache, EAGER_FILL_SIZE + 1) ? size : 0;
}

bool rules_may_keep_slices(const conf_cache_t *cache, uint64_t length)
{
    return length <= (cache->max_object_size_is_given ? cache->max_object_size : MOST_LENGTH);
}

/* A presigned URL may expire before the download ends. Several ranges would get the whole body from the cache, which is
 * no answer for a program such as zsync. */
bool rules_may_use_slices(const request_head_t *request, slice_t target, bool authorised)
{
    slice_t range = fields_value(&request->fields, FIELD_RANGE);
    return !authorised && !rules_is_signed(request) && !syntax_glob(SLICE("*Signature=*"), target, MATCH_EXACTLY) &&
           !(range.size && memchr(range.data, ',', range.size));
}

slice_t rules_widen_range(range_spec_t spec, uint64_t slice_size, arena_t *arena)
{
    if (spec.is_suffix)
        return arena_printf(arena, "bytes=-%" PRIu64, MIN(spec.suffix_size, MOST_LENGTH) + slice_size - 1);
    uint64_t first = spec.first - spec.first % slice_size;
    if (spec.last >= MOST_LENGTH)
        return arena_printf(arena, "bytes=%" PRIu64 "-", first);
    return arena_printf(arena, "bytes=%" PRIu64 "-%" PRIu64, first, (spec.last / slice_size + 1) * slice_size - 1);
}

void rules_ask_for_part(request_head_t *request, const response_head_t *stored, uint64_t first, uint64_t end,
                        arena_t *arena)
{
    fields_t *request_fields = &request->fields;
    rules_remove_conditions(request_fields);
    fields_add(request_fields, arena, FIELD_RANGE, arena_printf(arena, "bytes=%" PRIu64 "-%" PRIu64, first, end - 1));
    fields_add(request_fields, arena, FIELD_IF_RANGE, rules_version(stored));
    if (negotiation_coding_of(&stored->fields) == CODING_IDENTITY && rules_offers_compression(request)) {
        fields_remove(request_fields, FIELD_ACCEPT_ENCODING);
        fields_add(request_fields, arena, FIELD_ACCEPT_ENCODING, SLICE("identity"));
    }
}

bool rules_extent(const response_head_t *response, uint64_t content_length, extent_t *extent)
{
    const fields_t *fields = &response->fields;
    *extent = (extent_t){0, content_length, content_length};
    if (response->status != 206)
        return response->status == 200 && content_length != LENGTH_UNKNOWN;
    range_t range;
    if (fields_count(fields, FIELD_CONTENT_RANGE) != 1 ||
        !rules_parse_content_range(fields_value(fields, FIELD_CONTENT_RANGE), &range, &extent->length) ||
        extent->length == LENGTH_UNKNOWN)
        return false;
    extent->first = range.first;
    extent->end = range.first + range.size;
    /* Some origins cut the plain bytes, and then compress the part as they send it. */
    return content_length == LENGTH_UNKNOWN ? negotiation_coding_of(fields) == CODING_IDENTITY
                                            : content_length == range.size;
}

response_head_t rules_as_whole(const response_head_t *part, arena_t *arena)
{
    if (part->status != 206)
        return *part;
    response_head_t whole = {.status = 200, .fields = fields_share(&part->fields, arena, 1)};
    fields_remove(&whole.fields, FIELD_CONTENT_RANGE);
    fields_remove(&whole.fields, FIELD_CONTENT_MD5);
    fields_remove(&whole.fields, FIELD_CONTENT_DIGEST);
    if (!fields_has(&whole.fields, FIELD_ACCEPT_RANGES))
        fields_add(&whole.fields, arena, FIELD_ACCEPT_RANGES, SLICE("bytes"));
    return whole;
}

/* RFC 9110, sections 8.8.2.2 and 13.1.5: a date will do only if there is no tag, and its second had passed. */
static bool has_strong_validator(const fields_t *fields, nanos_t wall)
{
    slice_t tag = fields_value(fields, FIELD_ETAG);
    if (fields_has(fields, FIELD_ETAG))
        return fields_count(fields, FIELD_ETAG) == 1 && entity_tag_strongly_equal(tag, tag);
    int64_t modified, date;
    if (!date_of_field(fields, FIELD_DATE, wall, &date))
        date = wall / SECOND;
    return date_of_field(fields, FIELD_LAST_MODIFIED, wall, &modified) && modified < date;
}

static bool varies_on_coding(const fields_t *fields)
{
    return fields_lists(fields, FIELD_VARY, SLICE("Accept-Encoding"));
}

/* Only a file that is kept compressed is sure to be compressed to the same bytes each time. */
static bool has_lasting_bytes(const fields_t *fields)
{
    unsigned coding = negotiation_coding_of(fields);
    return coding == CODING_IDENTITY || (coding && fields_has(fields, FIELD_ETAG) && !varies_on_coding(fields));
}

bool rules_is_sliceable(const request_head_t *request, const response_head_t *response, extent_t extent,
                        const conf_cache_t *cache, nanos_t wall)
{
    const fields_t *fields = &response->fields;
    if (!rules_slice_size(cache) || !rules_may_keep_slices(cache, extent.length) ||
        !has_strong_validator(fields, wall) || !has_lasting_bytes(fields))
        return false;
    if (extent.length > cache->max_object_size)
        return response->status == 206 || fields_lists(fields, FIELD_ACCEPT_RANGES, SLICE("bytes"));
    /* It could be kept whole, and the origin might compress that. */
    return response->status == 206 && extent.length > EAGER_FILL_SIZE &&
           !(varies_on_coding(fields) && rules_offers_compression(request));
}

static field_id_t validator_of(const response_head_t *response)
{
    return fields_has(&response->fields, FIELD_ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED;
}

slice_t rules_version(const response_head_t *response)
{
    return fields_value(&response->fields, validator_of(response));
}

bool rules_is_same_version(const response_head_t *stored, const response_head_t *response)
{
    return validator_of(stored) == validator_of(response) &&
           fields_count(&response->fields, validator_of(response)) == 1 &&
           slice_equal(rules_version(stored), rules_version(response)) &&
           negotiation_coding_of(&stored->fields) == negotiation_coding_of(&response->fields);
}
