/* Input: an expression, a newline and a URL. All spellings of the URL have one normal form, and a match keeps to its
 * budget. A pattern that is made from a literal finds it. */
#include "proxy/purge/expressions.h"
#include "store/purge/pattern.h"
#include "store/purge/url.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static slice_t spelled(slice_t url, url_spelling_t spelling)
{
    char *out = arena_alloc(heads_arena(), URL_SPELLING_GROWTH * url.size);
    return (slice_t){out, (size_t)(purge_url_put(out, url, spelling) - out)};
}

static void check_spellings(slice_t url)
{
    slice_t normal = spelled(url, SPELLING_NORMAL);
    require(purge_key_is_plain(normal));
    require(purge_key_is_plain(url) == slice_equal(url, normal));
    for (url_spelling_t spelling = 0; spelling < SPELLING_COUNT; spelling++)
        require(slice_equal(spelled(spelled(url, spelling), SPELLING_NORMAL), normal));
}

static bool matches(slice_t expression, slice_t key)
{
    builder_t conditions = {.arena = heads_arena()};
    builder_add_counted(&conditions, PURGE_ON_TARGET);
    builder_add_counted(&conditions, expression);
    purge_pattern_t *pattern = purge_pattern_compile(builder_slice(&conditions));
    purge_matcher_t matcher = {.subject = &(purge_subject_t){.key = key}};
    bool is_match = purge_pattern_matches(pattern, &matcher);
    require(matcher.steps <= PURGE_MAX_STEPS + 16 + key.size);
    require(is_match || matcher.steps <= PURGE_MAX_STEPS);
    purge_matcher_destroy(&matcher);
    purge_pattern_free(pattern);
    return is_match;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t url = fuzz_input(data, size), expression = slice_split(&url, '\n');
    check_spellings(url);
    slice_t key = arena_join(heads_arena(), SLICE("/"), url);
    char fault[PURGE_EXPRESSION_FAULT_SIZE];
    require(matches(expression, key) || purge_expression_is_valid(expression, fault));

    builder_t literal = {.arena = heads_arena()};
    expression_add_literal(&literal, purge_url_of(key));
    require(matches(builder_slice(&literal), key));
    return heads_release(NULL);
}
