/* A name that moves, with nss_wrapper as the resolver. That unlocks mutexes it never locked, so it cannot run under
 * TSan. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "t/e2e/rig/rig.h"

/* Enough to reach every worker. */
enum { REQUESTS = 12 };

/* nss_wrapper reads the file again when its time changes. It asks the real resolver only for names that it lacks. */
static void point_name_at(rig_t *rig, const char *address)
{
    static time_t version;
    const char *next = rig_write(rig, "hosts.next", slice_of(formatted("%s app.test\n", address)));
    version++;
    assert_int_equal(utimensat(AT_FDCWD, next, (struct timespec[]){{version, 0}, {version, 0}}, 0), 0);
    assert_int_equal(rename(next, rig_path(rig, "hosts")), 0);
}

static void start_with_hosts_file(rig_t *rig, int port)
{
    const char *options = getenv("ASAN_OPTIONS");
    crema_start_list(
        rig, (const char *const[]){"env", "LD_PRELOAD=libnss_wrapper.so", "NSS_WRAPPER_DISABLE_DEEPBIND=1",
                                   formatted("NSS_WRAPPER_HOSTS=%s", rig_path(rig, "hosts")),
                                   formatted("ASAN_OPTIONS=%s:verify_asan_link_order=0", options ? options : ""),
                                   crema_program(), "--origin", formatted("http://app.test:%d", port), "--listen",
                                   "127.0.0.1:0", "--admin", "127.0.0.1:0", "--threads", "2", NULL});
}

static void name_that_moves_is_followed_with_no_reload(rig_t *rig)
{
    assert_string_equal(process_errors(process_run(rig, "env", "LD_PRELOAD=libnss_wrapper.so", "true")), "");
    int port = origin_port(rig->origin);
    origin_always(rig->origin, SEND(reply(200, "", "old")));
    origin_always(origin_start(rig, .address = "127.0.0.2", .port = port), SEND(reply(200, "", "new")));
    point_name_at(rig, "127.0.0.1");
    start_with_hosts_file(rig, port);
    for (int i = 0; i < REQUESTS; i++)
        assert_body(get(rig, "/"), "old");

    point_name_at(rig, "127.0.0.2");
    advance(rig, 11 * SECOND);
    eventually(strcmp(body_of(get(rig, "/")), "new") == 0);
    for (int i = 0; i < REQUESTS; i++)
        assert_body(get(rig, "/"), "new");
}

RIG_MAIN(TEST(name_that_moves_is_followed_with_no_reload))
