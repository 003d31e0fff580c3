#include "conf/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "conf/words.h"

typedef struct {
    const char *name;
    uint64_t scale;
} unit_t;

/* A decimal number, kept exact: whole + fraction / denominator. */
typedef struct {
    uint64_t whole;
    uint64_t fraction;
    uint64_t denominator;
} decimal_t;

static const unit_t size_units[] = {
    {"TiB", CONF_TIB}, {"GiB", CONF_GIB}, {"MiB", CONF_MIB}, {"KiB", CONF_KIB}, {"B", 1},
};
static const unit_t duration_units[] = {
    {"d", CONF_DAY}, {"h", CONF_HOUR}, {"m", CONF_MINUTE}, {"s", CONF_SECOND}, {"ms", CONF_MILLISECOND},
};

/* Digits after the ninth decimal are dropped, so that the arithmetic on a fraction fits in 64 bits. */
static const uint64_t finest_denominator = 1000000000;

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

/* Returns the place after the number and any blanks, or NULL. */
static const char *take_decimal(const char *text, decimal_t *number)
{
    *number = (decimal_t){.denominator = 1};
    if (!isdigit((unsigned char)text[*text == '.']))
        return NULL;
    for (; isdigit((unsigned char)*text); text++) {
        if (number->whole > CONF_MAX_SIZE)
            return NULL;
        number->whole = number->whole * 10 + (uint64_t)(*text - '0');
    }
    if (*text != '.' || !isdigit((unsigned char)text[1]))
        return skip_blanks(text);
    for (text++; isdigit((unsigned char)*text); text++) {
        if (number->denominator < finest_denominator) {
            number->fraction = number->fraction * 10 + (uint64_t)(*text - '0');
            number->denominator *= 10;
        }
    }
    return skip_blanks(text);
}

static bool scale_decimal(decimal_t number, uint64_t scale, uint64_t most, uint64_t *result)
{
    if (number.whole > most / scale)
        return false;
    *result = number.whole * scale + scale / number.denominator * number.fraction +
              scale % number.denominator * number.fraction / number.denominator;
    return *result <= most;
}

/* Takes "k", "kb", "ki" or "kib", and so on, off the text. */
static uint64_t take_size_unit(const char **text)
{
    uint64_t scale = 1;
    for (size_t i = 0; size_units[i].scale > 1 && scale == 1; i++) {
        if (toupper((unsigned char)**text) == size_units[i].name[0]) {
            scale = size_units[i].scale;
            *text += 1 + (tolower((unsigned char)(*text)[1]) == 'i');
        }
    }
    *text += tolower((unsigned char)**text) == 'b';
    return scale;
}

bool conf_parse_size(const char *text, uint64_t *bytes)
{
    decimal_t number;
    text = take_decimal(skip_blanks(text), &number);
    if (!text)
        return false;
    uint64_t scale = take_size_unit(&text);
    if (*skip_blanks(text) || (scale == 1 && number.denominator > 1))
        return false;
    return scale_decimal(number, scale, CONF_MAX_SIZE, bytes);
}

/* Returns 0 if no unit is there. */
static uint64_t take_duration_unit(const char **text)
{
    for (size_t i = 0; i < CONF_COUNT_OF(duration_units); i++) {
        size_t size = strlen(duration_units[i].name);
        if (strncasecmp(*text, duration_units[i].name, size) == 0 && !isalpha((unsigned char)(*text)[size])) {
            *text = skip_blanks(*text + size);
            return duration_units[i].scale;
        }
    }
    return 0;
}

bool conf_parse_duration(const char *text, int64_t *nanoseconds)
{
    uint64_t total = 0;
    text = skip_blanks(text);
    if (conf_made_of(text, "0"))
        text = "0s";
    do {
        decimal_t number;
        uint64_t part;
        text = take_decimal(text, &number);
        uint64_t scale = text ? take_duration_unit(&text) : 0;
        if (!scale || !scale_decimal(number, scale, (uint64_t)CONF_MAX_DURATION - total, &part))
            return false;
        total += part;
    } while (*text);
    *nanoseconds = (int64_t)total;
    return true;
}

const char *conf_format_size(uint64_t bytes, char out[CONF_UNIT_TEXT_SIZE])
{
    const unit_t *unit = size_units;
    while (unit->scale > 1 && bytes < unit->scale)
        unit++;
    size_t size = (size_t)snprintf(out, CONF_UNIT_TEXT_SIZE, "%.2f", (double)bytes / (double)unit->scale);
    while (out[size - 1] == '0')
        size--;
    size -= out[size - 1] == '.';
    snprintf(out + size, CONF_UNIT_TEXT_SIZE - size, "%s", unit->name);
    return out;
}

const char *conf_format_duration(int64_t nanoseconds, char out[CONF_UNIT_TEXT_SIZE])
{
    const unit_t *unit = duration_units;
    while (unit->scale > CONF_MILLISECOND && nanoseconds % (int64_t)unit->scale)
        unit++;
    snprintf(out, CONF_UNIT_TEXT_SIZE, "%" PRId64 "%s", nanoseconds / (int64_t)unit->scale,
             nanoseconds ? unit->name : "s");
    return out;
}
