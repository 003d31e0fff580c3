/* Any bytes give either a whole configuration or one printable line that starts with a place. What
 * `crema config` prints of a configuration loads as the same one, and prints the same again. */
#include <assert.h>
#include <ctype.h>
#include <string.h>

#include "conf/conf.h"
#include "conf/words.h"
#include "t/unit/conf/same.h"

#define FILE_NAME "/nonexistent/p.yaml"

static void check_message(const char *message)
{
    assert(strncmp(message, FILE_NAME ":", strlen(FILE_NAME ":")) == 0);
    for (; *message; message += conf_character_size(message))
        assert(conf_character_size(message) && !iscntrl((unsigned char)*message));
}

static void check_edits(const conf_header_edits_t *edits)
{
    for (size_t i = 0; i < edits->set.count; i++) {
        assert(!strpbrk(edits->set.items[i].spelled, "\r\n :"));
        assert(!strpbrk(edits->set.items[i].value, "\r\n"));
    }
}

static void check_conf(const conf_t *conf)
{
    assert(conf->listen.count && conf->routes.count && conf->threads);
    assert(conf->cache.max_object_size && conf->cache.max_object_size <= conf->cache.memory);
    assert(conf->admin.token || conf_address_is_loopback(&conf->admin.address));
    assert(!conf_restart_key(conf, conf));
    for (size_t i = 0; i < conf->warnings->count && i < CONF_MAX_WARNINGS - 1; i++)
        check_message(conf->warnings->messages[i]);
    for (size_t i = 0; i < conf->routes.count; i++) {
        const conf_route_t *route = &conf->routes.items[i];
        assert((route->action == CONF_ACTION_ORIGIN) == (route->origin != NULL));
        assert(!route->origin ||
               (route->origin == &conf->origins.items[route->origin_index] && route->origin->servers.count));
        check_edits(&route->request_headers);
        check_edits(&route->response_headers);
    }
}

static void check_printed(const conf_t *conf)
{
    conf_error_t error;
    conf_t *again = conf_load_text(conf->printed, strlen(conf->printed), &(conf_flags_t){.print = true}, &error);
    /* Only an input that comes near a limit can pass it when it is written out. */
    assert(again || strstr(error.message, "larger than 8MiB") || strstr(error.message, "too many"));
    assert(!again || (!conf_difference(conf, again) && strcmp(conf->printed, again->printed) == 0));
    conf_release(again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* With --origin no key is required, so short inputs reach the last checks too. */
    conf_flags_t flags = {.config = FILE_NAME, .origin = size % 2 ? "http://origin" : NULL, .print = true};
    conf_error_t error;
    conf_t *conf = conf_load_text(size ? (const char *)data : "", size, &flags, &error);
    if (conf) {
        check_conf(conf);
        check_printed(conf);
    } else {
        check_message(error.message);
    }
    conf_release(conf);
    return 0;
}
