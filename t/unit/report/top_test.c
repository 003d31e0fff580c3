/* What /top and /requests are made of: the heavy hitters' summary, the sampling of hits, and the hiding of secrets. */
#include <math.h>
#include <stdio.h>

#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/report/redact.h"
#include "proxy/report/top.h"
#include "t/unit/unit.h"

#define START (1000 * MINUTE)

static heavy_hitters_t summary;

static int reset(void **state)
{
    (void)state;
    memset(&summary, 0, sizeof summary);
    heavy_hitters_init(&summary);
    return 0;
}

/* A number, padded to a length that is a function of it. One in 64 is long, and some of those too long to keep. */
static slice_t name_of(uint64_t number)
{
    static char name[3000];
    size_t size = number % 64 == 63 ? 100 + number * 7 % 2900 : 24 + number % 80;
    memset(name, 'a' + (int)(number % 26), size);
    name[sprintf(name, "%ju", (uintmax_t)number)] = '/';
    return (slice_t){name, size};
}

static void add(uint64_t number, uint64_t weight, nanos_t now)
{
    heavy_hitters_add(&summary, XXH3_64bits(&number, sizeof number), name_of(number), weight, now);
}

typedef struct {
    uint64_t number, count;
} search_t;

static void look(void *context, slice_t name, bool is_cut, uint64_t count)
{
    search_t *search = context;
    uint64_t number = strtoull(name.data, NULL, 10);
    slice_t whole = name_of(number);
    assert_int_equal(is_cut, whole.size > HEAVY_NAME_SIZE);
    assert_true(slice_equal(name, slice_first(whole, MIN(whole.size, HEAVY_NAME_SIZE))));
    if (number == search->number)
        search->count += count;
}

/* Checks every leader's name on the way. */
static uint64_t count_of(uint64_t number, nanos_t now)
{
    search_t search = {number, 0};
    heavy_hitters_visit(&summary, now, look, &search);
    return search.count;
}

static void small_counts_outlast_a_flood_of_unique_names(void **state)
{
    (void)state;
    for (uint64_t number = 1; number <= 3; number++)
        for (uint64_t i = 0; i < 10 * number; i++)
            add(number, 1, START);
    for (uint64_t number = 1000; number < 21000; number++)
        add(number, 1, START);
    for (int i = 0; i < 5; i++)
        add(4, 1, START);

    for (uint64_t number = 1; number <= 3; number++)
        assert_int_equal(count_of(number, START), 10 * number);
    assert_int_equal(count_of(4, START), 5);
}

static void a_name_with_one_request_in_500_rises_out_of_a_flood(void **state)
{
    (void)state;
    for (uint64_t number = 1000; number < 31000; number++)
        add(number % 500 == 499 ? 7 : number, 1, START);
    assert_in_range(count_of(7, START), 55, 60);
}

static void skewed_weights_are_never_overcounted_and_the_heaviest_barely_undercounted(void **state)
{
    (void)state;
    static uint64_t truth[200];
    uint64_t seed = 1;
    for (int i = 0; i < 60000; i++) {
        uint64_t number = (uint64_t)pow(1e6, (double)random_below(&seed, 1 << 30) / (1 << 30)); /* Zipf's law */
        uint64_t weight = 1 + random_below(&seed, 1000);
        add(number, weight, START + i * MILLISECOND);
        if (number < COUNT_OF(truth))
            truth[number] += weight;
    }
    for (uint64_t number = 1; number < COUNT_OF(truth); number++)
        assert_in_range(count_of(number, START + MINUTE), number <= 20 ? truth[number] * 97 / 100 : 0, truth[number]);
}

static void counts_leave_the_window_step_by_step(void **state)
{
    (void)state;
    add(1, 100, START);
    add(1, 20, START + 2 * HEAVY_STEP);
    assert_int_equal(count_of(1, START + 5 * HEAVY_STEP - 1), 120);
    assert_int_equal(count_of(1, START + 5 * HEAVY_STEP), 20);
    add(1, 3, START + 5 * HEAVY_STEP);
    assert_int_equal(count_of(1, START + 5 * HEAVY_STEP), 23);
    assert_int_equal(count_of(1, START + 10 * HEAVY_STEP), 0);
}

static void new_names_take_over_from_those_of_an_old_peak(void **state)
{
    (void)state;
    for (uint64_t number = 1000; number < 2000; number++)
        add(number, 1000000, START);
    add(1, 1, START + DAY);
    add(1500, 2, START + DAY);
    assert_int_equal(count_of(1, START + DAY), 1);
    assert_int_equal(count_of(1500, START + DAY), 2);
}

static void adding_neither_waits_for_a_reader_nor_loses_weight(void **state)
{
    (void)state;
    add(1, 1, START);
    pthread_mutex_lock(&summary.lock);
    add(1, 1, START + HEAVY_STEP);
    add(2, 4, START);
    pthread_mutex_unlock(&summary.lock);
    add(2, 1, START);
    assert_int_equal(count_of(1, START), 2);
    assert_int_equal(count_of(2, START), 5);
}

static void hit(top_t *top, size_t worker, const char *url, nanos_t now)
{
    exchange_t exchange = {.key_url = slice_of(url), .outcome = OUTCOME_HIT, .response.status = 200, .length = 100};
    exchange.responded_at = now;
    top_count_response(top_worker(top, worker), &exchange);
}

