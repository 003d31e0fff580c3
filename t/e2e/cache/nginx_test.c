/* In front of a real web server, with real tools as clients. */
#include <unistd.h>

#include "t/e2e/cache/steps.h"

static void start_before_nginx(rig_t *rig, const char *directives)
{
    int port = rig_port();
    nginx_start(rig, port, directives);
    crema_start(rig, "origins: {app: {servers: [\"http://127.0.0.1:%d\"]}}", port);
}

static void download_and_compare(rig_t *rig, const char *name, const char *outcome)
{
    process_t *curl = process_run(rig, "curl", "-qsS", "--noproxy", "*", "--compressed", "-D", "-", "-o", "copy",
                                  crema_url(rig->crema, formatted("/%s", name)));
    assert_int_equal(curl->status, 0);
    assert_contains(process_output(curl), outcome);
    assert_int_equal(process_run(rig, "cmp", name, "copy")->status, 0);
    unlink(rig_path(rig, "copy"));
}

static void bodies_up_to_100_megabytes_are_exact(rig_t *rig)
{
    static const size_t sizes[] = {0, 1, KIB, 4 * KIB - 1, 16 * KIB, 64 * KIB + 1, MIB, 10 * MIB + 7, 100 * MIB};
    start_before_nginx(rig, "expires 1h;");
    for_each (size, sizes) {
        const char *name = formatted("file-%zu", *size);
        rig_write(rig, name, pattern(0, *size));
        download_and_compare(rig, name, "crema; fwd=uri-miss");
        download_and_compare(rig, name, "crema; hit");
    }
}

static void compressed_and_plain_variants_are_exact(rig_t *rig)
{
    start_before_nginx(rig, "expires 1h; gzip on; gzip_vary on; gzip_proxied any; gzip_types *;");
    rig_write(rig, "text", pattern(0, MIB));
    download_and_compare(rig, "text", "Content-Encoding: gzip");
    download_and_compare(rig, "text", "crema; hit");
    assert_pattern(get(rig, "/text"), 0, MIB);
}

static void validation_and_ranges_work_with_its_headers(rig_t *rig)
{
    start_before_nginx(rig, "expires 1h;");
    rig_write(rig, "file", pattern(0, 100 * KIB));
    assert_pattern(get(rig, "/file", "Range: bytes=1000-1999"), 1000, 1000);
    await_stored(rig, "/file");

    advance(rig, 61 * MINUTE);
    message_t *validated = get(rig, "/file");
    assert_cache_status(validated, "fwd=stale; fwd-status=304");
    assert_pattern(validated, 0, 100 * KIB);
}

static void wrk_gets_exact_bodies(rig_t *rig)
{
    static const char script[] = "expected = io.open('file'):read('*a')\n"
                                 "function response(status, headers, body)\n"
                                 "  if status ~= 200 or body ~= expected then os.exit(1) end\n"
                                 "end\n";
    start_before_nginx(rig, "expires 1h;");
    rig_write(rig, "file", pattern(0, 100 * KIB));
    rig_write(rig, "compare.lua", slice_of(script));
    assert_pattern(get(rig, "/file"), 0, 100 * KIB);

    process_t *wrk =
        process_run(rig, "wrk", "-t1", "-c16", "-d1s", "-s", "compare.lua", crema_url(rig->crema, "/file"));
    assert_int_equal(wrk->status, 0);
    assert_string_equal(process_errors(wrk), "");
    assert_lacks(process_output(wrk), "Socket errors");
    assert_true(stat_of(rig, "hits") > 0);
}

RIG_MAIN(TEST(bodies_up_to_100_megabytes_are_exact), TEST(compressed_and_plain_variants_are_exact),
         TEST(validation_and_ranges_work_with_its_headers), TEST(wrk_gets_exact_bodies))
