#include "conf/scalar.h"

#include <ctype.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "conf/words.h"

/* U+FDD0 onwards stand for the characters of `disguised`, in order. */
#define DISGUISE_PREFIX "\xEF\xB7"
static const char disguised[] = "{}:";

enum { DISGUISE_SIZE = 3, FIRST_DISGUISE = 0x90, LONGEST_VALUE = 16384, LONGEST_REFERENCE = 1024 };

static char *put_disguised(char *out, char character)
{
    out = stpcpy(out, DISGUISE_PREFIX);
    *out = (char)(FIRST_DISGUISE + (strchr(disguised, character) - disguised));
    return out + 1;
}

/* The brace that closes the reference at `text`, or NULL if no reference is there. */
static const char *reference_end(const char *text)
{
    if (text[0] != '$' || text[1] != '{')
        return NULL;
    for (size_t i = 2; i < LONGEST_REFERENCE && text[i] && text[i] != '\n' && text[i] != '{'; i++) {
        if (text[i] == '}')
            return text + i;
    }
    return NULL;
}

static bool starts_address(const char *at, char last_visible)
{
    return *at == ':' && (at[1] == ':' || isdigit((unsigned char)at[1])) && strchr("[,:", last_visible);
}

const char *conf_scalar_disguise(conf_pool_t *pool, const char *text)
{
    char *result = conf_pool_alloc(pool, DISGUISE_SIZE * strlen(text) + 1), *out = result;
    const char *closing = NULL;
    char last_visible = ' ';
    for (const char *at = text; *at; at++) {
        bool opens = at > text && reference_end(at - 1);
        if (opens)
            closing = reference_end(at - 1);
        if (opens || at == closing || starts_address(at, last_visible))
            out = put_disguised(out, *at);
        else
            *out++ = *at;
        if (!strchr(CONF_SPACES, *at))
            last_visible = *at;
    }
    return result;
}

const char *conf_scalar_undisguise(conf_pool_t *pool, const char *value)
{
    char *result = conf_pool_alloc(pool, strlen(value) + 1), *out = result;
    while (*value) {
        bool prefixed = strncmp(value, DISGUISE_PREFIX, strlen(DISGUISE_PREFIX)) == 0;
        size_t index = prefixed ? (size_t)((uint8_t)value[DISGUISE_SIZE - 1] - FIRST_DISGUISE) : SIZE_MAX;
        if (index < strlen(disguised)) {
            *out++ = disguised[index];
            value += DISGUISE_SIZE;
        } else {
            *out++ = *value++;
        }
    }
    return result;
}

/* Takes the reference at `*rest` off it, and gives what it stands for. */
static bool take_reference(const conf_source_t *source, const char **rest, conf_mark_t mark, const char **value)
{
    const char *end = reference_end(*rest), *inside = *rest + strlen("${");
    char *name = conf_pool_copy(source->scratch, inside, end ? (size_t)(end - inside) : 0);
    char *fallback = strstr(name, ":-");
    if (fallback)
        *fallback = '\0';
    if (!end || !conf_made_of(name, CONF_ALPHANUMERICS "_"))
        return CONF_FAIL(source, mark, "\"${\" starts no variable here; write ${NAME}, or $${ for the text itself");
    *rest = end + 1;
    *value = getenv(name);
    if (fallback && (!*value || !**value))
        *value = fallback + strlen(":-");
    if (!*value && source->keeps_unset_variables)
        *value = conf_pool_format(source->scratch, "${%s}", name);
    return *value ||
           CONF_FAIL(source, mark, "the environment variable %s is not set; set it, or write ${%s:-VALUE}", name, name);
}

static bool expand(const conf_source_t *source, const char *rest, conf_mark_t mark, char out[LONGEST_VALUE + 1])
{
    for (size_t used = 0; *rest;) {
        const char *part = rest;
        size_t size = 1;
        if (strncmp(rest, "$${", strlen("$${")) == 0) {
            rest += strlen("$$");
        } else if (strncmp(rest, "${", strlen("${")) == 0) {
            if (!take_reference(source, &rest, mark, &part))
                return false;
            size = strlen(part);
        } else {
            rest++;
        }
        if (size > LONGEST_VALUE - used)
            return CONF_FAIL(source, mark, "this value is longer than %d bytes; shorten it", LONGEST_VALUE);
        *(char *)mempcpy(out + used, part, size) = '\0';
        used += size;
    }
    return true;
}

const char *conf_scalar_expand(const conf_source_t *source, const char *value, conf_mark_t mark)
{
    char expanded[LONGEST_VALUE + 1];
    expanded[0] = '\0';
    if (!expand(source, value, mark, expanded))
        return NULL;
    return strcmp(expanded, value) == 0 ? value : conf_pool_copy(source->scratch, expanded, strlen(expanded));
}
