/* Every format that `crema simulate` reads gives the true hit ratio, and what it cannot read is refused. */
#include <stdio.h>
#include <zlib.h>

#include "proxy/base/buffer.h"
#include "proxy/base/memory.h"
#include "t/unit/policy/simulating.h"

#define LRU "--trace - --memory 1g --policy lru --json"
#define TIME "[20/Dec/2026:09:15:02 +0000]"
#define SYSLOG "Dec 20 09:15:02 lb1 "
#define COMBINED "192.0.2.1 - - " TIME " \"GET /$p HTTP/1.1\" 200 $s \"http://from.test/\" \"curl/8\""
#define COMBINED_BY_KEY "192.0.2.1 - - " TIME " \"GET /$k HTTP/1.1\" 200 $s"
#define HAPROXY(status_and_size)                                                                       \
    SYSLOG "haproxy[7]: 192.0.2.1:4$t [20/Dec/2026:09:15:02.655] in web/a 1/0/3/9/13 " status_and_size \
           " - - ---- 1/1/1/1/0 0/0 "
#define CLOUDFRONT "#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem sc-status cs(User-Agent) "

/* Ten rounds over twenty objects, so nine requests in ten hit. */
enum { OBJECTS = 20, REQUESTS = 200 };
#define TRUE_RATIOS "\"hit_ratio\": 0.9, \"byte_hit_ratio\": 0.9}"

typedef struct {
    /* In `line`, $k is an object's number, or $h and $p are its host and its path, which it shares with another. $s is
     * its size, and $t the request's number. */
    const char *line, *told, *header;
} sample_t;

static buffer_t file;

static int free_file(void **state)
{
    (void)state;
    buffer_free(&file);
    return 0;
}

static void append_lines(const char *line, int count)
{
    for (int request = 0; request < count; request++) {
        int object = request * 7 % OBJECTS;
        for (const char *c = line; *c; c++) {
            if (*c != '$')
                buffer_append(&file, (slice_t){c, 1});
            else if (*++c == 'h')
                buffer_append(&file, object % 2 ? SLICE("a.test") : SLICE("b.test"));
            else if (*c == 't')
                buffer_printf(&file, "%03d", request);
            else
                buffer_printf(&file, "%d", *c == 's' ? 1000 + 10 * object : *c == 'p' ? object / 2 : object);
        }
        buffer_append(&file, SLICE("\n"));
    }
}

static slice_t write_file(sample_t sample)
{
    buffer_free(&file);
    buffer_append(&file, slice_of(sample.header ? sample.header : ""));
    append_lines(sample.line, REQUESTS);
    return buffer_slice(&file);
}

static void assert_true_ratios(const char *flags, slice_t input)
{
    if (simulate(flags, input) != 0 || !strstr(simulated_output, TRUE_RATIOS))
        fail_msg("%.300s\ngave %s%s", input.data, simulated_output, simulated_errors);
    assert_told("200 used");
}

static void assert_read(const sample_t *samples)
{
    for (; samples->line; samples++) {
        assert_true_ratios(LRU, write_file(*samples));
        assert_told(samples->told);
    }
}

static void common_logs_are_read_with_the_host_wherever_it_is(void **state)
{
    (void)state;
    assert_read((const sample_t[]){
        {COMBINED_BY_KEY " \"from$t.test\" \"bot$t.test\" miss private 0.1 0.1", "Combined log; lines", NULL},
        {COMBINED_BY_KEY " \"-\" \"-\" \"198.51.100.$t\" 10.0.0.$t:80", "Combined log; lines", NULL},
        {"10.0.0.$t, " COMBINED_BY_KEY, "Combined log; lines", NULL},
        {"c$t.test - Jo Doe " TIME " \"GET /$k HTTP/1.1\" \"200\" $s", "Combined log; lines", NULL},
        {SYSLOG "nginx[$t]: " COMBINED_BY_KEY, "Combined log; lines", NULL},
        {"192.0.2.1 2026-12-20T09:15:02Z \"GET /$k HTTP/1.1\" 200 $s", "Combined log; lines", NULL},
        {"192.0.2.1 - - " TIME " \"GET http://$h/$p HTTP/1.1\" 200 $s", "Combined", NULL},
        {"$h:443 " COMBINED, "each host apart", NULL},
        {"$h " COMBINED, "each host apart", NULL},
        {SYSLOG "apache2[$t]: $h:80 " COMBINED, "each host apart", NULL},
        {"<190>1 2026-12-20T09:15:02Z web nginx - - [meta n=\"$t\"] $h " COMBINED, "each host apart", NULL},
        {"192.0.2.1 $h - " TIME " \"GET /$p HTTP/1.1\" 200 $s", "each host apart", NULL},
        {"192.0.2.1 - - " TIME " \"$h\" \"GET /$p HTTP/1.1\" 200 $s", "each host apart", NULL},
        {COMBINED " \"-\" \"$h\"", "each host apart", NULL},
        {COMBINED " rt=0.1 host=\"$h\"", "each host apart", NULL},
        {0},
    });
}

