#include "proxy/admin/routes.h"
#include "proxy/report/advice/advisor.h"
#include "proxy/report/advice/route_yaml.h"

static json_t *json_of_advice(const advice_t *advice)
{
    json_t *examples = json_array();
    for (size_t i = 0; i < advice->example_count; i++)
        json_array_append_new(examples, json_text(advice->examples[i]));
    json_t *json = json_pack("{ss so so so so so}", "code", advice->code, "share", json_figure(advice->share),
                             "message", json_text(advice->message), "yaml", json_text(advice->yaml), "risk",
                             json_text(advice->risk), "examples", examples);
    if (advice->route)
        json_object_set_new(json, "route", json_text(route_name_in_file(advice->route)));
    if (advice->route && advice->yaml.size)
        json_object_set_new(json, "place", json_string(advice->replaces_route ? "replace" : "before"));
    return json;
}

void admin_advice(const admin_request_t *request)
{
    exchange_t *exchange = request->exchange;
    store_t *store = request->admin->cache->cache->store;
    store_description_t description;
    store_describe(store, &description);
    memory_facts_t memory = {.used = description.memory.used};
    store_describe_sizing(store, &memory.sizing);

    advice_list_t list = {.arena = &exchange->arena};
    advisor_advise(request->admin->cache->cache->advisor, exchange_conf(exchange), memory, loop_now(exchange->loop),
                   &list);
    json_t *items = json_array();
    for (size_t i = 0; i < list.count; i++)
        json_array_append_new(items, json_of_advice(&list.items[i]));
    json_reply(exchange, 200, json_pack("{so}", "advice", items));
}
