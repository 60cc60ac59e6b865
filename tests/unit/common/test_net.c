#include "common/net/listener.h"
#include "tests/unit/common/support.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <unistd.h>

START_TEST(addresses_read_back_as_they_were_written) {
    static const char *const good[] = {"127.0.0.1:0", "[::1]:65535", "node-1.test:80"};
    static const char *const bad[] = {"",      "host",    "host:",   ":80",  "::1:80", "[::1",
                                      "[x]:1", "[::1]80", "h:65536", "h:-1", "a b:1",  "h:1/"};
    address where;
    failure why;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        ck_assert(address_parse(slice_of(good[i]), &where, &why));
        ck_assert(address_parse_url(slice_of(address_url(&where).text), &where, &why));
        address_text written = address_format(&where);
        ck_assert_str_eq(written.text, good[i]);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(!address_parse(slice_of(bad[i]), &where, &why), "accepted '%s'", bad[i]);
    ck_assert(address_parse_url(SLICE("https://host"), &where, &why));
    ck_assert_str_eq(address_url(&where).text, "https://host:443");
    ck_assert(!address_parse_url(SLICE("ftp://host:1"), &where, &why));
}

START_TEST(wildcard_advertises_the_address_that_faces_the_master) {
    const address bound = {"0.0.0.0", .port = 7};
    address out;
    failure why;
    ck_assert(
        address_advertised(&bound, NULL, "http://127.0.0.1:1,http://127.0.0.1:2", &out, &why));
    ck_assert(strcmp(out.host, "127.0.0.1") == 0 && out.port == 7);
    ck_assert(address_advertised(&bound, "node.test", NULL, &out, &why));
    ck_assert(strcmp(out.host, "node.test") == 0 && out.port == 7);
    ck_assert(address_advertised(&bound, "http://node.test:9/", NULL, &out, &why) && out.port == 9);
    ck_assert(!address_advertised(&bound, "0.0.0.0", NULL, &out, &why));
}

typedef struct {
    loop *loop;
    task task;
    task *then;
    int runs;
} counting_task;

static void count_run(void *context) {
    counting_task *counting = context;
    counting->runs++;
    if (counting->then)
        loop_defer(counting->loop, counting->then);
}

START_TEST(task_runs_once_a_turn_and_what_it_defers_runs_in_the_same_turn) {
    loop *l = loop_new();
    counting_task first = {l, .task = {.run = count_run, .context = &first}};
    counting_task second = {l, .task = {.run = count_run, .context = &second}};
    first.then = &second.task;
    second.then = &first.task;
    loop_defer(l, &first.task);
    loop_defer(l, &first.task);
    for (int turn = 1; turn <= 3; turn++) {
        loop_turn(l);
        ck_assert(first.runs == turn && second.runs == turn);
    }
    task_cancel(&first.task);
    turn_briefly(l);
    ck_assert_int_eq(first.runs, 3);
    loop_free(l);
}

static void stop_loop(void *l) {
    loop_stop(l);
}

START_TEST(timer_is_never_early) {
    loop *l = loop_new();
    timer *t = timer_new(l, stop_loop, l);
    for (millis delay = 0; delay < 12; delay++) {
        millis due = loop_now(l) + delay;
        timer_start(t, delay);
        loop_run(l);
        ck_assert(loop_now(l) >= due && !timer_running(t));
    }
    timer_free(t);
    loop_free(l);
}

START_TEST(only_an_address_of_this_host_leads_to_its_wildcard) {
    const address bound = {"0.0.0.0", .port = 7};
    ck_assert(address_leads_to(&(address){"127.0.0.1", .port = 7}, &bound));
    ck_assert(!address_leads_to(&(address){"127.0.0.1", .port = 8}, &bound));
    ck_assert(!address_leads_to(&(address){"::1", .port = 7}, &bound));
    ck_assert(!address_leads_to(&(address){"203.0.113.9", .port = 7}, &bound));
}

static void keep_descriptor(void *context, transport client) {
    *(int *)context = client.fd;
}

START_TEST(busy_port_is_named) {
    loop *l = loop_new();
    failure why;
    listener *first = listener_new(l, &LOOPBACK, (acceptor){.accepted = keep_descriptor}, &why);
    ck_assert_ptr_null(
        listener_new(l, listener_address(first), (acceptor){.accepted = keep_descriptor}, &why));
    address_text taken = address_format(listener_address(first));
    ASSERT_HAS(why.text, taken.text);
    ASSERT_HAS(why.text, "address in use");
    listener_free(first);
    loop_free(l);
}

START_TEST(listener_without_descriptors_rests_and_then_recovers) {
    loop *l = loop_new();
    failure why;
    int accepted = -1;
    listener *door =
        listener_new(l, &LOOPBACK, (acceptor){keep_descriptor, .context = &accepted}, &why);
    raw_client client = raw_connect(l, listener_address(door));
    struct rlimit usual;
    getrlimit(RLIMIT_NOFILE, &usual);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max});
    int turns = 0;
    for (millis end = clock_steady() + 200; clock_steady() < end; turns++)
        loop_turn(l);
    setrlimit(RLIMIT_NOFILE, &usual);
    ck_assert(accepted < 0 && turns < 20);

    TURN_UNTIL(l, accepted >= 0);
    int no_delay = 0;
    getsockopt(accepted, IPPROTO_TCP, TCP_NODELAY, &no_delay, &(socklen_t){sizeof no_delay});
    ck_assert(no_delay && fcntl(accepted, F_GETFD) == FD_CLOEXEC);
    close(accepted);
    raw_close(&client);
    listener_free(door);
    loop_free(l);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, addresses_read_back_as_they_were_written);
    tcase_add_test(tests, wildcard_advertises_the_address_that_faces_the_master);
    tcase_add_test(tests, task_runs_once_a_turn_and_what_it_defers_runs_in_the_same_turn);
    tcase_add_test(tests, only_an_address_of_this_host_leads_to_its_wildcard);
    tcase_add_test(tests, timer_is_never_early);
    tcase_add_test(tests, busy_port_is_named);
    tcase_add_test(tests, listener_without_descriptors_rests_and_then_recovers);
}
