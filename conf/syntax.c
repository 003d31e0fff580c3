#include "conf/syntax.h"

#include <string.h>

#include "conf/words.h"

typedef struct {
    const char *clue; /* in libyaml's problem or its context */
    const char *message;
    bool at_start; /* whether the fault is where the construct began, rather than where libyaml gave up */
} advice_t;

static const advice_t advice[] = {
    {"scanning an alias", "a value that starts with * is read as an alias; put it in quotes", true},
    {"escape", "a backslash starts an escape inside double quotes; use single quotes", false},
    {"quoted scalar", "this quote is never closed; add the closing one", true},
    {"',' or ']'", "this list is not closed, or lacks a comma; add the ] or the comma, and quote values with brackets",
     true},
    {"',' or '}'", "these keys are not closed, or lack a comma; add the } or the comma, and quote values with brackets",
     true},
    {"expected ':'", "this key has no colon and space after it; write it as key: value", true},
    {"mapping values are not allowed",
     "a key cannot start here; line it up with its neighbours, check that the line above has its colon and a space, or "
     "quote a value that holds \": \"",
     false},
    {"sequence entries are not allowed", "a list item cannot start here; put it on a line of its own", false},
    {"expected key", "this does not fit the lines above; line it up with its neighbours, or quote the whole value",
     false},
    {"expected '-'", "this does not fit the list above; start it with \"- \", or line it up with its item's keys",
     false},
    {"cannot start any token", "a value cannot start with this character; put it in quotes", false},
};

conf_mark_t conf_mark_from_yaml(yaml_mark_t mark)
{
    return (conf_mark_t){(unsigned)mark.line + 1, (unsigned)mark.column + 1};
}

static const char *line_start(const char *text, size_t line)
{
    for (; line > 0 && *text; text++)
        line -= *text == '\n';
    return text;
}

/* Faults that libyaml reports in several ways, and that the line itself shows best. */
static const char *fault_in_line(const char *line)
{
    const char *bracket = memmem(line, strcspn(line, "\n#"), "]:", 2);
    if (strncmp(line, "```", strlen("```")) == 0)
        return "this is a Markdown code fence; delete the lines that start with ```";
    if (line[strspn(line, " -")] == '\t')
        return "this line is indented with a tab, which YAML forbids; use spaces";
    if (bracket && strcspn(line, "\"'") > (size_t)(bracket - line))
        return "brackets are read as a list; put an IPv6 address in quotes, as in \"[::1]:8080\"";
    return NULL;
}

static const advice_t *find_advice(const yaml_parser_t *parser)
{
    for (size_t i = 0; i < CONF_COUNT_OF(advice); i++) {
        if (strstr(parser->problem, advice[i].clue) || (parser->context && strstr(parser->context, advice[i].clue)))
            return &advice[i];
    }
    return NULL;
}

void conf_syntax_explain(const conf_source_t *source, const yaml_parser_t *parser, const char *text)
{
    conf_mark_t mark = parser->error == YAML_READER_ERROR ? conf_mark_of(text, text + parser->problem_offset)
                                                          : conf_mark_from_yaml(parser->problem_mark);
    const char *message = fault_in_line(line_start(text, mark.line - 1));
    const advice_t *found = !message && parser->problem ? find_advice(parser) : NULL;
    if (found) {
        message = found->message;
        mark = found->at_start ? conf_mark_from_yaml(parser->context_mark) : mark;
    }
    if (message)
        conf_error_at(source->error, source->file, mark, "%s", message);
    else
        conf_error_at(source->error, source->file, mark,
                      "this is not valid YAML (%s); check the indentation, brackets and quotes here and just above",
                      parser->problem ? parser->problem : "out of memory");
}
