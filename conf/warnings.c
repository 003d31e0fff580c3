#include "conf/warnings.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

conf_warnings_t *conf_warnings_create(conf_pool_t *pool, const char *file)
{
    conf_warnings_t *warnings = conf_pool_alloc(pool, sizeof(*warnings));
    warnings->file = file;
    warnings->pool = pool;
    return warnings;
}

static void add(conf_warnings_t *warnings, const char *message)
{
    for (size_t i = 0; i < warnings->count; i++) {
        if (strcmp(warnings->messages[i], message) == 0)
            return;
    }
    if (warnings->count == CONF_MAX_WARNINGS - 1)
        message = "there are more warnings; mend those above to see them";
    warnings->messages[warnings->count] = conf_pool_copy(warnings->pool, message, strlen(message));
    warnings->count++;
}

void conf_warn(conf_warnings_t *warnings, conf_mark_t mark, const char *format, ...)
{
    if (!warnings || warnings->count == CONF_MAX_WARNINGS)
        return;
    char text[CONF_ERROR_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    conf_error_t placed;
    conf_error_at(&placed, warnings->file, mark, "%s", text);
    add(warnings, placed.message);
}
