#include "proxy/cli/trace/json_log.h"

#include "proxy/base/memory.h"
#include "proxy/cli/trace/words.h"

enum { FLAGS = JSON_ALLOW_NUL, MAX_DEPTH = 4 };

/* nginx and Apache write a byte as \xHH, or as it came, and neither is JSON. */
static json_t *parse_mended(slice_t text)
{
    buffer_t mended = {0};
    while (text.size) {
        size_t size = text.data[0] == '\\' ? MIN(text.size, 2) : text_character_size(text);
        if (size == 0)
            buffer_printf(&mended, "\\u%04x", (unsigned char)text.data[0]);
        else
            buffer_append(&mended, slice_starts_with(text, SLICE("\\x")) ? SLICE("\\u00") : slice_first(text, size));
        text = slice_after(text, MAX(size, 1));
    }
    json_t *root = json_loadb(buffer_slice(&mended).data, mended.size, FLAGS | JSON_DECODE_INT_AS_REAL, NULL);
    buffer_free(&mended);
    return root;
}

static slice_t text_of(const json_t *value, char number[static JSON_NUMBER_SIZE])
{
    if (json_is_string(value))
        return text_trim((slice_t){json_string_value(value), json_string_length(value)});
    if (json_is_boolean(value))
        return json_is_true(value) ? SLICE("true") : SLICE("false");
    if (json_is_integer(value))
        snprintf(number, JSON_NUMBER_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else
        snprintf(number, JSON_NUMBER_SIZE, "%.17g", json_number_value(value));
    return slice_of(number);
}

/* A field within an object is named by its path, such as request.uri. */
static void offer_fields(json_log_t *log, json_t *object, char path[static MAX_NAME_SIZE], size_t used, unsigned depth)
{
    for (void *field = json_object_iter(object); field; field = json_object_iter_next(object, field)) {
        slice_t key = slice_of(json_object_iter_key(field));
        json_t *value = json_object_iter_value(field);
        if (used + key.size + 1 >= MAX_NAME_SIZE || json_is_null(value) || json_is_array(value))
            continue;
        *slice_put(path + used, key) = '.';
        if (json_is_object(value)) {
            if (depth < MAX_DEPTH)
                offer_fields(log, value, path, used + key.size + 1, depth + 1);
            continue;
        }
        role_t role = roles_offer(&log->roles, (slice_t){path, used + key.size});
        if (role != ROLE_COUNT)
            log->values[role] = text_of(value, log->numbers[role]);
    }
}

static slice_t object_in(slice_t line)
{
    if (slice_starts_with(line, SLICE("[{")))
        return (slice_t){0};
    slice_t object = word_find(line, SLICE("{"));
    /* As in an array that has an item on each line. */
    object.size -= object.size && object.data[object.size - 1] == ',';
    return object.size && object.data[object.size - 1] == '}' && word_count_of(object, '"') ? object : (slice_t){0};
}

static slice_t without_line_end(slice_t text)
{
    while (text.size && (text.data[text.size - 1] == '\n' || text.data[text.size - 1] == '\r'))
        text.size--;
    return text;
}

bool json_log_read(json_log_t *log, slice_t line, record_t *record, slice_t *wrapped)
{
    slice_t object = object_in(line);
    if (!object.size)
        return false;
    json_t *root = json_loadb(object.data, object.size, FLAGS, NULL);
    if (!root)
        root = parse_mended(object);
    if (!root)
        return false;
    /* Only now, since the line may be one that the last object wrapped. */
    json_log_free(log);
    log->root = root;
    char path[MAX_NAME_SIZE];
    offer_fields(log, root, path, 0, 1);
    record->format = FORMAT_JSON;
    roles_fill(&log->roles, log->values, record);
    bool has_key = roles_have_key(&log->roles), has_status = log->roles.ranks[ROLE_STATUS];
    /* Servers put their other messages in the same log. */
    if (!has_key || (!has_status && !log->roles.ranks[ROLE_SIZE])) {
        record->skipped = "is JSON without the fields of a request, such as \"url\" and \"size\"";
        *wrapped = without_line_end(log->values[ROLE_MESSAGE]);
    }
    return true;
}

void json_log_free(json_log_t *log)
{
    json_decref(log->root);
    memset(log, 0, offsetof(json_log_t, numbers));
}
