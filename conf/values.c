#include "conf/values.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>
#include <sys/param.h>

#include "conf/conf.h"
#include "conf/cpus.h"
#include "conf/units.h"
#include "conf/words.h"

enum { LONGEST_LABEL = 200 };

static const char *const true_words[] = {"true", "yes", "on", NULL};
static const char *const false_words[] = {"false", "no", "off", NULL};

static const char *const *find_word(const char *const *words, const char *text)
{
    for (; *words; words++) {
        if (strcasecmp(*words, text) == 0)
            return words;
    }
    return NULL;
}

bool conf_is_true(const char *text)
{
    return find_word(true_words, text) != NULL;
}

bool conf_is_false(const char *text)
{
    return find_word(false_words, text) != NULL;
}

CONF_READER(conf_read_bool)
{
    *(bool *)target = conf_is_true(node->text);
    return *(bool *)target || conf_is_false(node->text) ||
           CONF_REFUSE_VALUE(reader, node, "is neither true nor false; write one of those");
}

CONF_READER(conf_read_count)
{
    uint64_t count;
    if (!conf_parse_number(node->text, field->most, &count) || count < field->least)
        return CONF_REFUSE_VALUE(reader, node,
                                 "is not a whole number from %" PRIu64 " to %" PRIu64 "; write one, %s %s",
                                 field->least, field->most, field->fallback ? "or the default," : "such as",
                                 field->fallback ? field->fallback : field->example);
    *(unsigned *)target = (unsigned)count;
    return true;
}

CONF_READER(conf_read_threads)
{
    conf_t *conf = target;
    conf->threads_are_auto = strcasecmp(node->text, "auto") == 0;
    if (!conf->threads_are_auto)
        return conf_read_count(reader, field, node, &conf->threads);
    unsigned cpus = conf_usable_cpus();
    conf->threads = MIN(cpus, CONF_MAX_THREADS);
    return true;
}

CONF_READER(conf_read_size)
{
    char bound[CONF_UNIT_TEXT_SIZE];
    uint64_t *bytes = target;
    if (!conf_parse_size(node->text, bytes))
        return CONF_REFUSE_VALUE(reader, node, "is not a size up to %s; write one such as 64KiB, 256MiB or 1.5GiB",
                                 conf_format_size(CONF_MAX_SIZE, bound));
    if (*bytes < field->least)
        return CONF_REFUSE_VALUE(reader, node, "is too small; write at least %s (a number without a unit is bytes)",
                                 conf_format_size(MAX(field->least, field->advised), bound));
    if (field->most && *bytes > field->most)
        return CONF_REFUSE_VALUE(reader, node, "is too large; write at most %s", conf_format_size(field->most, bound));
    /* Where a least size would not catch it, this is nearly always a unit left out. */
    if (field->least == 1 && *bytes < CONF_KIB && conf_made_of(node->text, CONF_DIGITS))
        CONF_WARN(reader, node,
                  "%.20s has no unit, and so is bytes; write %" PRIu64 "MiB or, to mean that, %" PRIu64 "B", node->text,
                  *bytes, *bytes);
    return true;
}

CONF_READER(conf_read_duration)
{
    char bound[CONF_UNIT_TEXT_SIZE];
    int64_t *nanoseconds = target;
    if (conf_parse_duration(node->text, nanoseconds))
        return *nanoseconds >= (int64_t)field->least ||
               CONF_REFUSE_VALUE(reader, node, "is too short; write at least %s",
                                 conf_format_duration((int64_t)field->least, bound));
    const char *seconds = conf_pool_format(reader->source.scratch, "%ss", node->text);
    if (conf_made_of(node->text, CONF_DIGITS ".") && conf_parse_duration(seconds, nanoseconds))
        return CONF_REFUSE_VALUE(reader, node, "has no unit; add ms, s, m, h or d, as in %.40s", seconds);
    return CONF_REFUSE_VALUE(reader, node, "is not a duration up to %s; write one such as 250ms, 30s, 5m, 1h or 7d",
                             conf_format_duration(CONF_MAX_DURATION, bound));
}

CONF_READER(conf_read_enum)
{
    const char *const *found = find_word(field->choices, node->text);
    if (found) {
        *(unsigned *)target = (unsigned)(found - field->choices);
        return true;
    }
    conf_guess_t guess = {.typed = node->text};
    for (const char *const *choice = field->choices; *choice; choice++)
        conf_guess_offer(&guess, *choice);
    return CONF_REFUSE_VALUE(reader, node, "is not a choice; %s", conf_guess_mend(&guess));
}

CONF_READER(conf_read_choice)
{
    unsigned index;
    if (!conf_read_enum(reader, field, node, &index))
        return false;
    *(const char **)target = field->choices[index];
    return true;
}

CONF_READER(conf_read_label)
{
    size_t size = strlen(node->text);
    if (size == 0 || size > LONGEST_LABEL)
        return CONF_REFUSE_VALUE(reader, node, "is empty or too long; write 1 to %d bytes", LONGEST_LABEL);
    for (const char *at = node->text; *at; at += conf_character_size(at)) {
        if (iscntrl((unsigned char)*at) || conf_character_size(at) == 0)
            return CONF_REFUSE_VALUE(reader, node, "has a character that cannot be printed; take it out");
    }
    *(const char **)target = conf_pool_copy(reader->pool, node->text, size);
    return true;
}

CONF_READER(conf_read_address)
{
    conf_address_t *address = target;
    const char *fault = conf_address_parse(node->text, address);
    address->mark = node->mark;
    return !fault || CONF_REFUSE_VALUE(reader, node, "%s", fault);
}

CONF_READER(conf_read_range)
{
    const char *fault = conf_range_parse(node->text, target);
    return !fault || CONF_REFUSE_VALUE(reader, node, "%s", fault);
}