static void logs_of_proxies_are_read(void **state)
{
    (void)state;
    assert_read((const sample_t[]){
        {HAPROXY("200 $s") "\"GET /$k HTTP/1.1\"", "1 skipped", SYSLOG "haproxy[7]: Proxy in started.\n"},
        {HAPROXY("200 $s") "{curl/8|$h} {} \"GET /$p HTTP/1.1\"", "HAProxy", NULL},
        {HAPROXY("200 $s") "\"GET https://$h/$p HTTP/2.0\"", "1 skipped", HAPROXY("-1 0") "\"<BADREQ>\"\n"},
        {HAPROXY("200 $s") "\"GET /$p HTTP/1.1\" 0/0/0/0/0 $h/TLSv1.3/TLS_AES_128_GCM_SHA256", "HAProxy", NULL},
        {"1797758$t.278     32 192.0.2.1 TCP_MEM_HIT/200 $s GET http://$h/$p - HIER_NONE/- text/css", "Squid", NULL},
        {"1797758$t.278 32 192.0.2.1 TCP_MISS/200 $s GET http://$h/$p? - HIER_NONE/- -", "strip_query_terms", NULL},
        {"h2 2026-12-20T09:15:02.1Z app/lb/5 192.0.2.1:2$t 10.0.0.1:80 0.000 0.001 -1 200 - $t $s "
         "\"GET https://$h:443/$p HTTP/2.0\" \"curl/8\" - - arn:x \"Root=1\"",
         "ALB", NULL},
        {"[2026-12-20T09:15:02.1Z] \"GET /$p HTTP/2\" 200 - 0 $s 2 1 \"-\" \"curl/8\" \"id$t\" \"$h\" \"10.0.0.1:80\"",
         "Envoy", NULL},
        {"[2026-12-20T09:15:02.1Z] \"GET /$p HTTP/2\" 200 - via_upstream - \"-\" 0 $s 2 1 \"-\" \"-\" \"id\" \"$h\"",
         "Envoy", NULL},
        {"79a5 $h " TIME " 192.0.2.1 - 3E$t REST.GET.OBJECT $p \"GET /$p HTTP/1.1\" 200 - $s $s 7 6", "S3", NULL},
        {0},
    });
}

static void json_logs_are_read_by_the_names_of_their_fields(void **state)
{
    (void)state;
    assert_read((const sample_t[]){
        {"{\"client\":\"::1\",\"method\":\"GET\",\"host\":\"$h\",\"target\":\"/$p\",\"status\":200,\"bytes\":$s}",
         "the key in \"target\" and the size in \"bytes\"", "{\"target\":\"/\",\"bytes\":1,\"complete\":false}\n"},
        {"{\"request\":{\"method\":\"GET\",\"host\":\"$h\",\"uri\":\"/$p\",\"headers\":{\"Host\":[\"x\"]}},"
         "\"bytes_read\":0,\"size\":$s,\"status\":200}",
         "1 skipped", "{\"level\":\"info\",\"msg\":\"serving\"}\n"},
        {"{\"RequestHost\":\"$h\",\"RequestPath\":\"/$p\",\"RequestContentSize\":0,\"DownstreamStatus\":200,"
         "\"DownstreamContentSize\":$s}",
         "JSON", NULL},
        {"{\"httpRequest\":{\"requestUrl\":\"https://$h/$p\",\"status\":200,\"responseSize\":\"$s\"}}", "JSON", NULL},
        {SYSLOG "nginx: {\"request\":\"GET /$k HTTP/1.1\",\"uri\":\"/index.php\",\"status\":\"200\","
                "\"body_bytes_sent\":\"$s\",\"agent\":\"\\x22 \xff\",\"id\":99999999999999999999$t}",
         "JSON", NULL},
        {"{\"uri\":\"/\",\"args\":\"page=$k\",\"status\":200,\"size\":$s.0},", "JSON", NULL},
        {"{\"host\":\"10.0.0.$t\",\"path\":\"/$k\",\"code\":\"200\",\"size\":\"$s\"}", "\"size\"; lines", NULL},
        {"{\"log\":\"::1 - - " TIME " \\\"GET /$k HTTP/1.1\\\" 200 $s\\n\",\"stream\":\"stdout\"}", "Combined", NULL},
        {"{\"log\":\"{\\\"url\\\":\\\"/$k\\\",\\\"size\\\":$s}\\n\"}", "JSON", NULL},
        {0},
    });
}

