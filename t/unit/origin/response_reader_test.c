#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "t/unit/origin/transcript.h"
#include "t/unit/unit.h"

#define OK "HTTP/1.1 200 OK\r\n"
#define CHUNKED OK "Transfer-Encoding: chunked\r\n\r\n"
#define DEFLATE_HI "\xcb\xc8\x04\x00"
#define GZIP_HI "\x1f\x8b\x08\0\0\0\0\0\0\x03" DEFLATE_HI "\xac\x2a\x93\xd8\x02\0\0\0"

static const response_reader_t usual = {.head_limit = 256 * 1024};

/* However the bytes are split. */
static void assert_reads_as(const response_reader_t *settings, slice_t input, const char *expected)
{
    const size_t piece_sizes[] = {SIZE_MAX, 1, 2, 7, 19};
    for (size_t i = 0; i < COUNT_OF(piece_sizes); i++) {
        buffer_t text = transcript_of(settings, input, piece_sizes[i]);
        assert_slice(buffer_slice(&text), expected);
        buffer_free(&text);
    }
}

static void assert_reads(const char *input, const char *expected)
{
    assert_reads_as(&usual, slice_of(input), expected);
}

static void assert_refused(const char *start, const char *middle, const char *end)
{
    buffer_t input = {0};
    buffer_printf(&input, "%s%s%s", start, middle, end);
    assert_reads_as(&usual, buffer_slice(&input), "[malformed]");
    buffer_free(&input);
}

static void body_ends_where_its_framing_says(void **state)
{
    (void)state;
    assert_reads(OK "Content-Length: 2\r\n\r\nhi there", "[200 2]hi[end][keep]");
    assert_reads(OK "content-length:  02 , 2\r\nContent-Length: 2\r\n\r\nhi", "[200 2]hi[end][keep]");
    assert_reads(OK "Content-Length: 0\r\n\r\n", "[200 0][end][keep]");
    assert_reads(CHUNKED "1;a=b\r\nh\r\n1\r\ni\r\n0\r\nSum: 1\r\nSet-Cookie: a\r\n\r\n", "[200]hi[end]Sum=1;[keep]");
    assert_reads(CHUNKED "1\r\nhi\r\n", "[200]h[malformed]");
    assert_reads(OK "\r\nuntil close", "[200]until close");
    assert_reads(OK "Transfer-Encoding: unknown\r\n\r\n0\r\n\r\n", "[200]0\r\n\r\n");
}

static void some_responses_have_no_body_whatever_they_say(void **state)
{
    (void)state;
    response_reader_t for_head = {.head_limit = 100, .answers_head = true};
    assert_reads_as(&for_head, SLICE(OK "Content-Length: 5\r\n\r\n"), "[200 5][end][keep]");
    assert_reads_as(&for_head, SLICE(CHUNKED), "[200][end][keep]");
    assert_reads("HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\n\r\n", "[304 5][end][keep]");
    assert_reads("HTTP/1.1 204 No Content\r\n\r\n", "[204][end][keep]");
    assert_reads("HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\nhello", "[204 5][end]");
}

static void connection_persists_as_the_version_and_connection_say(void **state)
{
    (void)state;
    assert_reads("HTTP/1.0 204 \r\n\r\n", "[204][end]");
    assert_reads("HTTP/1.0 204 \r\nConnection: Keep-Alive\r\n\r\n", "[204][end][keep]");
    assert_reads("HTTP/1.1 204 \r\nConnection: keep-alive\r\nConnection: a, CLOSE\r\n\r\n", "[204][end]");
}

static void hop_by_hop_fields_are_removed(void **state)
{
    (void)state;
    assert_reads(OK "A: 1\r\nConnection: a, keep-alive\r\nKeep-Alive: timeout=5\r\nUpgrade: h2\r\nB:\t2 \r\nC:\r\n\r\n",
                 "[200]B=2;C=;");
    assert_reads(OK "Connection: content-length\r\nContent-Length: 1\r\n\r\nab", "[200 1]a[end][keep]");
}

