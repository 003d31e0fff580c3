/* What the commands that ask a running crema do without one: their usage, their addresses, and the text they print. */
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "proxy/base/memory.h"
#include "proxy/cli/remote/command.h"
#include "proxy/cli/remote/remote.h"
#include "t/unit/unit.h"

static void bad_usage_names_its_cause(void **state)
{
    (void)state;
    static const struct {
        const char *words[6], *error;
    } cases[] = {
        {{"top", "--by", "size"}, "crema top: --by: \"size\" is unknown; use misses"},
        {{"top", "--limit"}, "--limit needs a value"},
        {{"top", "--limit", "--json"}, "--limit needs a value"},
        {{"top", "--by=hits", "--by=bytes"}, "--by is given twice"},
        {{"top", "-c", "a", "--config", "b"}, "--config is given twice"},
        {{"top", "--json=yes"}, "--json takes no value"},
        {{"tail", "miss"}, "unexpected argument \"miss\""},
        {{"tail", "--stats", "5xx"}, "did you mean \"--status\"?"},
        {{"tail", "--admin", "https://cache:8081"}, "is not an address"},
        {{"tail", "--admin", "cache"}, "is not an address"},
        {{"tail", "--admin", "a\r\nb:1"}, "is not an address"},
        {{"advice", "--admin", "0"}, "port 0"},
        {{"advice", "-c", "/no/such.yaml"}, "/no/such.yaml: cannot read the file"},
        {{"advice", "--token-file", "/dev/null"}, "/dev/null must hold a token"},
        {{"explain"}, "give one URL"},
        {{"explain", "http://a/", "--", "--json"}, "give one URL"},
        {{"purge", "--soft"}, "there is nothing to purge"},
        {{"purge", "--host", "example.com/blog"}, "is not a host"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int count = 0, errors = memfd_create("errors", 0), saved = dup(STDERR_FILENO);
        while (cases[i].words[count])
            count++;
        dup2(errors, STDERR_FILENO);
        int status = remote_main(count, (char **)cases[i].words);
        dup2(saved, STDERR_FILENO);
        char text[500] = "";
        assert_true(pread(errors, text, sizeof text - 1, 0) > 0);
        if (status != STATUS_USAGE || !strstr(text, cases[i].error))
            fail_msg("%d and %s, not %s", status, text, cases[i].error);
        close(errors);
        close(saved);
    }
}

static void addresses_are_read_as_people_write_them(void **state)
{
    (void)state;
    static const char *const cases[][2] = {{"9000", "127.0.0.1:9000"},
                                           {":9000", "127.0.0.1:9000"},
                                           {"[::]:9000", "[::1]:9000"},
                                           {"http://localhost:9000/", "127.0.0.1:9000"},
                                           {"127.0.0.2:80", "127.0.0.2:80"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        admin_client_t client = {0};
        assert_int_equal(client_set_address(&client, cases[i][0]), STATUS_SUCCESS);
        assert_string_equal(client.address, cases[i][1]);
        client_free(&client);
    }
}

static void text_cannot_steer_a_terminal(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"/caf\xc3\xa9/\xf0\x9f\x98\x80", "/caf\xc3\xa9/\xf0\x9f\x98\x80"},
        {"\033[2J\r\n\a\x7f", "%1B[2J%0D%0A%07%7F"},
        {"\xc2\x9b|\x9b|\xc0\x9b|\xe2\x80", "%C2%9B|%9B|%C0%9B|%E2%80"},
        {"\xe2\x80\xae|\xe2\x80\xac|\xe2\x81\xa6|\xe2\x81\xa9|\xd8\x9c",
         "%E2%80%AE|%E2%80%AC|%E2%81%A6|%E2%81%A9|%D8%9C"},
    };
    arena_t arena = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_string_equal(printable(slice_of(cases[i][0]), &arena), cases[i][1]);
    assert_string_equal(printable((slice_t){"a\0b", 3}, &arena), "a%00b");
    assert_string_equal(printable_ascii(SLICE("caf\xc3\xa9"), &arena), "caf%C3%A9");
    arena_free(&arena);
}

static void json_is_made_safe_and_means_the_same(void **state)
{
    (void)state;
    const char *sent = "{\r\n\t\"a\": \"\xc3\xa9\x7f\xc2\x9b\xe2\x80\x8f\xf3\xa0\x81\x81\\u001b\"}\n";
    output_t output = {0};
    output_json(&output, slice_of(sent));
    slice_t shown = buffer_slice(&output.text);
    assert_slice(shown, "{\n\"a\": \"\xc3\xa9\\u007F\\u009B\\u200F\\uDB40\\uDC41\\u001b\"}\n");
    json_t *before = json_loads(sent, 0, NULL), *after = json_loadb(shown.data, shown.size, 0, NULL);
    assert_true(json_equal(before, after));
    json_decref(before);
    json_decref(after);
    buffer_free(&output.text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_usage_names_its_cause),
        cmocka_unit_test(addresses_are_read_as_people_write_them),
        cmocka_unit_test(text_cannot_steer_a_terminal),
        cmocka_unit_test(json_is_made_safe_and_means_the_same),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
