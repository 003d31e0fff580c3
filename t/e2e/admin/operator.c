#include "t/e2e/admin/operator.h"

void cache_page(rig_t *rig, const char *path, const char *headers)
{
    origin_replies(rig, 200, formatted(FRESH "%s", headers), "old");
    assert_miss(get(rig, path), "old");
}

const char *double_quoted(const char *json)
{
    char *text = scratch(strlen(json) + 1);
    for (size_t i = 0; json[i]; i++)
        text[i] = (char)(json[i] == '\'' ? '"' : json[i]);
    return text;
}

void purge(rig_t *rig, const char *json)
{
    message_t *response = admin_post(rig, "/purge", double_quoted(json));
    assert_status(response, 200);
    assert_true(json_is_true(json_at(json_of(response), "purged")));
}

void expect_error(place_t place, message_t *response, int status, const char *part)
{
    expect_status(place, response, status);
    expect_header(place, response, "Content-Type", "application/json");
    expect_text(place, string_at(json_of(response), "error"), part, true);
}

size_t get_numbered(rig_t *rig, const char *prefix, size_t count)
{
    wire_t *raw = raw_connect(rig);
    size_t hits = 0;
    for (size_t i = 0; i < count; i++) {
        raw_send(raw, formatted(RAW_GET("%s%zu") "\r\n", prefix, i));
        message_t *response = raw_read(raw);
        assert_status(response, 200);
        hits += strstr(header_of(response, "Cache-Status"), "; hit") != NULL;
    }
    raw_close(raw);
    return hits;
}
