#include "proxy/base/text.h"

int text_hex_digit(char c)
{
    if (text_is_digit(c))
        return c - '0';
    c = text_lower(c);
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

int text_escaped_byte(slice_t text)
{
    int high = text.size >= 3 && text.data[0] == '%' ? text_hex_digit(text.data[1]) : -1;
    int low = high >= 0 ? text_hex_digit(text.data[2]) : -1;
    return low >= 0 ? high * 16 + low : -1;
}

bool text_is_token_char(char c)
{
    char lower = text_lower(c);
    return (lower >= 'a' && lower <= 'z') || text_is_digit(c) || (c != '\0' && strchr("!#$%&'*+-.^_`|~", c));
}

bool text_is_token(slice_t text)
{
    for (size_t i = 0; i < text.size; i++)
        if (!text_is_token_char(text.data[i]))
            return false;
    return text.size > 0;
}

bool text_equal(slice_t a, slice_t b)
{
    if (a.size != b.size)
        return false;
    if (slice_equal(a, b))
        return true;
    for (size_t i = 0; i < a.size; i++)
        if (a.data[i] != b.data[i] && text_lower(a.data[i]) != text_lower(b.data[i]))
            return false;
    return true;
}

bool text_starts_with(slice_t text, slice_t prefix)
{
    return text.size >= prefix.size && text_equal(slice_first(text, prefix.size), prefix);
}

slice_t text_trim(slice_t text)
{
    while (text.size && text_is_blank(text.data[0]))
        text = slice_after(text, 1);
    while (text.size && text_is_blank(text.data[text.size - 1]))
        text.size--;
    return text;
}

bool text_to_number(slice_t text, uint64_t *number)
{
    uint64_t value = 0;
    for (size_t i = 0; i < text.size; i++) {
        if (!text_is_digit(text.data[i]))
            return false;
        uint64_t digit = (uint64_t)(text.data[i] - '0');
        value = value > (UINT64_MAX - digit) / 10 ? UINT64_MAX : value * 10 + digit;
    }
    *number = value;
    return text.size > 0;
}

char *text_put_number(char *out, uint64_t number)
{
    char *end = out + 1;
    for (uint64_t rest = number; rest >= 10; rest /= 10)
        end++;
    for (char *digit = end; digit != out; number /= 10)
        *--digit = (char)('0' + number % 10);
    return end;
}