static void tables_are_read_by_their_headers(void **state)
{
    (void)state;
    assert_read((const sample_t[]){
        {"2026-12-20\t09:15:02\t$s\tGET\td1.test\t/\t200\tan agent\tp=$p\t$h", "W3C",
         CLOUDFRONT "cs-uri-query x-host-header\n"},
        {"09:15:02 GET /$k - 200 0 $s", "W3C",
         "#Software: IIS\n#Fields: cs-uri-stem sc-status sc-bytes\n/ 404 0\n"
         "#Fields: time cs-method cs-uri-stem cs-uri-query sc-status sc-substatus sc-bytes\n"},
        {"$t,$h,\"/a,\"\"$p\"\"\",200,$s", "the key in \"URL\"", "Time,Host,URL,Status,Bytes\n,,,,\n"},
        {"$s;/$k;;", "1 unreadable", "Requests of last week\n\nSize (bytes);Path;;\n"},
        {"\tc$t.test\t-\t/$k\t200\t$s", "\"bytes\"; lines", "note\thost\tlogname\turl\tresponse\tbytes\n"},
        {"/$k,\"1,000\"", "named columns", "url,size\n"},
        {"$s $k 1$t", "named columns", "# size id time\n"},
        {0},
    });
}

static void traces_with_and_without_times_are_told_apart(void **state)
{
    (void)state;
    assert_read((const sample_t[]){
        {"$t $k $s", "\"TIME KEY SIZE\"", NULL},
        {"0 $k $s", "\"TIME KEY SIZE\"", NULL},
        {"1797758$t.5 $k $s 1", "\"TIME KEY SIZE\"", "# From a cache\n"},
        {"2026-12-20T09:15:02Z /$k $s", "\"TIME KEY SIZE\"", NULL},
        {"$t, $k, $s", "\"TIME KEY SIZE\"", NULL},
        {"$k $s $t", "\"KEY SIZE\"", NULL},
        {"$k $s 0", "\"KEY SIZE\"", NULL},
        {"#$k,x $s GET", "\"KEY SIZE\"", NULL},
        {"$k,$s", "\"KEY SIZE\"", NULL},
        {0},
    });
}

static void what_is_not_understood_is_refused_with_its_line(void **state)
{
    (void)state;
    static const sample_t samples[] = {
        {"$t 1000 $k", "ambiguous: from line 2", "\n"},
        {"1797758$t $k", "ambiguous", NULL},
        {"/$k 1$t $s", "ambiguous", NULL},
        {"/$k 200 $s", "ambiguous", NULL},
        {"1797758$t /$k 200 $s", "ambiguous", NULL},
        {"2026-12-20 09:15:02 $k $s", "ambiguous", NULL},
        {SYSLOG "app: /$k $s", "line 1 cannot be read: it is in none of the formats", NULL},
        {SYSLOG "haproxy[7]: /$k $s", "line 1 is from HAProxy, but not as `option httplog`", NULL},
        {HAPROXY("200 +$s") "\"GET /$k HTTP/1.1\"", "logasap", NULL},
        {"GET /$k 200", "size in bytes in its header, line 1; have the server log",
         "#Fields: cs-method cs-uri sc-status\n"},
        {"$t,200,$s", "no column for the URL or the key", "id,status,size\n"},
        {"/$k,1,$s", "line 2 cannot be read: it has more cells", "url,size\n"},
        {"/$k,$s.5", "line 2 cannot be read: its size is not a whole number", "url,size\n"},
        {"{\"url\":\"/$k\",\"status\":200}", "line 1 cannot be read: it has no size", NULL},
        {"{\"url\":\"/$k\",\"size\":NaN}", "line 1 cannot be read: it is not one whole JSON object", NULL},
        {"[{\"url\":\"/$k\",\"size\":$s}]", "jq -c", NULL},
        {"{\n  \"url\": \"/$k\",\n  \"size\": $s\n}", "jq -c", NULL},
        {COMBINED "\n" COMBINED "\nsomething else",
         "too many lines that cannot be read, 200 of 600; the first is line 3", NULL},
        {"\x1f\x8b\x08", "turns into gzip at line 2", "a 1\n"},
    };
    for (size_t i = 0; i < COUNT_OF(samples); i++)
        assert_fails(LRU, write_file(samples[i]), 1, samples[i].told);
}

