/* The flags and the output of `crema simulate`, and how it reads text. */
#include <stdio.h>
#include <stdlib.h>

#include "proxy/base/memory.h"
#include "proxy/cli/trace.h"
#include "t/unit/policy/simulating.h"

#define LOG(request, rest) "192.0.2.1 - - [01/Aug/1995:00:00:01 -0400] \"" request "\" " rest
#define LRU "--trace - --memory 1k --policy lru --json"
/* What a, b, a and a make of it, where a has 100 bytes and b 200. */
#define RESULT "{\"policy\": \"lru\", \"memory\": 1024, \"hit_ratio\": 0.5, \"byte_hit_ratio\": 0.4}\n"

static void assert_clean(slice_t input)
{
    assert_int_equal(simulate(LRU, input), 0);
    assert_told("lines: 4 used, 0 skipped, 0 unreadable\n");
    assert_string_equal(simulated_output, RESULT);
}

static void untidy_traces_read_as_clean_ones(void **state)
{
    (void)state;
    assert_clean(SLICE("a 100\nb 200\na 100\na 100\n"));
    assert_clean(SLICE("\xef\xbb\xbf"
                       "a 100\r\n\r\n  b\t200 extra fields\r\na   100 \ra 100"));
}

static void wide_encodings_read_as_utf8_does(void **state)
{
    (void)state;
    /* These keys differ in their high bytes only, and their low byte is a line feed's. */
    static const uint16_t text[] = u"\ufeff1\u010a 100\r\n1\u020a 200\r\n1\u010a 100\r\n1\u010a 100";
    for (unsigned form = 0; form < 8; form++) {
        size_t width = form & 1 ? 4 : 2, size = 0;
        char bytes[4 * COUNT_OF(text)];
        for (const uint16_t *unit = text + (form & 2 ? 1 : 0); *unit; unit++)
            for (size_t i = 0; i < width; i++)
                bytes[size++] = (char)((uint32_t)*unit >> 8 * (form & 4 ? width - 1 - i : i));
        assert_clean((slice_t){bytes, size});
    }
}

static void access_logs_are_keyed_by_target(void **state)
{
    (void)state;
    assert_clean(SLICE(LOG("GET /a?q=\\\" HTTP/1.1", "200 100\n")                                 //
                       LOG("GET /a HTTP/1.1", "200 200 \"-\" \"agent [1] \\\" 404 5\" 0.003\r\n") //
                       LOG("GET /a?q=\\\" HTTP/2.0", "200 100 \"-\" \"-\"\n")                     //
                       LOG("GET /a?q=\\\"", "200 100\n")));
    assert_clean(
        SLICE("a.test:80 " LOG("GET / HTTP/1.1", "200 100\n") "b.test:80 " LOG("GET / HTTP/1.1", "200 200\n") //
              "a.test:80 " LOG("GET / HTTP/1.1", "200 100\n") "a.test:80 " LOG("GET / HTTP/1.1", "200 100")));
}

static void a_dash_is_a_size_of_nothing(void **state)
{
    (void)state;
    assert_int_equal(simulate(LRU, SLICE(LOG("GET / HTTP/1.0", "200 -\n") LOG("GET / HTTP/1.0", "200 0\n"))), 0);
    assert_told("warning: every size is 0 or a dash");
    assert_non_null(strstr(simulated_output, "\"hit_ratio\": 0.5, \"byte_hit_ratio\": 0}"));
}

static void other_methods_and_statuses_are_left_out_and_counted(void **state)
{
    (void)state;
    assert_int_equal(simulate(LRU, SLICE(LOG("GET /a HTTP/1.1", "200 100\n") LOG("GET /a HTTP/1.1", "304 -\n") //
                                         LOG("POST /a HTTP/1.1", "200 5\n") LOG("-", "400 0\n"))),
                     0);
    assert_non_null(strstr(simulated_output, "\"hit_ratio\": 0,"));
    assert_non_null(strstr(simulated_errors, "status 200: 3\n"));
}

static void unreadable_lines_are_reported_by_number(void **state)
{
    (void)state;
    assert_int_equal(simulate(LRU, SLICE("a title\na 100\nb 200\n\nc -5\na 100\n192.0.2.1 - - [01/A\na 100\n"
                                         "d 99999999999999999999\n")),
                     0);
    assert_string_equal(simulated_output, RESULT);
    assert_string_equal(
        simulated_errors,
        "crema simulate: standard input: cannot read line 1\n"
        "crema simulate: standard input: cannot read line 5\n"
        "crema simulate: standard input: cannot read line 7\n"
        "crema simulate: standard input: cannot read line 9\n"
        "crema simulate: standard input: lines that could not be read: 4\n"
        "crema simulate: standard input: read as \"KEY SIZE\" lines; lines: 4 used, 0 skipped, 4 unreadable\n");
}

