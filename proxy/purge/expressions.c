#include "proxy/purge/expressions.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"
#include "store/purge/pattern.h"

enum { MAX_NESTING = 8, HANDY_SIZE = 2000 };

#define OPERATORS "\\^$|?*+()[]{}"

/* Takes the first of these that the text begins with. They end with a NULL. */
static bool skip_any(slice_t *text, const char *const *choices)
{
    for (; *choices; choices++) {
        if (slice_starts_with(*text, slice_of(*choices))) {
            *text = slice_after(*text, strlen(*choices));
            return true;
        }
    }
    return false;
}

static bool is_wildcard(slice_t rest)
{
    return rest.size == 0 ||
           (skip_any(&rest, (const char *const[]){".*$", ".*", "(.*)$", "(.*)", NULL}) && rest.size == 0);
}

bool expression_matches_any_text(slice_t expression)
{
    syntax_skip(&expression, SLICE("^"));
    return is_wildcard(expression);
}

bool expression_matches_any_target(slice_t expression)
{
    syntax_skip(&expression, SLICE("^"));
    skip_any(&expression, (const char *const[]){"/", "\\/", NULL});
    return is_wildcard(expression);
}

void expression_add_literal(builder_t *expression, slice_t text)
{
    while (text.size) {
        builder_add(expression, syntax_take_until(&text, OPERATORS "."));
        if (text.size == 0)
            break;
        builder_add(expression, (slice_t){(char[]){'\\', text.data[0]}, 2});
        text = slice_after(text, 1);
    }
}

static bool is_alphanumeric(char c)
{
    return text_is_digit(c) || (text_lower(c) >= 'a' && text_lower(c) <= 'z');
}

/* The size of the literal character that the expression begins with, or 0. */
static size_t literal_size(slice_t expression)
{
    if (expression.size == 0)
        return 0;
    bool is_escaped = expression.size > 1 && expression.data[0] == '\\' && !is_alphanumeric(expression.data[1]);
    char c = expression.data[is_escaped];
    if ((unsigned char)c < ' ' || (!is_escaped && (strchr(OPERATORS, c) || slice_starts_with(expression, SLICE(".*")))))
        return 0;
    return is_escaped ? 2 : 1;
}

slice_t expression_take_literal(slice_t *expression, arena_t *arena)
{
    size_t length = 0;
    for (slice_t rest = *expression; literal_size(rest); length++)
        rest = slice_after(rest, literal_size(rest));
    char *literal = arena_alloc(arena, length);
    for (size_t i = 0; i < length; i++) {
        size_t size = literal_size(*expression);
        literal[i] = expression->data[size - 1];
        *expression = slice_after(*expression, size);
    }
    return (slice_t){literal, length};
}

slice_t expression_whole_names(slice_t expression, arena_t *arena)
{
    builder_t names = {.arena = arena};
    if (!syntax_skip(&expression, SLICE("^")))
        return SLICE("");
    bool is_group = syntax_skip(&expression, SLICE("("));
    do
        builder_add_counted(&names, expression_take_literal(&expression, arena));
    while (is_group && syntax_skip(&expression, SLICE("|")));
    return slice_equal(expression, is_group ? SLICE(")$") : SLICE("$")) ? builder_slice(&names) : SLICE("");
}

static void select_whole(tag_selection_t *selection, slice_t literal)
{
    slice_t rest = literal;
    syntax_take_until(&rest, " \t,");
    if (rest.size)
        builder_add_counted(&selection->phrases, literal);
    else
        rules_add_tags(&selection->tags, literal);
}

/* Reads alternatives of literal tags, in any brackets and perhaps between anchors. Without anchors, spaces and commas
 * separate tags too. An anchor at the start alone means a tag's beginning, and so no list. */
/* NOLINTNEXTLINE(misc-no-recursion): MAX_NESTING bounds it. */
static bool read_choice(tag_selection_t *selection, slice_t *rest, bool is_anchored, size_t depth)
{
    static const char *const starts[] = {"(^|,)", "(^|\\,)", "(?:^|,)", "(^|\\s)", "(^| )", "^", NULL};
    static const char *const ends[] = {"(,|$)",   "(\\,|$)", "($|,)",   "($|\\,)", "(?:,|$)",
                                       "(\\s|$)", "( |$)",   "(,.+)?$", NULL};
    do {
        bool has_start = skip_any(rest, starts);
        if (skip_any(rest, (const char *const[]){"(?:", "(", NULL})) {
            if (depth == MAX_NESTING || !read_choice(selection, rest, is_anchored || has_start, depth + 1) ||
                !syntax_skip(rest, SLICE(")")))
                return false;
        } else {
            slice_t literal = expression_take_literal(rest, selection->tags.arena);
            if (literal.size == 0)
                return false;
            if (is_anchored || has_start)
                select_whole(selection, literal);
            else
                rules_add_tags(&selection->tags, literal);
        }
        if (!skip_any(rest, ends) && has_start && !syntax_skip(rest, SLICE("$")))
            return false;
    } while (syntax_skip(rest, SLICE("|")));
    return true;
}

static bool select_list(tag_selection_t *selection, slice_t expression)
{
    size_t tags = selection->tags.size, phrases = selection->phrases.size;
    if (read_choice(selection, &expression, false, 0) && expression.size == 0)
        return true;
    selection->tags.size = tags;
    selection->phrases.size = phrases;
    return false;
}

/* Magento writes each tag between these two as it is, so an operator there may be meant as text. */
static bool select_magento_list(tag_selection_t *selection, slice_t expression)
{
    static const slice_t open = SLICE_INIT("((^|,)"), close = SLICE_INIT("(,|$))");
    static const slice_t joint = SLICE_INIT("(,|$))|((^|,)");
    if (!slice_starts_with(expression, open) || expression.size < open.size + close.size ||
        !slice_equal(slice_after(expression, expression.size - close.size), close))
        return false;
    while (expression.size) {
        const char *end = memmem(expression.data + open.size, expression.size - open.size, joint.data, joint.size);
        slice_t member = end ? slice_first(expression, (size_t)(end - expression.data) + close.size) : expression;
        expression = slice_after(expression, member.size + (end != NULL));
        if (select_list(selection, member) || member.size <= open.size + close.size)
            continue;
        slice_t inner = slice_after(slice_first(member, member.size - close.size), open.size);
        bool may_be_text = !memchr(inner.data, '^', inner.size);
        if (may_be_text)
            select_whole(selection, inner);
        if (!may_be_text || purge_expression_is_valid(member, (char[PURGE_EXPRESSION_FAULT_SIZE]){0}))
            builder_add_counted(&selection->expressions, member);
    }
    return true;
}

void expression_select_tags(tag_selection_t *selection, slice_t expression)
{
    if (select_list(selection, expression) || select_magento_list(selection, expression))
        return;
    builder_add_counted(&selection->expressions, expression);
    /* It may yet be a list, whose sender did not escape a tag such as c++. */
    bool has_groups = memchr(expression.data, '(', expression.size);
    while (expression.size)
        rules_add_tags(&selection->tags, slice_split(&expression, has_groups ? ' ' : '|'));
}

slice_t expression_of_tags(slice_t *run, arena_t *arena)
{
    builder_t expression = {.arena = arena};
    slice_t joint = SLICE("(?:^|[,\\s])(?:");
    for (slice_t tag; expression.size < HANDY_SIZE && varint_take_slice(run, &tag); joint = SLICE("|")) {
        builder_add(&expression, joint);
        expression_add_literal(&expression, tag);
    }
    builder_add(&expression, SLICE(")(?:[,\\s]|$)"));
    return builder_slice(&expression);
}
