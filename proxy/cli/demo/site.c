#include "proxy/cli/demo/site.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/date.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

#define SLOW_DELAY (2 * SECOND)

enum { SMALLEST_ITEM = 1024, ITEM_SIZE_DOUBLINGS = 6 };

typedef struct page page_t;

struct page {
    const char *path; /* one that ends in a slash, other than the root, takes a number after it */
    const char *cache_control;
    const char *about;
    void (*answer)(exchange_t *exchange, const page_t *page);
};

typedef struct {
    exchange_t *exchange;
    const page_t *page;
    loop_timer_t timer;
} delay_t;

static void add_field(exchange_t *exchange, field_id_t id, slice_t value)
{
    fields_add(&exchange->response.fields, &exchange->arena, id, value);
}

static void reply(exchange_t *exchange, const page_t *page, unsigned status, slice_t type, slice_t body)
{
    exchange_reply(exchange, status, type, body);
    if (page->cache_control)
        add_field(exchange, FIELD_CACHE_CONTROL, slice_of(page->cache_control));
}

static void say(exchange_t *exchange, const page_t *page, const char *opening)
{
    slice_t body = arena_printf(&exchange->arena, "%s%s\nThe origin made this page on %.*s.\n", opening, page->about,
                                DATE_SIZE, http_date_now().data);
    reply(exchange, page, 200, SLICE("text/plain; charset=utf-8"), body);
}

static void answer_plainly(exchange_t *exchange, const page_t *page)
{
    say(exchange, page, "");
}

static void answer_greeting(exchange_t *exchange, const page_t *page)
{
    slice_t language = fields_value(&exchange->request.fields, FIELD_ACCEPT_LANGUAGE);
    say(exchange, page,
        text_starts_with(language, SLICE("it"))   ? "Buongiorno!\n"
        : text_starts_with(language, SLICE("fr")) ? "Bonjour !\n"
                                                  : "Good morning!\n");
    add_field(exchange, FIELD_VARY, SLICE("Accept-Language"));
}

static void answer_login(exchange_t *exchange, const page_t *page)
{
    say(exchange, page, "");
    add_field(exchange, FIELD_SET_COOKIE,
              arena_printf(&exchange->arena, "crema_demo=%08x; Path=/account; Max-Age=60", arc4random()));
}

static void answer_menu(exchange_t *exchange, const page_t *page)
{
    reply(exchange, page, 200, SLICE("text/plain; charset=utf-8"),
          arena_printf(&exchange->arena, "Espresso, cortado, flat white.\n%s\n", page->about));
    add_field(exchange, FIELD_SET_COOKIE, SLICE("crema_demo_currency=EUR; Path=/menu; Max-Age=60"));
}

static void on_delay_over(loop_timer_t *timer)
{
    delay_t *delay = container_of(timer, delay_t, timer);
    say(delay->exchange, delay->page, "");
}

static void cancel_delay(exchange_t *exchange)
{
    delay_t *delay = exchange->handler_state;
    timer_clear(exchange->loop, &delay->timer);
}

static void answer_slowly(exchange_t *exchange, const page_t *page)
{
    delay_t *delay = arena_alloc(&exchange->arena, sizeof *delay);
    *delay = (delay_t){.exchange = exchange, .page = page, .timer.fire = on_delay_over};
    exchange->handler_state = delay;
    exchange->on_detach = cancel_delay;
    timer_set(exchange->loop, &delay->timer, SLOW_DELAY);
}

static bool read_number(const exchange_t *exchange, const page_t *page, uint64_t *number)
{
    return text_to_number(slice_after(rules_target_path(exchange->request.target), strlen(page->path)), number);
}

/* Items differ in size, as real ones do, so that the policy has something to weigh. */
static slice_t describe_item(const page_t *page, uint64_t number, arena_t *arena)
{
    builder_t body = {.arena = arena};
    builder_add(&body, arena_printf(arena, "%s%ju\n%s\n\n", page->path, (uintmax_t)number, page->about));
    while (builder_slice(&body).size < (size_t)SMALLEST_ITEM << number % ITEM_SIZE_DOUBLINGS)
        builder_add(&body, SLICE("Washed, roasted on Monday, with notes of cocoa and orange peel.\n"));
    return builder_slice(&body);
}

