/* One pass over the URL, with its escapes undone, so that a URL within a parameter is searched like the outer one. Only
 * a delimiter that is not escaped ends a secret: hiding too much does less harm than hiding too little. */
#include "proxy/report/redact.h"

#include <ctype.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"

enum { NAME_SIZE = 128, SHORTEST_JWT_HEADER = 16 };

/* A name is a secret's if it holds one of the first, or has one of the second as a word, as api-key and apiKey do. */
static const char *const secret_parts[] = {
    "token",  "secret", "passw",     "passphrase", "passcode", "signature", "credential", "session",   "sessid",
    "cookie", "apikey", "accesskey", "authoriz",   "authoris", "authent",   "oauth",      "assertion", "saml",
    "bearer", "jwt",    "hmac",      "nonce",      "csrf",     "xsrf",      "verifier",   "hdnt"};
static const char *const secret_words[] = {"key",  "sig", "sign", "auth", "code", "sid",
                                           "pass", "pwd", "pw",   "otp",  "pin",  "ticket"};

typedef struct {
    slice_t url;
    size_t at;     /* the next byte to read */
    size_t copied; /* how much of the URL `out` stands for */
    size_t exact_size;
    builder_t out;
    bool is_in_query;
    char name[NAME_SIZE]; /* the end of the name that is being read, in lower case, with a space between its words */
    size_t name_size;
    char last[2]; /* the characters before this one, the latest first */
} scan_t;

/* Undoes an escape, also one that has been escaped again, as in %253D. */
static char take_character(slice_t url, size_t *at)
{
    char c = url.data[(*at)++];
    while (c == '%' && url.size - *at >= 2 && text_hex_digit(url.data[*at]) >= 0 &&
           text_hex_digit(url.data[*at + 1]) >= 0) {
        c = (char)(text_hex_digit(url.data[*at]) * 16 + text_hex_digit(url.data[*at + 1]));
        *at += 2;
    }
    return c;
}

static bool is_one_of(char c, const char *set)
{
    return c && strchr(set, c);
}

static size_t find_any(const scan_t *scan, const char *stops)
{
    size_t end = scan->at;
    while (end < scan->url.size && !is_one_of(scan->url.data[end], stops))
        end++;
    return end;
}

/* Hides the bytes from `start` to `end`, and reads on from there. */
static void hide(scan_t *scan, size_t start, size_t end)
{
    if (start == end)
        return;
    builder_add(&scan->out, slice_after(slice_first(scan->url, start), scan->copied));
    builder_add(&scan->out, SLICE(REDACTED));
    scan->exact_size = MIN(scan->exact_size, start);
    scan->at = scan->copied = end;
}

/* A password may hold an escaped slash, so only one written like the slashes before the host ends the search. */
static void hide_user_information(scan_t *scan, bool is_escaped)
{
    size_t end = scan->at;
    for (size_t next = scan->at; next < scan->url.size;) {
        size_t place = next;
        char c = take_character(scan->url, &next);
        if (is_one_of(c, "/?#") && (is_escaped || next == place + 1))
            break;
        end = c == '@' ? place : end;
    }
    hide(scan, scan->at, end);
}

static bool names_a_secret(slice_t name)
{
    for (size_t i = 0; i < COUNT_OF(secret_parts) && name.size; i++)
        if (memmem(name.data, name.size, secret_parts[i], strlen(secret_parts[i])))
            return true;
    while (name.size) {
        slice_t word = slice_split(&name, ' ');
        for (size_t i = 0; i < COUNT_OF(secret_words); i++)
            if (slice_equal(word, slice_of(secret_words[i])))
                return true;
    }
    return false;
}

static void add_to_name(scan_t *scan, char c)
{
    if (scan->name_size + 2 > NAME_SIZE) {
        memmove(scan->name, scan->name + scan->name_size - NAME_SIZE / 2, NAME_SIZE / 2);
        scan->name_size = NAME_SIZE / 2;
    }
    bool is_letter = isalpha((unsigned char)c);
    if (!is_letter || (isupper((unsigned char)c) && islower((unsigned char)scan->last[0])))
        scan->name[scan->name_size++] = ' ';
    if (is_letter)
        scan->name[scan->name_size++] = text_lower(c);
}

/* A JSON Web Token begins with {" in base64, and has dots between its parts. */
static void hide_web_token(scan_t *scan, size_t start)
{
    slice_t rest = slice_after(scan->url, start);
    if (!slice_starts_with(rest, SLICE("eyJ")))
        return;
    size_t size = 0;
    while (size < rest.size && (isalnum((unsigned char)rest.data[size]) || is_one_of(rest.data[size], "-_.")))
        size++;
    const char *dot = memchr(rest.data, '.', size);
    if (dot && dot - rest.data >= SHORTEST_JWT_HEADER && memchr(dot + 1, '.', size - (size_t)(dot + 1 - rest.data)))
        hide(scan, start, start + size);
}

static void read_character(scan_t *scan)
{
    size_t start = scan->at;
    char c = take_character(scan->url, &scan->at);
    bool is_escaped = scan->at > start + 1;
    bool ends_name = c == '=' || (c == ':' && scan->last[0] == '"'); /* as in a query, or in JSON */
    scan->is_in_query |= is_one_of(c, "?#") && !is_escaped;
    if (ends_name && names_a_secret((slice_t){scan->name, scan->name_size}))
        hide(scan, scan->at, find_any(scan, scan->is_in_query ? "&" : "?"));
    else if (c == '/' && scan->last[0] == '/' && scan->last[1] == ':')
        hide_user_information(scan, is_escaped);
    else if (c == 'e' && !isalnum((unsigned char)scan->last[0]) && !is_one_of(scan->last[0], "-_."))
        hide_web_token(scan, start);

    if (is_one_of(c, "/?#&;=,:"))
        scan->name_size = 0;
    else
        add_to_name(scan, c);
    scan->last[1] = scan->last[0];
    scan->last[0] = c;
}

redacted_t redact_url(slice_t url, arena_t *arena)
{
    scan_t scan = {.url = url, .exact_size = url.size, .out.arena = arena};
    hide_user_information(&scan, false); /* of a lone host, as in CONNECT */
    while (scan.at < url.size)
        read_character(&scan);
    if (scan.copied == 0)
        return (redacted_t){url, url.size};
    builder_add(&scan.out, slice_after(url, scan.copied));
    return (redacted_t){builder_slice(&scan.out), scan.exact_size};
}
