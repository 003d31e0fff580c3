#include "conf/rate_limit.h"

#include <string.h>

#include "conf/conf.h"
#include "conf/units.h"
#include "conf/words.h"

/* Returns 0 for no such unit. */
static int64_t period_of(const char *unit)
{
    if (strcasecmp(unit, "/s") == 0)
        return CONF_SECOND;
    if (strcasecmp(unit, "/m") == 0)
        return CONF_MINUTE;
    return strcasecmp(unit, "/h") == 0 ? CONF_HOUR : 0;
}

CONF_READER(conf_read_rate)
{
    conf_rate_limit_t *limit = target;
    size_t digits = strspn(node->text, CONF_DIGITS);
    int64_t period = period_of(node->text + digits);
    uint64_t count;
    if (!period ||
        !conf_parse_number(conf_pool_copy(reader->source.scratch, node->text, digits), CONF_MAX_RATE, &count) || !count)
        return CONF_REFUSE_VALUE(reader, node,
                                 "is not a rate; write a whole number from 1 to %d and then /s, /m or /h, as in 10/s",
                                 CONF_MAX_RATE);
    limit->interval = period / (int64_t)count;
    limit->burst = (unsigned)count; /* unless `burst`, which is read next, says otherwise */
    return true;
}