static void answer_item(exchange_t *exchange, const page_t *page)
{
    arena_t *arena = &exchange->arena;
    uint64_t number = 0;
    read_number(exchange, page, &number);
    slice_t etag = arena_printf(arena, "\"%ju\"", (uintmax_t)number);
    slice_t kind = {page->path + 1, strlen(page->path) - 2};
    bool is_unchanged = slice_equal(fields_value(&exchange->request.fields, FIELD_IF_NONE_MATCH), etag);
    reply(exchange, page, is_unchanged ? 304 : 200, SLICE("text/plain; charset=utf-8"),
          describe_item(page, number, arena));
    add_field(exchange, FIELD_ETAG, etag);
    add_field(exchange, FIELD_SURROGATE_KEY,
              arena_printf(arena, "%.*s %.*s-%ju", SLICE_ARGS(kind), SLICE_ARGS(kind), (uintmax_t)number));
}

static void answer_index(exchange_t *exchange, const page_t *page);

static const page_t pages[] = {
    {"/", "max-age=60", "This list.", answer_index},
    {"/clock", "max-age=30", "Cached for 30 seconds, so its time stands still.", answer_plainly},
    {"/greeting", "max-age=300", "Cached once for each Accept-Language. Try en, fr and it.", answer_greeting},
    {"/products/", "max-age=300", "Tagged products and products-NUMBER. Purge it by either.", answer_item},
    {"/news/", "max-age=120", "Tagged news. After 2 minutes, its ETag is checked with the origin.", answer_item},
    {"/slow", "max-age=10, stale-while-revalidate=60",
     "Takes 2 seconds. Requests that come meanwhile share one fetch, and later ones do not wait.", answer_slowly},
    {"/login", "max-age=60", "Sets a cookie, so it is never cached.", answer_login},
    {"/account", "private, max-age=60", "Marked private, so it is never cached.", answer_plainly},
    {"/search", NULL, "Has no lifetime, so it is not cached unless the route gives it one.", answer_plainly},
    /* Three mistakes, for the advice to find. */
    {"/offers/", "max-age=300", "Adverts link to it with a ?click_id= that it ignores, so each click misses.",
     answer_item},
    {"/menu", "max-age=300", "The same for everyone, but a needless cookie keeps it out of the cache.", answer_menu},
    {"/stock/", "max-age=1", "Seldom changes, but is fresh for only a second, so many requests wait.", answer_item},
};

static bool takes_number(const page_t *page)
{
    return page->answer == answer_item;
}

static void answer_index(exchange_t *exchange, const page_t *page)
{
    builder_t html = {.arena = &exchange->arena};
    builder_add(&html,
                SLICE("<!doctype html>\n<html lang=en>\n<meta name=viewport content='width=device-width'>\n"
                      "<meta name=color-scheme content='light dark'>\n<title>crema demo</title>\n"
                      "<h1>crema demo</h1>\n<p>Each response's Cache-Status header says what crema did.\n<dl>\n"));
    for (const page_t *other = page + 1; other < pages + COUNT_OF(pages); other++) {
        const char *number = takes_number(other) ? "1" : "";
        builder_add(&html, arena_printf(&exchange->arena, "<dt><a href='%s%s'>%s%s</a><dd>%s\n", other->path, number,
                                        other->path, number, other->about));
    }
    builder_add(&html, SLICE("</dl>\n"));
    reply(exchange, page, 200, SLICE("text/html; charset=utf-8"), builder_slice(&html));
}

static bool is_for(const exchange_t *exchange, const page_t *page)
{
    slice_t path = rules_target_path(exchange->request.target);
    uint64_t number;
    if (!takes_number(page))
        return slice_equal(path, slice_of(page->path));
    return slice_starts_with(path, slice_of(page->path)) && read_number(exchange, page, &number);
}

void site_handle(exchange_t *exchange)
{
    for (const page_t *page = pages; page < pages + COUNT_OF(pages); page++) {
        if (is_for(exchange, page)) {
            page->answer(exchange, page);
            return;
        }
    }
    exchange_reply_text(exchange, 404, "The demo has no such page. Those it has are listed at /.");
}
