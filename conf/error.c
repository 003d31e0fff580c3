#include "conf/error.h"

#include <stdarg.h>
#include <stdio.h>

#include "conf/words.h"

enum { LONGEST_FILE_NAME = CONF_ERROR_SIZE / 2 };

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
    conf_make_printable(error->message);
}