static void columns_can_be_named(void **state)
{
    (void)state;
    assert_true_ratios(LRU " --columns time,size,-,key", write_file((sample_t){.line = "$t $s 7 $k more"}));
    assert_true_ratios(LRU " --columns url,status,size",
                       write_file((sample_t){"/$k;200;$s", "", "Seite;Code;Menge\n"}));
}

static void a_log_may_change_its_format(void **state)
{
    (void)state;
    append_lines(HAPROXY("200 $s") "\"GET /$k HTTP/1.1\"", REQUESTS / 2);
    append_lines(HAPROXY("200 $s") "\"GET https://a.test/$k HTTP/2.0\"", REQUESTS / 5);
    append_lines("{\"host\":\"A.test:443\",\"url\":\"/$k\",\"size\":$s}", REQUESTS * 3 / 10);
    assert_true_ratios(LRU, buffer_slice(&file));
    assert_told("HAProxy's HTTP log and a JSON log");
}

static void append_gzip(buffer_t *out, slice_t text)
{
    z_stream stream = {.next_in = (Bytef *)text.data, .avail_in = text.size, .avail_out = text.size};
    stream.next_out = (Bytef *)buffer_reserve(out, text.size);
    assert_int_equal(deflateInit2(&stream, 1, Z_DEFLATED, MAX_WBITS + 16, 8, Z_DEFAULT_STRATEGY), Z_OK);
    assert_int_equal(deflate(&stream, Z_FINISH), Z_STREAM_END);
    out->size += stream.total_out;
    deflateEnd(&stream);
}

static void gzip_is_read_whole_or_not_at_all(void **state)
{
    (void)state;
    char line[1000];
    snprintf(line, sizeof line, "$h %s %0700d", COMBINED, 0);
    slice_t text = write_file((sample_t){.line = line});
    buffer_t packed = {0};
    append_gzip(&packed, slice_first(text, 70001));
    append_gzip(&packed, slice_after(text, 70001));
    size_t size = packed.size;
    assert_true_ratios(LRU, buffer_slice(&packed));

    buffer_append(&packed, SLICE("\0\0\0"));
    assert_true_ratios(LRU, buffer_slice(&packed));
    buffer_append(&packed, SLICE("a 1\n"));
    assert_fails(LRU, buffer_slice(&packed), 1, "other data joined to it");
    for (size_t cut = size - 1; cut > 2; cut /= 3)
        assert_fails(LRU, slice_first(buffer_slice(&packed), cut), 1, "cut short");
    packed.block[size - 5] ^= 1;
    assert_fails(LRU, slice_first(buffer_slice(&packed), size), 1, "damaged gzip file (incorrect data check)");
    buffer_free(&packed);
}

#define FILE_TEST(name) cmocka_unit_test_teardown(name, free_file)

int main(void)
{
    const struct CMUnitTest tests[] = {
        FILE_TEST(common_logs_are_read_with_the_host_wherever_it_is),
        FILE_TEST(logs_of_proxies_are_read),
        FILE_TEST(json_logs_are_read_by_the_names_of_their_fields),
        FILE_TEST(tables_are_read_by_their_headers),
        FILE_TEST(traces_with_and_without_times_are_told_apart),
        FILE_TEST(what_is_not_understood_is_refused_with_its_line),
        FILE_TEST(columns_can_be_named),
        FILE_TEST(a_log_may_change_its_format),
        FILE_TEST(gzip_is_read_whole_or_not_at_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
