#include "proxy/rules/date.h"

#include <time.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"

enum { ABBREVIATION_SIZE = 3, TM_FIRST_YEAR = 1900, CENTURY = 100, MOST_YEARS_AHEAD = 50 };

static const char *const weekdays[] = {"Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"};
static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

/* What follows the weekday in IMF-fixdate, RFC 850 and asctime. A small letter is one character of a part: `y` of the
 * year, `b` of the month's name, `d` of the day (`e` may be a space), and `h`, `m` and `s` of the time. */
static const struct {
    bool full_weekday;
    slice_t layout;
} formats[] = {
    {false, SLICE_INIT(", dd bbb yyyy hh:mm:ss GMT")},
    {true, SLICE_INIT(", dd-bbb-yy hh:mm:ss GMT")},
    {false, SLICE_INIT(" bbb ed hh:mm:ss yyyy")},
};

typedef struct {
    int year, month, day, hour, minute, second; /* January is 0 */
} civil_t;

static bool is_weekday(slice_t text, bool full)
{
    for (size_t i = 0; i < COUNT_OF(weekdays); i++)
        if (text_equal(text, full ? slice_of(weekdays[i]) : (slice_t){weekdays[i], ABBREVIATION_SIZE}))
            return true;
    return false;
}

static bool read_month(const char *name, int *month)
{
    for (*month = 0; *month < (int)COUNT_OF(months); ++*month)
        if (text_equal((slice_t){name, ABBREVIATION_SIZE}, (slice_t){months[*month], ABBREVIATION_SIZE}))
            return true;
    return false;
}

static int *number_for(char letter, civil_t *civil)
{
    switch (letter) {
    case 'y':
        return &civil->year;
    case 'd':
    case 'e':
        return &civil->day;
    case 'h':
        return &civil->hour;
    case 'm':
        return &civil->minute;
    case 's':
        return &civil->second;
    default:
        return NULL;
    }
}

static bool read_layout(const char *text, slice_t layout, civil_t *civil)
{
    *civil = (civil_t){0};
    for (size_t i = 0; i < layout.size; i++) {
        char letter = layout.data[i];
        int *number = number_for(letter, civil);
        if (letter == 'b') {
            if (!read_month(text + i, &civil->month))
                return false;
            i += ABBREVIATION_SIZE - 1;
        } else if (number && text_is_digit(text[i])) {
            *number = *number * 10 + (text[i] - '0');
        } else if (number ? letter != 'e' || text[i] != ' ' : text_lower(letter) != text_lower(text[i])) {
            return false;
        }
    }
    return true;
}

static int year_ending_in(int two_digits, nanos_t wall)
{
    time_t now = wall / SECOND;
    struct tm today;
    gmtime_r(&now, &today);
    int latest = today.tm_year + TM_FIRST_YEAR + MOST_YEARS_AHEAD;
    return latest - (latest - two_digits) % CENTURY;
}

static int64_t leap_years_before(int year)
{
    return (year + 3) / 4 - (year + 99) / 100 + (year + 399) / 400;
}

/* From the start of the year 0 to that of a month, which may be the thirteenth. */
static int64_t days_before(int year, int month)
{
    static const int in_common_year[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    return (int64_t)year * 365 + leap_years_before(year + (month > 1)) + in_common_year[month];
}

/* Not timegm, which takes a lock and accepts the 31st of February. */
static bool to_seconds(const civil_t *civil, int64_t *seconds)
{
    int64_t days = days_before(civil->year, civil->month) + civil->day - 1;
    if (civil->day == 0 || days >= days_before(civil->year, civil->month + 1) || civil->hour > 23 ||
        civil->minute > 59 || civil->second > 60)
        return false;
    *seconds = (((days - days_before(1970, 0)) * 24 + civil->hour) * 60 + civil->minute) * 60 + civil->second;
    return true;
}

bool date_parse(slice_t text, nanos_t wall, int64_t *seconds)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        slice_t layout = formats[i].layout;
        if (text.size <= layout.size)
            continue;
        slice_t weekday = slice_first(text, text.size - layout.size);
        civil_t civil;
        if (!is_weekday(weekday, formats[i].full_weekday) || !read_layout(text.data + weekday.size, layout, &civil))
            continue;
        if (formats[i].full_weekday)
            civil.year = year_ending_in(civil.year, wall);
        return to_seconds(&civil, seconds);
    }
    return false;
}

bool date_of_field(const fields_t *fields, field_id_t id, nanos_t wall, int64_t *seconds)
{
    return fields_count(fields, id) == 1 && date_parse(fields_value(fields, id), wall, seconds);
}

static char *put_two_digits(char *out, slice_t before, int number)
{
    out = slice_put(out, before);
    *out++ = (char)('0' + number / 10);
    *out++ = (char)('0' + number % 10);
    return out;
}

char *date_put(char *out, int64_t seconds)
{
    time_t time = seconds;
    struct tm parts;
    gmtime_r(&time, &parts);
    int year = parts.tm_year + TM_FIRST_YEAR;

    out = slice_put(out, (slice_t){weekdays[parts.tm_wday], ABBREVIATION_SIZE});
    out = put_two_digits(out, SLICE(", "), parts.tm_mday);
    *out++ = ' ';
    out = slice_put(out, slice_of(months[parts.tm_mon]));
    out = put_two_digits(out, SLICE(" "), year / CENTURY);
    out = put_two_digits(out, SLICE(""), year % CENTURY);
    out = put_two_digits(out, SLICE(" "), parts.tm_hour);
    out = put_two_digits(out, SLICE(":"), parts.tm_min);
    out = put_two_digits(out, SLICE(":"), parts.tm_sec);
    return slice_put(out, SLICE(" GMT"));
}
