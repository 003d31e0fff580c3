#include "conf/origins.h"

#include <string.h>

#include "conf/conf.h"
#include "conf/words.h"

enum { LONGEST_ORIGIN_NAME = 100 };

static bool read_origin(conf_reader_t *reader, const conf_field_t *field, const conf_child_t *entry,
                        conf_origin_t *origin)
{
    const char *name = entry->key->text, *section_key = reader->key;
    if (!conf_made_of(name, CONF_ALPHANUMERICS "_-.") || strlen(name) > LONGEST_ORIGIN_NAME)
        return CONF_REFUSE_VALUE(reader, entry->key, "cannot name an origin; use up to %d letters, digits, _, - and .",
                                 LONGEST_ORIGIN_NAME);
    if (strcmp(name, "servers") == 0 && entry->value->kind != CONF_NODE_MAP)
        return CONF_REFUSE(reader, entry->key, "\"servers\" belongs to a named origin; write it as in %s",
                           field->example);
    origin->name = conf_pool_copy(reader->pool, name, strlen(name));
    reader->key = conf_pool_format(reader->source.scratch, "%s.%s", section_key, name);
    conf_field_t section = {.fields = field->fields};
    bool read = conf_read_item(reader, &section, entry->value, origin);
    reader->key = section_key;
    return read;
}

CONF_READER(conf_read_origins)
{
    if (!conf_expect_map(reader, node, field->example))
        return false;
    conf_origin_t *origin = conf_pool_alloc(reader->pool, node->count * sizeof(*origin));
    memcpy(target, &(conf_list_t){origin, node->count}, sizeof(conf_list_t));
    for (const conf_child_t *entry = node->first; entry; entry = entry->next) {
        if (!read_origin(reader, field, entry, origin++))
            return false;
    }
    return true;
}
