#include "conf/written.h"

#include <stdio.h>
#include <stdlib.h>

#include "conf/spelling.h"

static void write_node(FILE *out, conf_reader_t *reader, const conf_node_t *node)
{
    if (node->kind == CONF_NODE_EMPTY) {
        fputs("null", out);
    } else if (node->kind == CONF_NODE_SCALAR) {
        fputs(conf_spell(reader, node->written ? CONF_SHOW_VARIABLES : CONF_SHOW_VALUE, node), out);
    } else {
        fputc(node->kind == CONF_NODE_MAP ? '{' : '[', out);
        for (const conf_child_t *child = node->first; child; child = child->next) {
            if (child->key) {
                write_node(out, reader, child->key);
                fputs(": ", out);
            }
            write_node(out, reader, child->value);
            fputs(child->next ? ", " : "", out);
        }
        fputc(node->kind == CONF_NODE_MAP ? '}' : ']', out);
    }
}

static const char *write_line(conf_pool_t *pool, conf_pool_t *scratch, const conf_node_t *node)
{
    char *text;
    size_t size;
    FILE *out = conf_or_abort(open_memstream(&text, &size));
    write_node(out, &(conf_reader_t){.source.scratch = scratch}, node);
    bool is_whole = fclose(out) == 0;
    const char *copy = conf_pool_copy(pool, conf_or_abort(is_whole ? text : NULL), size);
    free(text);
    return copy;
}

const char *conf_write_line(conf_pool_t *pool, const conf_node_t *node)
{
    return write_line(pool, pool, node);
}

/* The routes that a preset stands for are all at the place of the one that names it. */
void conf_keep_written_routes(conf_t *conf, const conf_node_t *given, conf_pool_t *scratch)
{
    conf_route_t *route = (conf_route_t *)conf->routes.items, *end = route + conf->routes.count;
    conf_for_each (item, given) {
        const char *text = write_line(conf->pool, scratch, item->value);
        conf_mark_t mark = item->value->mark;
        for (; route < end && route->mark.line == mark.line && route->mark.column == mark.column; route++)
            route->written = text;
    }
}
