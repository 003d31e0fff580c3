#include "conf/tree.h"

#include <string.h>

#include "conf/scalar.h"
#include "conf/syntax.h"
#include "conf/words.h"

enum { MAX_DEPTH = 32, NODE_WEIGHT = 64, MAX_WEIGHT = 64 << 20, MAX_TAG_DIRECTIVES = 16 };

#define STANDARD_TAGS "tag:yaml.org,2002:"

typedef struct {
    const conf_source_t *source;
    const char *text;
    yaml_parser_t parser;
    yaml_event_t event; /* the one being read */
    conf_names_t *anchors;
    size_t weight;
} builder_t;

static bool build_node(builder_t *builder, unsigned depth, const conf_node_t **result);

static bool advance(builder_t *builder)
{
    yaml_event_delete(&builder->event);
    if (yaml_parser_parse(&builder->parser, &builder->event))
        return true;
    conf_syntax_explain(builder->source, &builder->parser, builder->text);
    return false;
}

static conf_mark_t here(const builder_t *builder)
{
    return conf_mark_from_yaml(builder->event.start_mark);
}

static bool add_weight(builder_t *builder, size_t weight)
{
    builder->weight += weight;
    return builder->weight <= MAX_WEIGHT ||
           CONF_FAIL(builder->source, here(builder),
                     "the file has too many values, counting what its aliases stand for; use fewer");
}

static void measure_scalar(const yaml_event_t *event, conf_node_t *node)
{
    if (event->data.scalar.style == YAML_SINGLE_QUOTED_SCALAR_STYLE)
        node->quote = '\'';
    else if (event->data.scalar.style == YAML_DOUBLE_QUOTED_SCALAR_STYLE)
        node->quote = '"';
    if (event->start_mark.line == event->end_mark.line)
        node->width = (unsigned)(event->end_mark.column - event->start_mark.column);
}

static bool build_scalar(builder_t *builder, conf_node_t *node)
{
    const char *value = (const char *)builder->event.data.scalar.value;
    if (strlen(value) != builder->event.data.scalar.length)
        return CONF_FAIL(builder->source, node->mark, "this value holds a zero byte; take it out");
    if (builder->event.data.scalar.plain_implicit && (!*value || strcmp(value, "~") == 0 || !strcasecmp(value, "null")))
        return true;
    node->kind = CONF_NODE_SCALAR;
    measure_scalar(&builder->event, node);
    node->written = conf_scalar_undisguise(builder->source->scratch, value);
    node->text = conf_scalar_expand(builder->source, node->written, node->mark);
    return node->text && add_weight(builder, strlen(node->text));
}

static bool build_list(builder_t *builder, unsigned depth, conf_node_t *list)
{
    list->kind = CONF_NODE_LIST;
    while (advance(builder)) {
        const conf_node_t *item;
        if (builder->event.type == YAML_SEQUENCE_END_EVENT)
            return true;
        if (!build_node(builder, depth + 1, &item))
            return false;
        conf_node_append(builder->source->scratch, list, NULL, item);
    }
    return false;
}

/* Adds the keys of `from`, or of each map in it, that `map` does not have yet. */
static bool merge(builder_t *builder, conf_node_t *map, conf_names_t *keys, const conf_node_t *from)
{
    conf_child_t lone = {.value = from};
    for (const conf_child_t *part = from->kind == CONF_NODE_LIST ? from->first : &lone; part; part = part->next) {
        if (part->value->kind != CONF_NODE_MAP)
            return CONF_FAIL(builder->source, from->mark, "<< can merge only keys; give it an alias of a section");
        for (const conf_child_t *child = part->value->first; child; child = child->next) {
            if (!add_weight(builder, NODE_WEIGHT))
                return false;
            if (!conf_names_put(keys, child->key->text, child->key))
                conf_node_append(builder->source->scratch, map, child->key, child->value);
        }
    }
    return true;
}

static bool build_key(builder_t *builder, unsigned depth, conf_names_t *keys, const conf_node_t **key)
{
    if (!build_node(builder, depth, key))
        return false;
    if ((*key)->kind != CONF_NODE_SCALAR)
        return CONF_FAIL(builder->source, (*key)->mark, "a key must be a word; if this is a value, put it in quotes");
    const conf_node_t *first = conf_names_put(keys, (*key)->text, *key);
    return !first || CONF_FAIL(builder->source, (*key)->mark,
                               "the key %s is repeated, first on line %u; remove one, or join the two",
                               CONF_QUOTE(first->text), first->mark.line);
}

static bool build_map(builder_t *builder, unsigned depth, conf_node_t *map)
{
    conf_names_t *keys = conf_names_create(builder->source->scratch);
    const conf_node_t *merged = NULL;
    map->kind = CONF_NODE_MAP;
    while (advance(builder)) {
        const conf_node_t *key, *value;
        if (builder->event.type == YAML_MAPPING_END_EVENT)
            return !merged || merge(builder, map, keys, merged);
        if (!build_key(builder, depth + 1, keys, &key) || !advance(builder) || !build_node(builder, depth + 1, &value))
            return false;
        if (strcmp(key->text, "<<") == 0)
            merged = value;
        else
            conf_node_append(builder->source->scratch, map, key, value);
    }
    return false;
}

