#include "conf/statuses.h"

#include <stdlib.h>
#include <string.h>

#include "conf/pages.h"
#include "conf/route.h"
#include "conf/values.h"
#include "conf/words.h"

enum { FIRST_FINAL = 200, FIRST_ERROR = 400, LAST_STATUS = 599 };

/* Returns 0 for anything but three digits, so that a status has one spelling and no map holds it twice. */
static unsigned status_of(const conf_node_t *node)
{
    uint64_t status;
    return strlen(node->text) == 3 && conf_parse_number(node->text, LAST_STATUS, &status) ? (unsigned)status : 0;
}

CONF_READER(conf_read_redirect_status)
{
    unsigned status = *(unsigned *)target = status_of(node);
    return (status >= 301 && status <= 303) || status == 307 || status == 308 ||
           CONF_REFUSE_VALUE(reader, node, "is not the status of a redirect; write 301, 302, 303, 307 or 308");
}

/* What a map of statuses is read into. Each item starts with its status. */
typedef struct {
    unsigned lowest;
    size_t item_size;
    conf_field_t value;
} status_map_t;

static int compare_statuses(const void *a, const void *b)
{
    return (int)*(const unsigned *)a - (int)*(const unsigned *)b;
}

static bool read_map(conf_reader_t *reader, const status_map_t *map, const conf_node_t *node, void *target)
{
    conf_list_t list = {conf_pool_alloc(reader->pool, node->count * map->item_size), 0};
    for (const conf_child_t *entry = node->first; entry; entry = entry->next) {
        void *item = (char *)list.items + list.count++ * map->item_size;
        unsigned status = *(unsigned *)item = status_of(entry->key);
        if (status < map->lowest)
            return CONF_REFUSE_VALUE(reader, entry->key, "is not a status from %u to %d; give each status its own key",
                                     map->lowest, LAST_STATUS);
        if (!conf_read_field(reader, &map->value, entry->value, item))
            return false;
    }
    qsort(list.items, list.count, map->item_size, compare_statuses);
    memcpy(target, &list, sizeof(list));
    return true;
}

CONF_READER(conf_read_status_ttls)
{
    static const status_map_t map = {
        FIRST_FINAL,
        sizeof(conf_status_ttl_t),
        {.offset = offsetof(conf_status_ttl_t, lifetime), .read = conf_read_duration, .example = "30s"}};
    return conf_expect_map(reader, node, field->example) && read_map(reader, &map, node, target);
}

CONF_READER(conf_read_error_pages)
{
    static const status_map_t map = {
        FIRST_ERROR, sizeof(conf_page_t), {.read = conf_read_page_file, .example = "down.html"}};
    return conf_expect_map(reader, node, field->example) && read_map(reader, &map, node, target);
}
