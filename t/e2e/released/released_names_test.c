/* Every name that has been released still works. The lists beside this file hold them: add to a list at a release, and
 * never take from one. CREMA_PROGRAM=PATH runs this against a released program, to show that the lists are true of it.
 */
#include "t/e2e/admin/operator.h"
#include "t/e2e/cluster/fleet.h"
#include "t/e2e/front/sites.h"

#define RELEASED CREMA_SOURCE "/t/e2e/released/"

enum { MOST_ARGUMENTS = 16 };

/* The list's lines, without the blank ones and the comments. NULL ends them. */
static const char **lines_of(rig_t *rig, const char *list)
{
    slice_t rest = rig_read(rig, formatted(RELEASED "%s", list));
    const char **lines = scratch((rest.size + 1) * sizeof *lines);
    for (size_t count = 0; rest.size;) {
        slice_t line = slice_split(&rest, '\n');
        if (line.size && line.data[0] != '#')
            lines[count++] = scratch_copy(line);
    }
    if (!lines[0])
        fail_test("%s is missing or empty", list);
    return lines;
}

static const char *next_word(slice_t *rest)
{
    return scratch_copy(slice_split(rest, ' '));
}

/* A node with a snapshot and a Redis, so that every section of /stats and /metrics is there. */
static void start_with_every_section(rig_t *rig)
{
    crema_t *crema = crema_start(rig,
                                 "cache: {memory: 1MiB, snapshot: " SNAPSHOT "}\n"
                                 "cluster: {redis: \"redis://127.0.0.1:%d\"}",
                                 fleet_create(rig)->redis_port);
    eventually(is_connected(crema));
    await_load(crema);
    warm(crema, "/page");
    origin_replies(rig, 200, "Cache-Control: private\r\n", "");
    assert_miss(get(rig, "/private"), "");
}

static void keys_are_accepted(rig_t *rig)
{
    site_certify(rig);
    rig_write(rig, "token", SLICE("a-token-of-some-length\n"));
    rig_write(rig, "every-key.yaml", rig_read(rig, RELEASED "every-key.yaml"));

    process_t *check = crema_run(rig, "--check", "-c", "every-key.yaml");
    if (check->status != 0)
        fail_test("A released key is refused: %s", process_errors(check));
}

static void flags_are_accepted(rig_t *rig)
{
    rig_write(rig, "small.yaml", SLICE("origins: {app: {servers: [unix:app.socket]}}\nroutes: [{origin: app}]\n"));
    rig_write(rig, "trace.txt", SLICE("a 100\na 100\n"));

    for (const char **line = lines_of(rig, "flags.txt"); *line; line++) {
        const char *arguments[MOST_ARGUMENTS + 1] = {crema_program()};
        size_t count = 1;
        for (slice_t rest = slice_of(*line); rest.size; count++) {
            assert_true(count < MOST_ARGUMENTS);
            arguments[count] = next_word(&rest);
        }
        process_t *run = crema_await_exit(process_start_list(rig, arguments));
        if (run->status != 0)
            fail_test("crema %s exited with %d: %s", *line, run->status, process_errors(run));
    }
}

static message_t *send_listed_request(rig_t *rig, const char *line)
{
    slice_t rest = slice_of(line);
    long status = strtol(next_word(&rest), NULL, 10);
    const char *method = next_word(&rest), *target = next_word(&rest);
    message_t *response = rest.size
                              ? admin_fetch(rig, .method = method, .path = target, .headers = {JSON_TYPE}, .body = rest)
                              : admin_fetch(rig, .method = method, .path = target);
    if (response->status != status)
        fail_test("Expected %s, but the status is %d: %s", line, response->status, body_of(response));
    return response;
}

static void admin_routes_have_their_fields(rig_t *rig)
{
    start_with_every_section(rig);
    /* The climber has a history once there have been enough requests. */
    eventually(get_numbered(rig, "/", 5) > 0 &&
               json_array_size(json_at(admin_get(rig, "/policy"), "climber.history")) > 0);

    for (const char **line = lines_of(rig, "admin.txt"); *line;) {
        const char *request = *line++;
        message_t *response = send_listed_request(rig, request);
        for (; *line && **line == ' '; line++) {
            const char *field = *line + strspn(*line, " ");
            if (!json_find(json_of(response), field))
                complain("The answer to \"%s\" has no %s", request, field);
        }
    }
}

static bool is_sample_of(const char *sample, slice_t listed)
{
    if (!slice_equal(slice_split(&listed, ' '), (slice_t){sample, strcspn(sample, "{ ")}))
        return false;
    while (listed.size) {
        const char *label = next_word(&listed);
        if (!strstr(sample, formatted("{%s", label)) && !strstr(sample, formatted(",%s", label)))
            return false;
    }
    return true;
}

static bool has_metric(const char *metrics, const char *listed)
{
    const char *start = formatted("\n%.*s", (int)strcspn(listed, " "), listed);
    for (const char *at = metrics; (at = strstr(at, start));) {
        at++;
        if (is_sample_of(scratch_copy((slice_t){at, strcspn(at, "\n")}), slice_of(listed)))
            return true;
    }
    return false;
}

static void metrics_have_their_names_and_labels(rig_t *rig)
{
    start_with_every_section(rig);
    const char *metrics = body_of(admin_fetch(rig, .path = "/metrics"));

    for (const char **line = lines_of(rig, "metrics.txt"); *line; line++)
        if (!has_metric(metrics, *line))
            complain("/metrics has no %s", *line);
}

static void assert_has_listed_keys(rig_t *rig, const json_t *object, const char *what, const char *list)
{
    for (const char **line = lines_of(rig, list); *line; line++)
        if (!json_object_get(object, *line))
            complain("%s has no %s", what, *line);
}

static void detail_codes_are_known(rig_t *rig)
{
    assert_has_listed_keys(rig, admin_get(rig, "/reasons"), "/reasons", "details.txt");
}

static void access_log_has_its_fields(rig_t *rig)
{
    crema_t *crema = crema_start(rig, "log: {access: access.log, format: json}");
    cache_page(rig, "/page", "");
    crema_stop(crema);

    json_t *line = json_loads(rig_read(rig, "access.log").data, 0, NULL);
    assert_non_null(line);
    assert_has_listed_keys(rig, line, "The access log", "access-log.txt");
    json_decref(line);
}

RIG_MAIN(TEST(keys_are_accepted), TEST(flags_are_accepted), TEST(admin_routes_have_their_fields),
         TEST(metrics_have_their_names_and_labels), TEST(detail_codes_are_known), TEST(access_log_has_its_fields))