static void sampled_hits_stay_in_proportion_and_workers_add_up(void **state)
{
    (void)state;
    top_t *top = top_create(2);
    for (int i = 0; i < 200000; i++)
        hit(top, 0, i % 4 ? "http://a/often" : "http://a/seldom", START + i * (SECOND / 100000));
    for (size_t i = 0; i < 30; i++)
        hit(top, i % 2, "http://a/later", START + 3 * SECOND);

    arena_t arena = {0};
    top_url_t *urls;
    assert_int_equal(top_list(top, TOP_HITS, START, &arena, &urls), 3);
    assert_slice(urls[0].url, "http://a/often");
    assert_in_range(urls[0].count, 145000, 155000);
    assert_in_range(urls[1].count, 47000, 53000);
    assert_int_equal(urls[2].count, 30);
    uint64_t hits = urls[0].count;
    top_list(top, TOP_BYTES, START, &arena, &urls);
    assert_int_equal(urls[0].count, 100 * hits);
    arena_free(&arena);
    top_destroy(top);
}

#define JWT "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln-_0"

static void secrets_in_urls_are_hidden(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"/a?access_token=s&page=2", "/a?access_token=REDACTED&page=2"},
        {"/a?X-Amz-Credential=a%2Fb&X-Amz-Signature=f", "/a?X-Amz-Credential=REDACTED&X-Amz-Signature=REDACTED"},
        {"/a?apiKey=s&API-KEY=s&sig=s", "/a?apiKey=REDACTED&API-KEY=REDACTED&sig=REDACTED"},
        {"/a?%74oken=s&user%5Bpassword%5D=a;b/c?d#e", "/a?%74oken=REDACTED&user%5Bpassword%5D=REDACTED"},
        {"/a?x=1;PHPSESSID=s", "/a?x=1;PHPSESSID=REDACTED"},
        {"/a;jsessionid=s?x=1", "/a;jsessionid=REDACTED?x=1"},
        {"/in?next=%2Fb%3Fcode%3Ds%26c&x=1", "/in?next=%2Fb%3Fcode%3DREDACTED&x=1"},
        {"/in?next=%253Fauth%253Ds", "/in?next=%253Fauth%253DREDACTED"},
        {"/q?v=%7B%22token%22%3A%22s%22%7D", "/q?v=%7B%22token%22%3AREDACTED"},
        {"https://a.test/cb#id_token=s&x=1", "https://a.test/cb#id_token=REDACTED&x=1"},
        {"https://me:p%2F@ss@a.test/@me", "https://REDACTED@a.test/@me"},
        {"me:pass@a.test:443", "REDACTED@a.test:443"},
        {"/go?to=ftp%3A%2F%2Fme%3As%40b.test%2F", "/go?to=ftp%3A%2F%2FREDACTED%40b.test%2F"},
        {"/reset/" JWT "/form?t=" JWT, "/reset/REDACTED/form?t=REDACTED"},
        {"/token/list?author=a&keyword=b&monkey=c&design=d&zipcode=e&mail=a@b&token=&q=eyJa.b.c&%=%2"},
        {"http://a.test/@me?passenger=1"},
        {""},
    };
    arena_t arena = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *expected = cases[i][cases[i][1] != NULL], *first = strstr(expected, REDACTED);
        redacted_t redacted = redact_url(slice_of(cases[i][0]), &arena);
        assert_slice(redacted.text, expected);
        assert_int_equal(redacted.exact_size, first ? (size_t)(first - expected) : strlen(expected));
    }
    arena_free(&arena);
}

static void a_secret_is_hidden_whatever_comes_before_it(void **state)
{
    (void)state;
    static const char *const pieces[] = {
        "%",   "%25", "%3D", "=",
        "/",   "://", "@",   "&",
        "?",   "#",   "\"",  ":",
        "key", "eyJ", ".",   "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaZ"};
    uint64_t seed = 2;
    for (int round = 0; round < 3000; round++) {
        arena_t arena = {0};
        slice_t url = SLICE("/?");
        for (uint64_t left = random_below(&seed, 12); left > 0; left--)
            url = arena_join(&arena, url, slice_of(pieces[random_below(&seed, COUNT_OF(pieces))]));
        slice_t shown = redact_url(arena_join(&arena, url, SLICE("&token=HUSH")), &arena).text;
        assert_null(memmem(shown.data, shown.size, "HUSH", 4));
        arena_free(&arena);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(small_counts_outlast_a_flood_of_unique_names, reset),
        cmocka_unit_test_setup(a_name_with_one_request_in_500_rises_out_of_a_flood, reset),
        cmocka_unit_test_setup(skewed_weights_are_never_overcounted_and_the_heaviest_barely_undercounted, reset),
        cmocka_unit_test_setup(counts_leave_the_window_step_by_step, reset),
        cmocka_unit_test_setup(new_names_take_over_from_those_of_an_old_peak, reset),
        cmocka_unit_test_setup(adding_neither_waits_for_a_reader_nor_loses_weight, reset),
        cmocka_unit_test(sampled_hits_stay_in_proportion_and_workers_add_up),
        cmocka_unit_test(secrets_in_urls_are_hidden),
        cmocka_unit_test(a_secret_is_hidden_whatever_comes_before_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
