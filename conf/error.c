#include "conf/error.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

#include "conf/words.h"

enum { LONGEST_FILE_NAME = CONF_ERROR_SIZE / 2 };

static void make_printable(char *text)
{
    while (*text) {
        size_t size = conf_character_size(text);
        if (size == 0 || iscntrl((unsigned char)*text))
            *text = '?';
        text += size ? size : 1;
    }
}

void conf_error_at(conf_error_t *error, const char *file, conf_mark_t mark, const char *format, ...)
{
    int used = 0;
    if (mark.line)
        used = snprintf(error->message, sizeof(error->message), "%.*s:%u:%u: ", LONGEST_FILE_NAME,
                        file ? file : "configuration", mark.line, mark.column);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message + used, sizeof(error->message) - (size_t)used, format, arguments);
    va_end(arguments);
    make_printable(error->message);
}
