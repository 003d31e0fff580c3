/* Calls to an origin while the kernel refuses what the event loop asks of it. */
#include <errno.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "t/unit/origin/fixture.h"

ORIGIN_FIXTURE_TAKES_OVER_CLOCK_AND_RESOLVER

static int refused_operation;
static unsigned refusals;
static bool waiting_fails;

int epoll_ctl(int epfd, int op, int fd, struct epoll_event *event)
{
    if (op != refused_operation)
        return (int)syscall(SYS_epoll_ctl, epfd, op, fd, event);
    refusals++;
    errno = ENOSPC;
    return -1;
}

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    return epoll_pwait(waiting_fails ? -1 : epfd, events, maxevents, timeout, NULL);
}

static void answer(origin_fixture_t *fixture, int peer, caller_t *caller)
{
    peer_send(fixture, peer, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok");
    assert_response(fixture, caller, 200, "ok");
}

static void refused_descriptor_holds_up_no_other_and_is_tried_again_without_spinning(void **state)
{
    origin_fixture_t *fixture = *state;
    caller_t *earlier = origin_fixture_get(fixture);
    int peer = peer_take_request(fixture, 0);
    origin_fixture_settle(fixture);

    refused_operation = EPOLL_CTL_ADD;
    caller_t *refused = origin_fixture_get(fixture);
    origin_fixture_settle(fixture);
    answer(fixture, peer, earlier);
    assert_int_equal(refusals, 1);
    origin_fixture_advance(fixture, SECOND);
    assert_int_equal(refusals, 2);

    refused_operation = 0;
    origin_fixture_advance(fixture, SECOND);
    answer(fixture, peer_take_request(fixture, 0), refused);
}

static void refused_change_is_made_later(void **state)
{
    origin_fixture_t *fixture = *state;
    refusals = 0;
    refused_operation = EPOLL_CTL_MOD;
    caller_t *caller = origin_fixture_get(fixture);
    until(fixture, refusals > 0);
    refused_operation = 0;
    origin_fixture_advance(fixture, SECOND);
    answer(fixture, peer_take_request(fixture, 0), caller);
}

static void loop_that_cannot_wait_ends_the_process(void **state)
{
    origin_fixture_t *fixture = *state;
    pid_t child = fork();
    if (child == 0) {
        waiting_fails = true;
        for (int turn = 0; turn < 1000; turn++)
            loop_turn(fixture->loop);
        _exit(EXIT_SUCCESS);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(WEXITSTATUS(status), EXIT_FAILURE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ORIGIN_FIXTURE_TEST(refused_descriptor_holds_up_no_other_and_is_tried_again_without_spinning),
        ORIGIN_FIXTURE_TEST(refused_change_is_made_later),
        ORIGIN_FIXTURE_TEST(loop_that_cannot_wait_ends_the_process),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
