#include "proxy/rules/path_regex.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <ctype.h>
#include <pcre2.h>
#include <pthread.h>

#include "proxy/base/memory.h"
#include "store/base/units.h"

enum { MAX_STEPS = 250000, BYTES_PER_STEP = 16, FIRST_STACK_SIZE = 32 * 1024, MAX_STACK_KIB = 2048 };

typedef struct {
    pcre2_match_data *data;
    pcre2_match_context *context;
    pcre2_jit_stack *stack; /* NULL where the system forbids making code */
    regex_budget_t *budget;
    size_t position;
} matcher_t;

static pthread_key_t matcher_key;

/* PCRE2's match limit starts anew at each place in the path, and leaves out the bytes that a repeat passes over, so
 * "[^/]+\.php$" would take quadratic time within it. The expression has a callout at each item, which counts both. */
static int count_step(pcre2_callout_block *block, void *context)
{
    matcher_t *matcher = context;
    matcher->budget->steps += 1 + minus_or_zero(block->current_position, matcher->position) / BYTES_PER_STEP;
    matcher->position = block->current_position;
    return matcher->budget->steps > MAX_STEPS ? PCRE2_ERROR_CALLOUT : 0;
}

static void destroy_matcher(void *value)
{
    matcher_t *matcher = value;
    pcre2_match_data_free(matcher->data);
    pcre2_match_context_free(matcher->context);
    pcre2_jit_stack_free(matcher->stack);
    free(matcher);
}

static void create_key(void)
{
    pthread_key_create(&matcher_key, destroy_matcher);
}

/* This thread's, or NULL if the system is out of memory. */
static matcher_t *own_matcher(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_key);
    matcher_t *matcher = pthread_getspecific(matcher_key);
    if (matcher)
        return matcher;
    matcher = memory_zeroed(sizeof *matcher);
    matcher->data = pcre2_match_data_create(PATH_REGEX_GROUPS, NULL);
    matcher->context = pcre2_match_context_create(NULL);
    matcher->stack = pcre2_jit_stack_create(FIRST_STACK_SIZE, (size_t)MAX_STACK_KIB * 1024, NULL);
    if (!matcher->data || !matcher->context || pthread_setspecific(matcher_key, matcher) != 0) {
        destroy_matcher(matcher);
        return NULL;
    }
    pcre2_set_match_limit(matcher->context, MAX_STEPS);
    pcre2_set_heap_limit(matcher->context, MAX_STACK_KIB);
    pcre2_jit_stack_assign(matcher->context, NULL, matcher->stack);
    pcre2_set_callout(matcher->context, count_step, matcher);
    return matcher;
}

static void read_groups(const matcher_t *matcher, size_t count, slice_t path, slice_t *groups)
{
    const PCRE2_SIZE *ends = pcre2_get_ovector_pointer(matcher->data);
    for (size_t i = 0; i < PATH_REGEX_GROUPS; i++, ends += 2) {
        bool is_set = i < count && ends[0] != PCRE2_UNSET && ends[0] <= ends[1];
        groups[i] = is_set ? (slice_t){path.data + ends[0], ends[1] - ends[0]} : (slice_t){0};
    }
}

bool path_regex_matches(const conf_regex_t *regex, slice_t path, regex_budget_t *budget, slice_t *groups)
{
    matcher_t *matcher = own_matcher();
    budget->is_spent |= !matcher;
    if (!matcher || budget->is_spent)
        return false;
    matcher->budget = budget;
    matcher->position = 0;
    int result = pcre2_match(regex->code, (PCRE2_SPTR)path.data, path.size, 0, 0, matcher->data, matcher->context);
    budget->is_spent = result < 0 && result != PCRE2_ERROR_NOMATCH;
    if (result >= 0 && groups)
        read_groups(matcher, result ? (size_t)result : PATH_REGEX_GROUPS, path, groups);
    return result >= 0;
}

/* How many bytes at the start of the text stand for one byte of the path, which is the last of them; or 0. */
static size_t literal_size(const char *text)
{
    if (text[0] == '\\')
        return ispunct((unsigned char)text[1]) ? 2 : 0;
    return text[0] && !strchr("^$.[]|()?*+{}", text[0]);
}

slice_t path_regex_prefix(const conf_regex_t *regex, conf_pool_t *pool)
{
    const char *text = regex->text;
    if (*text++ != '^' || strchr(text, '|'))
        return SLICE("");
    char *prefix = conf_pool_alloc(pool, strlen(regex->text));
    size_t size = 0;
    for (size_t step; (step = literal_size(text)); text += step)
        prefix[size++] = text[step - 1];
    /* A repeat may make the last byte optional, even from behind a comment. */
    bool is_last_certain = !*text || *text == '$' || (text[0] == '(' && text[1] != '?');
    return (slice_t){prefix, size - (size && !is_last_certain)};
}