static bool follow_alias(builder_t *builder, const conf_node_t **result)
{
    const char *name = (const char *)builder->event.data.alias.anchor;
    *result = conf_names_get(builder->anchors, name);
    if (!*result)
        return CONF_FAIL(
            builder->source, here(builder),
            "no anchor named %s ends before this alias; define it above, or quote a value that starts with *",
            CONF_QUOTE(name));
    return add_weight(builder, (*result)->weight);
}

/* Checks the tag of the node that starts here, and copies its anchor, if it has one. */
static bool take_properties(builder_t *builder, const char **anchor)
{
    const yaml_event_t *event = &builder->event;
    const yaml_char_t *name = event->data.scalar.anchor, *tag = event->data.scalar.tag;
    if (event->type == YAML_SEQUENCE_START_EVENT) {
        name = event->data.sequence_start.anchor;
        tag = event->data.sequence_start.tag;
    } else if (event->type == YAML_MAPPING_START_EVENT) {
        name = event->data.mapping_start.anchor;
        tag = event->data.mapping_start.tag;
    }
    *anchor = name ? conf_pool_format(builder->source->scratch, "%s", name) : NULL;
    return !tag || strncmp((const char *)tag, STANDARD_TAGS, strlen(STANDARD_TAGS)) == 0 ||
           CONF_FAIL(builder->source, here(builder),
                     "! starts a YAML tag, and crema has none; take it out, or put the value in quotes");
}

static bool build_content(builder_t *builder, unsigned depth, conf_node_t *node)
{
    if (builder->event.type == YAML_SCALAR_EVENT)
        return build_scalar(builder, node);
    if (builder->event.type == YAML_SEQUENCE_START_EVENT)
        return build_list(builder, depth, node);
    return build_map(builder, depth, node);
}

static bool build_node(builder_t *builder, unsigned depth, const conf_node_t **result)
{
    if (builder->event.type == YAML_ALIAS_EVENT)
        return follow_alias(builder, result);
    if (depth > MAX_DEPTH)
        return CONF_FAIL(builder->source, here(builder),
                         "this is nested more than %d levels deep; check the brackets and the indentation", MAX_DEPTH);
    const char *anchor;
    size_t weight_before = builder->weight;
    conf_node_t *node = conf_pool_alloc(builder->source->scratch, sizeof(*node));
    *node = (conf_node_t){.file = builder->source->file, .mark = here(builder), .text = ""};
    if (!take_properties(builder, &anchor) || !add_weight(builder, NODE_WEIGHT) || !build_content(builder, depth, node))
        return false;
    node->weight = builder->weight - weight_before;
    /* An anchor is known only once its node is whole, so no node can contain itself. */
    if (anchor)
        conf_names_put(builder->anchors, anchor, node);
    *result = node;
    return true;
}

/* Empty documents, as a stray "---" makes, are passed over. */
static bool build_stream(builder_t *builder, const conf_node_t **root)
{
    while (advance(builder)) {
        const conf_node_t *document;
        if (builder->event.type == YAML_STREAM_END_EVENT)
            return true;
        if (builder->event.type != YAML_DOCUMENT_START_EVENT)
            continue;
        conf_mark_t start = here(builder);
        if (!advance(builder) || !build_node(builder, 0, &document))
            return false;
        if (document->kind == CONF_NODE_EMPTY)
            continue;
        if ((*root)->kind != CONF_NODE_EMPTY)
            return CONF_FAIL(builder->source, start, "a second YAML document starts here; take out the \"---\"");
        *root = document;
    }
    return false;
}

/* libyaml compares each %TAG directive with all the others before it reports any. */
static bool check_directives(const conf_source_t *source, const char *text)
{
    unsigned count = 0;
    for (const char *at = text; *at; at++) {
        if (*at == '%' && strncmp(at, "%TAG", strlen("%TAG")) == 0 && ++count > MAX_TAG_DIRECTIVES)
            return CONF_FAIL(source, conf_mark_of(text, at), "there are too many %%TAG directives; take them out");
    }
    return true;
}

const conf_node_t *conf_tree_parse(const conf_source_t *source, const char *text)
{
    static const conf_node_t nothing = {.mark = {1, 1}, .text = ""};
    const conf_node_t *root = &nothing;
    if (!check_directives(source, text))
        return NULL;
    builder_t builder = {
        .source = source,
        .text = conf_scalar_disguise(source->scratch, text),
        .anchors = conf_names_create(source->scratch),
    };
    if (!yaml_parser_initialize(&builder.parser)) {
        conf_syntax_explain(source, &builder.parser, text);
        return NULL;
    }
    yaml_parser_set_input_string(&builder.parser, (const unsigned char *)builder.text, strlen(builder.text));
    bool built = build_stream(&builder, &root);
    yaml_event_delete(&builder.event);
    yaml_parser_delete(&builder.parser);
    return built ? root : NULL;
}
