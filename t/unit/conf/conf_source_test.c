/* Files in other encodings, and files that are too much. */
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>

#include "conf/source.h"
#include "t/unit/conf/loading.h"

#define MARK "\xEF\xBB\xBF"
#define NAME "caf\xC3\xA9 \xE2\x82\xAC \xF0\x9F\x8D\xB5"
#define WINDOWS_FILE "origins:\r\n  app: {servers: http://a}\r\nroutes:\r\n  - origin: app\r\n    name: " NAME "\r\n"

static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
static char file[2 * CONF_MAX_FILE_SIZE];

static size_t encode(const char *text, const char *encoding)
{
    iconv_t converter = iconv_open(encoding, "UTF-8");
    char *in = (char *)text, *out = file;
    size_t in_left = strlen(text), out_left = sizeof(file);
    assert_int_equal(iconv(converter, &in, &in_left, &out, &out_left), 0);
    iconv_close(converter);
    return (size_t)(out - file);
}

static void encodings_change_nothing(void **state)
{
    (void)state;
    for (size_t i = 0; i < 2 * CONF_COUNT_OF(encodings); i++) {
        size_t size = encode(i % 2 ? MARK WINDOWS_FILE : WINDOWS_FILE, encodings[i / 2]);
        assert_string_equal(accepted_with(file, size, (conf_flags_t){0})->routes.items[0].name, NAME);
    }
}

static void encodings_move_no_place(void **state)
{
    (void)state;
    for (size_t i = 0; i < CONF_COUNT_OF(encodings); i++) {
        size_t size = encode(MARK "{x-\xC3\xA9: ${PATH}, treads: 1}", encodings[i]);
        assert_message(refused_with(file, size, (conf_flags_t){0}), "p.yaml:1:16: ", "\"threads\"");
        size = encode(WINDOWS_FILE "\r\ntreads: 1", encodings[i]);
        assert_message(refused_with(file, size, (conf_flags_t){0}), "p.yaml:7:1: ", "\"threads\"");
    }
}

static void broken_utf16_is_refused(void **state)
{
    (void)state;
    assert_message(refused_with("a\0\0\xD8"
                                "b\0",
                                6, (conf_flags_t){0}),
                   "p.yaml:1:2: ", "not valid Unicode");
    assert_message(refused_with("a\0b", 3, (conf_flags_t){0}), "p.yaml:1:2: ", "not valid Unicode");
}

static const char *repeated(const char *start, const char *part, size_t times)
{
    char *out = stpcpy(file, start);
    while (times--)
        out = stpcpy(out, part);
    return file;
}

static void huge_and_deep_files_are_refused(void **state)
{
    (void)state;
    assert_message(refused(repeated(MINIMAL, "#", CONF_MAX_FILE_SIZE)), "p.yaml:1:1: ", "larger than 8MiB");
    assert_message(refused(repeated("a: ", "[", 100000)), "p.yaml:1:36: ", "nested");
    assert_message(refused(repeated("", "- ", 100000)), "p.yaml:1:67: ", "nested");
    assert_message(refused(repeated("a: ", "x", 100000)), "p.yaml:1:4: ", "longer than");
    assert_message(refused(repeated("", "%TAG ! a\n", 1000)), "p.yaml:17:1: ", "directives");
}

static void an_alias_bomb_is_refused(void **state)
{
    (void)state;
    char *out = stpcpy(file, "x-0: &a0 [a, a]\n");
    for (int level = 1; level < 64; level++)
        out += sprintf(out, "x-%d: &a%d [*a%d, *a%d]\n", level, level, level - 1, level - 1);
    assert_message(refused(file), "p.yaml:18:", "aliases");
}

static void thousands_of_routes_load(void **state)
{
    (void)state;
    assert_int_equal(accepted(repeated(MINIMAL, "  - {origin: app, path: /a}\n", 5000))->routes.count, 5001);
}

static void unreadable_files_are_named(void **state)
{
    (void)state;
    conf_error_t error;
    assert_null(conf_load(&(conf_flags_t){.config = "absent.yaml"}, &error));
    assert_message(error.message, "absent.yaml: ", "No such file");
    assert_null(conf_load(&(conf_flags_t){.config = "."}, &error));
    assert_message(error.message, ".: ", "Is a directory");
    assert_null(conf_load(&(conf_flags_t){.config = "/dev/zero"}, &error));
    assert_message(error.message, "/dev/zero:1:1: ", "larger than");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(encodings_change_nothing),   cmocka_unit_test(encodings_move_no_place),
        cmocka_unit_test(broken_utf16_is_refused),    cmocka_unit_test(huge_and_deep_files_are_refused),
        cmocka_unit_test(an_alias_bomb_is_refused),   cmocka_unit_test(thousands_of_routes_load),
        cmocka_unit_test(unreadable_files_are_named),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
