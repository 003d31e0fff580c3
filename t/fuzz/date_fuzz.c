/* A date that is accepted means what it says: it is written back with the same day, month and time. */
#include "proxy/base/text.h"
#include "proxy/rules/date.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t text = fuzz_input(data, size);
    int64_t seconds, again;
    /* A leap second is written as the next minute, which may be in the year 10000. */
    if (!date_parse(text, NOW_WALL, &seconds) || memmem(data, size, ":60", 3))
        return 0;

    char written[DATE_SIZE];
    require(date_put(written, seconds) == written + DATE_SIZE);
    require(date_parse((slice_t){written, DATE_SIZE}, NOW_WALL, &again) && again == seconds);
    require(memmem(data, size, written + sizeof "Thu, 01 Jan 2026", sizeof "12:00:00" - 1));
    if (size == DATE_SIZE)
        require(text_equal(slice_after(text, 3), (slice_t){written + 3, DATE_SIZE - 3}));
    return 0;
}
