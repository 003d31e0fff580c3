/* Input: a purge as another node sends it. One that cannot be read purges everything. The same bytes, split into
 * names, also make a purge whose record must cover each of them. */
#include "store/base/units.h"
#include "store/memory/store.h"
#include "store/purge/record.h"
#include "store/purge/url.h"
#include "t/fuzz/property.h"

enum { MOST_NAMES = 200 };

static void check_read(store_thread_t *thread, store_ticket_t ticket, slice_t record)
{
    purge_count_t count;
    bool is_readable = purge_record_count(record, &count);
    require(purge_record_apply(thread, record, HOUR) == is_readable);
    bool covers_any = store_purged_since(thread, ticket, SLICE("/any"), &SLICE("\1a"));
    require(is_readable ? 2 * count.names < record.size : covers_any);
}

static void check_written(store_thread_t *thread, store_ticket_t ticket, slice_t text)
{
    slice_t names[MOST_NAMES];
    size_t count = 0;
    purge_count_t counted;
    while (text.size > 0 && count < MOST_NAMES)
        names[count++] = slice_split(&text, '/');
    purge_t purge = {.keys = names, .key_count = count / 2, .prefixes = names + count / 2};
    purge.prefix_count = count - purge.key_count;
    char *bytes = malloc(purge_record_room(&purge));
    slice_t record = {bytes, (size_t)(purge_record_put(bytes, &purge) - bytes)};
    require(purge_record_count(record, &counted) && counted.names == count && purge_record_apply(thread, record, HOUR));
    for (size_t i = 0; i < count; i++)
        require(store_purged_since(thread, ticket, names[i], &SLICE("")) ||
                (i < purge.key_count && purge_other_rules_read(names[i], &(uint32_t){0})));
    free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static store_t *store;
    static store_thread_t *thread;
    if (!store) {
        store = store_create(&(store_options_t){.memory = MIB});
        thread = store_attach(store);
    }
    check_read(thread, store_ticket(store), fuzz_input(data, size));
    check_written(thread, store_ticket(store), fuzz_input(data, size));
    return 0;
}
