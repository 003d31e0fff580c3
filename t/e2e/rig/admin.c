#include "t/e2e/rig/admin.h"

#include "t/e2e/rig/client.h"
#include "t/e2e/rig/crema.h"
#include "t/e2e/rig/expect.h"

static void release(void *json)
{
    json_decref(json);
}

json_t *json_of(message_t *response)
{
    json_error_t error;
    json_t *json = json_loads(body_of(await_end(response)), JSON_REJECT_DUPLICATES, &error);
    if (!json)
        fail_test("Not JSON (%s):\n%s%.500s", error.text, response->head, body_of(response));
    at_end(TEARDOWN_MEMORY, release, json);
    return json;
}

json_t *json_find(json_t *root, const char *path)
{
    json_t *value = root;
    for (slice_t rest = slice_of(path); value && rest.size;) {
        const char *name = scratch_copy(slice_split(&rest, '.'));
        value = json_is_array(value) ? json_array_get(value, strtoul(name, NULL, 10)) : json_object_get(value, name);
    }
    return value;
}

json_t *json_at(json_t *root, const char *path)
{
    json_t *value = json_find(root, path);
    if (!value)
        fail_test("The JSON has no %s", path);
    return value;
}

double number_at(json_t *root, const char *path)
{
    json_t *value = json_at(root, path);
    if (!json_is_number(value))
        fail_test("%s is not a number", path);
    return json_number_value(value);
}

const char *string_at(json_t *root, const char *path)
{
    const char *value = json_string_value(json_at(root, path));
    if (!value)
        fail_test("%s is not a string", path);
    return value;
}

static json_t *read_json(crema_t *crema, const char *path)
{
    message_t *response = fetch(crema->rig, .crema = crema, .admin = true, .path = path);
    hang_up(response); /* or polling would run out of descriptors */
    assert_status(response, 200);
    return json_of(response);
}

json_t *admin_get(rig_t *rig, const char *path)
{
    return read_json(rig_crema(rig), path);
}

message_t *admin_post(rig_t *rig, const char *path, const char *json)
{
    message_t *response = fetch(rig, .admin = true, .method = "POST", .path = path,
                                .headers = {"Content-Type: application/json"}, .body = slice_of(json));
    hang_up(response);
    return response;
}

long crema_stat(crema_t *crema, const char *path)
{
    return (long)number_at(read_json(crema, "/stats"), path);
}

long stat_of(rig_t *rig, const char *path)
{
    return crema_stat(rig_crema(rig), path);
}