static void a_line_past_the_limit_is_unreadable(void **state)
{
    (void)state;
    static char text[2 * TRACE_MAX_LINE];
    int size = snprintf(text, sizeof(text), "a 100\nb 200\nc %0*d\na 100\na 100", TRACE_MAX_LINE, 1);
    assert_int_equal(simulate(LRU, (slice_t){text, (size_t)size}), 0);
    assert_string_equal(simulated_output, RESULT);
    assert_non_null(strstr(simulated_errors, "line 3\n"));
}

static void an_object_may_change_its_size(void **state)
{
    (void)state;
    assert_int_equal(simulate(LRU, SLICE("a 100\nb 100\nb 1000\na 100\na 2000\n")), 0);
    assert_non_null(strstr(simulated_output, "\"hit_ratio\": 0.2,"));
}

static void the_table_has_a_row_for_each_policy(void **state)
{
    (void)state;
    assert_int_equal(simulate("--trace=- --memory 1,1MiB --policy lru,clock", SLICE("a 100\nb 200\na 100\na 100")), 0);
    assert_string_equal(simulated_output, "Hit ratio / byte hit ratio over 4 requests\n\n"
                                          "policy                            1B               1MiB\n"
                                          "lru                   0.00% /  0.00%    50.00% / 40.00%\n"
                                          "clock                 0.00% /  0.00%    50.00% / 40.00%\n");
}

static void a_disk_serves_what_the_memory_has_lost(void **state)
{
    (void)state;
    slice_t trace = SLICE("a 800\nb 800\na 800\na 800\nhuge 200000\nhuge 200000\n");
    assert_int_equal(simulate(LRU " --disk-size 256k", trace), 0);
    assert_string_equal(
        simulated_output,
        "{\"policy\": \"lru\", \"memory\": 1024, \"hit_ratio\": 0.333333, \"byte_hit_ratio\": 0.00396825, "
        "\"memory_hit_ratio\": 0.166667, \"memory_byte_hit_ratio\": 0.00198413, "
        "\"disk_hit_ratio\": 0.166667, \"disk_byte_hit_ratio\": 0.00198413, "
        "\"disk_size\": 262144, \"bytes_written\": 1600}\n");
    assert_int_equal(simulate("--trace - --memory 1k --policy lru --disk-size 256k,1m", trace), 0);
    assert_non_null(
        strstr(simulated_output, "1MiB    50.00% / 50.00%    16.67% /  0.20%    33.33% / 49.80%           0.2\n"));
    assert_fails(LRU " --disk-size 1m,100k", trace, 2, "--disk-size: 100k is too small; the least is 256KiB");
    assert_fails(LRU " --disk-size big", trace, 2, "--disk-size: \"big\" is not a size");
}

static void mistakes_name_their_cause(void **state)
{
    (void)state;
    slice_t trace = SLICE("a 1\n");
    assert_fails(LRU, SLICE("nothing\nto,read\n"), 1, "line 1 cannot be read: it is in none of the formats");
    assert_fails(LRU, SLICE("\x28\xb5\x2f\xfd 1\n"), 1, "pipe it through zstdcat");
    assert_fails(LRU, SLICE("\n"), 1, "it is empty");
    assert_fails(LRU " --columns time,size", trace, 2, "--columns: name a key");
    assert_fails("--trace /nonexistent --memory 1", trace, 1, "cannot open /nonexistent");
    assert_fails("--trace / --memory 1", trace, 1, "Is a directory");
    assert_fails("--trace -", trace, 2, "--memory");
    assert_fails("--trace - --memory", trace, 2, "--memory needs a value");
    assert_fails("--trace - --memory 1,0", trace, 2, "\"0\" is not a size");
    assert_fails("--trace - --memory 1 --policy lfu", trace, 2, "s3-fifo");
    assert_fails("--trace - --memory 1 --optimize speed", trace, 2, "balanced");
    assert_fails("--trace - --memory 1 --fast", trace, 2, "--fast is not a flag");
    assert_fails("--memory 1 trace.txt", trace, 2, "\"trace.txt\" follows no flag");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(untidy_traces_read_as_clean_ones),
        cmocka_unit_test(wide_encodings_read_as_utf8_does),
        cmocka_unit_test(access_logs_are_keyed_by_target),
        cmocka_unit_test(a_dash_is_a_size_of_nothing),
        cmocka_unit_test(other_methods_and_statuses_are_left_out_and_counted),
        cmocka_unit_test(unreadable_lines_are_reported_by_number),
        cmocka_unit_test(a_line_past_the_limit_is_unreadable),
        cmocka_unit_test(an_object_may_change_its_size),
        cmocka_unit_test(the_table_has_a_row_for_each_policy),
        cmocka_unit_test(a_disk_serves_what_the_memory_has_lost),
        cmocka_unit_test(mistakes_name_their_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