static void ambiguous_framing_is_refused(void **state)
{
    (void)state;
    const char *fields[] = {
        "Content-Length: 1\r\nContent-Length: 2",
        "Content-Length: 1, 2",
        "Content-Length: 1,",
        "Content-Length:",
        "Content-Length: +1",
        "Content-Length: -1",
        "Content-Length: 0x1",
        "Content-Length: 1 1",
        "Content-Length: 18446744073709551615",
        "Content-Length: 99999999999999999999999",
        "Content-Length: 1\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding: unknown\r\nContent-Length: 1",
        "Transfer-Encoding: unknown, chunked",
        "Transfer-Encoding: br",
        "Transfer-Encoding: x-compress, chunked",
        "Transfer-Encoding: gzip, gzip, chunked",
        "Transfer-Encoding: \"chunked\"",
        "Transfer-Encoding: xchunked",
        "Transfer-Encoding : chunked",
        "Transfer-Encoding:\r\n chunked",
        "Transfer-Encoding: chunked\x0b",
        "Content-Length\t: 1",
        "Content-Length: 1\r\n 0",
        " Content-Length: 1",
        "A: 1\r\n Content-Length: 1",
        "A: 1\rTransfer-Encoding: chunked",
        "Transfer-Encoding: chunked, gzip",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding:",
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        assert_refused(OK, fields[i], "\r\n\r\n");
    assert_refused("HTTP/1.0 200 OK\r\n", "Transfer-Encoding: chunked", "\r\n\r\n");
}

static void invalid_fields_are_refused(void **state)
{
    (void)state;
    const char *fields[] = {"A B: 1", ": 1", "A", "\xe9: 1", " Cache-Control: private", "A: 1\rVary: Cookie"};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        assert_refused(OK, fields[i], "\r\n\r\n");
    for (int c = 1; c <= UINT8_MAX; c++)
        if (c != ':' && !text_is_token_char((char)c))
            assert_refused(OK "A", (const char[]){(char)c, '\0'}, "B: 1\r\n\r\n");
    assert_reads_as(&usual, SLICE(OK "A: 1\0002\r\n\r\n"), "[malformed]");
}

static void sloppy_fields_are_mended(void **state)
{
    (void)state;
    assert_reads(OK "A : 1\r\nB\t :2\r\nContent-Length: 2\r\n\r\nhi", "[200 2]A=1;B=2;hi[end][keep]");
    assert_reads(OK "A: 1, \r\n\t 2,\n 3\r\nB:\r\n 4\r\n \r\n\r\n", "[200]A=1, 2, 3;B=4;");
    assert_reads(OK " stray\r\n\tA: 1\r\nB: 2\n\r\n", "[200]B=2;");
    assert_reads(OK "A: 1\r2\x01\x7f\xe9\r\r\n\n", "[200]A=1 2  \xe9;");
    assert_reads(CHUNKED "0\r\nSum : 1\r\n 2\r\n\r\n", "[200][end]Sum=1 2;[keep]");
}

static void assert_decodes(const char *coding, slice_t body, const char *expected)
{
    buffer_t input = {0};
    buffer_printf(&input, OK "Transfer-Encoding: %s, chunked\r\n\r\n%zx\r\n", coding, body.size);
    buffer_append(&input, body);
    buffer_append(&input, SLICE("\r\n0\r\n\r\n"));
    assert_reads_as(&usual, buffer_slice(&input), expected);
    buffer_free(&input);
}

static void transfer_codings_are_undone(void **state)
{
    (void)state;
    assert_decodes("gzip", SLICE(GZIP_HI), "[200]hi[end][keep]");
    assert_decodes("X-Gzip, identity", SLICE(GZIP_HI GZIP_HI), "[200]hihi[end][keep]");
    assert_decodes("deflate", SLICE("\x78\x9c" DEFLATE_HI "\x01\x3b\x00\xd2"), "[200]hi[end][keep]");
    assert_decodes("deflate", SLICE(DEFLATE_HI), "[200]hi[end][keep]");
    assert_decodes("identity", SLICE("hi"), "[200]hi[end][keep]");
    assert_reads("HTTP/1.1 304 \r\nTransfer-Encoding: br\r\n\r\n", "[304][end][keep]");
}

static void body_that_belies_its_coding_never_ends(void **state)
{
    (void)state;
    assert_decodes("gzip", SLICE("plain"), "[200][malformed]");
    assert_decodes("gzip", slice_first(SLICE(GZIP_HI), sizeof GZIP_HI - 2), "[200]hi[malformed]");
    assert_decodes("gzip", SLICE(GZIP_HI "more"), "[200]hi[malformed]");
    assert_decodes("deflate", SLICE(DEFLATE_HI DEFLATE_HI), "[200]hi[malformed]");
    assert_reads_as(&usual, SLICE(OK "Transfer-Encoding: unknown\r\n\r\n" GZIP_HI), "[200][malformed]");
}

static void status_lines_are_checked(void **state)
{
    (void)state;
    assert_reads("HTTP/1.1 999 Odd \xe9\r\n\r\n", "[999]");
    assert_reads("HTTP/1.1 200\r\n\r\n", "[200]");
    assert_reads("HTTP/1.1 200 OK\nA: 1\n\n", "[200]A=1;");
    assert_reads("\r\nHTTP/1.1  200\t O\x01K \r\n\r\n", "[200]");
    const char *lines[] = {"HTTP/1.1 099 Low", "HTTP/1.1 1000 High", "HTTP/1.1 20 OK",   "HTTP/1.1 2x0 OK",
                           "HTTP/1.1 200OK",   "HTTP/1.1",           "HTTP/2 200",       "HTTP/1.10 200 OK",
                           "http/1.1 200 OK",  "\r\n\r\n\r\n\r\n",   "HTTP/1.1 200 O\rK"};
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        assert_refused("", lines[i], "\r\n\r\n");
    assert_reads("SSH-2.0", "[malformed]");
}

static void switch_must_have_been_asked_for(void **state)
{
    (void)state;
    response_reader_t asking = {.head_limit = 100, .may_switch = true};
    slice_t response = SLICE("HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\nbytes");
    assert_reads_as(&asking, response, "[101]Upgrade=websocket;bytes");
    assert_reads_as(&usual, response, "[malformed]");
    assert_reads_as(&asking, SLICE("HTTP/1.1 101 Go\r\n\r\n"), "[malformed]");
}

static void head_may_fill_its_limit_and_no_more(void **state)
{
    (void)state;
    slice_t head = SLICE(OK "A: 1\r\n\r\n");
    assert_reads_as(&(response_reader_t){.head_limit = head.size}, head, "[200]A=1;");
    assert_reads_as(&(response_reader_t){.head_limit = head.size - 1}, head, "[malformed]");
}

/* A response with `count` of `line` between its `start` and an empty line. */
static void assert_reads_repeated(const char *start, const char *line, int count, const char *first, const char *each,
                                  const char *last)
{
    buffer_t input = {0}, expected = {0};
    buffer_printf(&input, "%s", start);
    buffer_printf(&expected, "%s", first);
    for (int i = 0; i < count; i++) {
        buffer_printf(&input, "%s", line);
        buffer_printf(&expected, "%s", each);
    }
    buffer_printf(&input, "\r\n");
    buffer_printf(&expected, "%s", last);
    assert_reads_as(&usual, buffer_slice(&input), buffer_slice(&expected).data);
    buffer_free(&input);
    buffer_free(&expected);
}

static void thousands_of_fields_are_fine(void **state)
{
    (void)state;
    for (int count = 62; count < 67; count++)
        assert_reads_repeated(OK, "A: 1\r\n", count, "[200]", "A=1;", "");
    assert_reads_repeated(OK, "A: 1\r\n", 5000, "[200]", "A=1;", "");
    assert_reads_repeated(OK, "Connection: a\r\n", 5000, "", "", "[malformed]");
}

static void interim_responses_are_bounded(void **state)
{
    (void)state;
    assert_reads("HTTP/1.1 103 Hints\r\nLink: a\r\nContent-Length: 9\r\n\r\n" OK "\r\nhi", "[103]Link=a;[200]hi");

    buffer_t endless = {0};
    for (int i = 0; i <= RESPONSE_MAX_INTERIMS; i++)
        buffer_append(&endless, SLICE("HTTP/1.1 100 \r\n\r\n"));
    buffer_t text = transcript_of(&usual, buffer_slice(&endless), SIZE_MAX);
    assert_slice(slice_after(buffer_slice(&text), RESPONSE_MAX_INTERIMS * strlen("[100]")), "[malformed]");
    buffer_free(&endless);
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(body_ends_where_its_framing_says),
        cmocka_unit_test(some_responses_have_no_body_whatever_they_say),
        cmocka_unit_test(connection_persists_as_the_version_and_connection_say),
        cmocka_unit_test(hop_by_hop_fields_are_removed),
        cmocka_unit_test(ambiguous_framing_is_refused),
        cmocka_unit_test(invalid_fields_are_refused),
        cmocka_unit_test(sloppy_fields_are_mended),
        cmocka_unit_test(transfer_codings_are_undone),
        cmocka_unit_test(body_that_belies_its_coding_never_ends),
        cmocka_unit_test(status_lines_are_checked),
        cmocka_unit_test(switch_must_have_been_asked_for),
        cmocka_unit_test(head_may_fill_its_limit_and_no_more),
        cmocka_unit_test(thousands_of_fields_are_fine),
        cmocka_unit_test(interim_responses_are_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
