#include "conf/regex.h"

#include <string.h>

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

/* An escaped line feed in a path must not stop a dot, nor pass for the end. The callouts bound a match's time. */
#define OPTIONS (PCRE2_NEVER_UTF | PCRE2_DOTALL | PCRE2_DOLLAR_ENDONLY | PCRE2_AUTO_CALLOUT)

enum { MESSAGE_SIZE = 160 };

static void release_code(void *code)
{
    pcre2_code_free(code);
}

static bool compile(conf_reader_t *reader, const conf_node_t *node, conf_regex_t *regex)
{
    int error;
    PCRE2_SIZE offset;
    regex->text = conf_pool_copy(reader->pool, node->text, strlen(node->text));
    regex->code = pcre2_compile((PCRE2_SPTR)regex->text, PCRE2_ZERO_TERMINATED, OPTIONS, &error, &offset, NULL);
    if (!regex->code) {
        PCRE2_UCHAR message[MESSAGE_SIZE];
        pcre2_get_error_message(error, message, sizeof(message));
        return CONF_REFUSE_AT(reader, node, offset,
                              "this is not a valid regular expression (%s, at offset %zu); mend it, and put a "
                              "backslash before a character that stands for itself",
                              (const char *)message, offset);
    }
    conf_pool_adopt(reader->pool, regex->code, release_code);
    /* Where the system forbids making code, this fails and PCRE2 interprets the expression. */
    pcre2_jit_compile(regex->code, PCRE2_JIT_COMPLETE);
    return true;
}

CONF_READER(conf_read_regex)
{
    conf_regex_t *regex = target;
    size_t size = strlen(node->text);
    if (size == 0)
        return CONF_REFUSE(reader, node, "the expression is empty; write one such as %s", field->example);
    if (node->text[size - 1] == '\n' && !strstr(node->text, "(?x"))
        return CONF_REFUSE(reader, node, "the expression ends in a line break; write it on one line, in single quotes");
    const conf_regex_t *earlier = conf_names_put(reader->regexes, node->text, regex);
    if (earlier)
        *regex = *earlier;
    return earlier || compile(reader, node, regex);
}

unsigned conf_regex_groups(const conf_regex_t *regex)
{
    uint32_t count = 0;
    if (regex->code)
        pcre2_pattern_info(regex->code, PCRE2_INFO_CAPTURECOUNT, &count);
    return count;
}
