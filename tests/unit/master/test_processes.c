#include "tests/unit/master/scratch.h"

#include "master/base/machine.h"
#include "master/base/process.h"
#include "master/provision/backoff.h"

#include <signal.h>
#include <sys/wait.h>

static process_id fork_shell(const char *script, int *gate) {
    char *arguments[] = {"/bin/sh", "-c", (char *)script, NULL};
    process_id id;
    failure why;
    ck_assert_msg(process_fork(arguments, environ, &id, gate, &why), "%s", why.text);
    return id;
}

static process_id start_shell(const char *script) {
    int gate;
    process_id id = fork_shell(script, &gate);
    process_open_gate(gate);
    return id;
}

static int wait_for(process_id id) {
    int status;
    ck_assert_int_eq(waitpid((pid_t)id.pid, &status, 0), id.pid);
    return status;
}

START_TEST(program_runs_only_if_its_gate_is_opened) {
    int gate;
    process_id abandoned = fork_shell(": > ran", &gate);
    close(gate);
    wait_for(abandoned);
    ck_assert_int_ne(access("ran", F_OK), 0);

    wait_for(start_shell(": > ran"));
    ck_assert_int_eq(access("ran", F_OK), 0);
}

START_TEST(child_inherits_no_descriptor) {
    ck_assert_int_eq(dup2(STDERR_FILENO, 40), 40);
    ck_assert_int_eq(wait_for(start_shell("! [ -e /proc/$$/fd/40 ] && ! [ -e /proc/$$/fd/3 ]")), 0);
    close(40);
}

START_TEST(child_inherits_no_ignored_or_blocked_signal) {
    signal(SIGUSR1, SIG_IGN);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    sigprocmask(SIG_BLOCK, &set, NULL);
    int status = wait_for(start_shell("kill -USR1 $$"));
    ck_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGUSR1);
}

START_TEST(stranger_with_the_same_pid_is_not_signalled) {
    process_id id = start_shell("exec sleep 30");
    process_id earlier = id;
    earlier.started--;
    process_id other_boot = id;
    other_boot.place[0] = '?';
    ck_assert_int_eq(process_check(&id), PROCESS_RUNNING);
    ck_assert_int_eq(process_check(&earlier), PROCESS_GONE);
    ck_assert_int_eq(process_check(&other_boot), PROCESS_ELSEWHERE);

    process_signal(&earlier, SIGKILL);
    process_signal(&other_boot, SIGKILL);
    process_signal(&id, SIGTERM);
    ck_assert_int_eq(WTERMSIG(wait_for(id)), SIGTERM);
}

START_TEST(zombie_is_gone) {
    process_id id = start_shell("exit 3");
    siginfo_t info;
    ck_assert_int_eq(waitid(P_PID, id.pid, &info, WEXITED | WNOWAIT), 0);
    ck_assert_int_eq(process_check(&id), PROCESS_GONE);
    exit_description description = process_describe_exit(wait_for(id));
    ck_assert_str_eq(description.text, "exited with status 3");
}

START_TEST(tightest_cgroup_limit_among_the_ancestors_counts) {
    ck_assert_int_eq(wait_for(start_shell("mkdir -p a/b memory/c && echo max > a/b/memory.max && "
                                          "echo 5000 > a/memory.max && echo 9000 > memory.max && "
                                          "echo 700 > memory/c/memory.limit_in_bytes")),
                     0);
    ck_assert_uint_eq(machine_cgroup_limit(scratch, "0::/a/b\n"), 5000);
    ck_assert_uint_eq(machine_cgroup_limit(scratch, "0::/\n"), 9000);
    ck_assert_uint_eq(machine_cgroup_limit(scratch, "5:cpu:/a\n4:memory:/c\n"), 700);
    ck_assert_uint_eq(machine_cgroup_limit(scratch, ""), UINT64_MAX);
}

START_TEST(first_retry_is_immediate_and_later_ones_wait_longer) {
    backoff b = {0};
    backoff_fail(&b, 0);
    ck_assert(backoff_allows(&b, 0));
    backoff_fail(&b, 0);
    ck_assert(!backoff_allows(&b, BACKOFF_FIRST - 1) && backoff_allows(&b, BACKOFF_FIRST));
    for (int i = 0; i < 100; i++)
        backoff_fail(&b, 0);
    ck_assert(!backoff_allows(&b, BACKOFF_LONGEST - 1) && backoff_allows(&b, BACKOFF_LONGEST));
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, scratch_enter, scratch_leave);
    tcase_add_test(tests, program_runs_only_if_its_gate_is_opened);
    tcase_add_test(tests, child_inherits_no_descriptor);
    tcase_add_test(tests, child_inherits_no_ignored_or_blocked_signal);
    tcase_add_test(tests, stranger_with_the_same_pid_is_not_signalled);
    tcase_add_test(tests, zombie_is_gone);
    tcase_add_test(tests, tightest_cgroup_limit_among_the_ancestors_counts);
    tcase_add_test(tests, first_retry_is_immediate_and_later_ones_wait_longer);
}
