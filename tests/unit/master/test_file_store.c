#include "tests/unit/master/scratch.h"

#include "master/state/state_store.h"

#include <sys/stat.h>

typedef struct {
    loop *loop;
    state_store *store;
    bool found, answered, saved, lost, closed;
    char stored[32];
} witness;

static void elected(void *context, slice stored) {
    witness *w = context;
    w->found = stored.data != NULL;
    snprintf(w->stored, sizeof w->stored, "%.*s", (int)stored.size, w->found ? stored.data : "");
}

static void saved(void *context, const failure *why) {
    witness *w = context;
    w->answered = true;
    w->saved = why == NULL;
}

static void lost(void *context) {
    witness *w = context;
    w->lost = true;
}

static void closed(void *context) {
    witness *w = context;
    w->closed = true;
}

static void open_store(witness *w, const char *directory) {
    failure why;
    state_owner owner = {
        .elected = elected, .saved = saved, .lost = lost, .closed = closed, .context = w};
    *w = (witness){.loop = loop_new()};
    w->store = file_store_new(w->loop, directory, 7001, owner, &why);
    ck_assert_msg(w->store, "%s", why.text);
    w->store->methods->start(w->store);
}

static bool save(witness *w, const char *text) {
    w->answered = false;
    w->store->methods->save(w->store, slice_of(text));
    while (!w->answered)
        loop_turn(w->loop);
    return w->saved;
}

static void close_store(witness *w, bool erase) {
    w->store->methods->close(w->store, erase);
    while (!w->closed)
        loop_turn(w->loop);
    w->store->methods->free(w->store);
    loop_free(w->loop);
}

START_TEST(last_save_is_found_until_it_is_erased) {
    witness w;
    open_store(&w, "a/b");
    ck_assert(!w.found);
    ck_assert(save(&w, "a long first record") && save(&w, "second"));
    close_store(&w, false);
    open_store(&w, "a/b");
    ck_assert_str_eq(w.stored, "second");
    close_store(&w, true);
    open_store(&w, "a/b");
    ck_assert(!w.found);
    close_store(&w, false);
}

START_TEST(empty_file_is_not_taken_for_none) {
    witness w;
    open_store(&w, ".");
    ck_assert(save(&w, ""));
    close_store(&w, false);
    open_store(&w, ".");
    ck_assert(w.found);
    close_store(&w, false);
}

START_TEST(failed_save_leaves_the_old_record) {
    witness w;
    open_store(&w, ".");
    ck_assert(save(&w, "old"));
    ck_assert_int_eq(mkdir("state.json.new", 0700), 0);
    ck_assert(!save(&w, "new"));
    close_store(&w, false);
    open_store(&w, ".");
    ck_assert_str_eq(w.stored, "old");
    close_store(&w, false);
}

START_TEST(close_waits_for_a_save_and_does_not_report_it) {
    witness w;
    open_store(&w, ".");
    w.store->methods->save(w.store, SLICE("late"));
    close_store(&w, _i);
    ck_assert(!w.answered);
    ck_assert_int_eq(access("state.json", F_OK) != 0, _i);
}

START_TEST(save_follows_the_path_when_the_directory_is_moved_away) {
    witness w;
    open_store(&w, "here");
    ck_assert(save(&w, "old"));
    ck_assert_int_eq(rename("here", "there"), 0);
    while (!w.lost)
        loop_turn(w.loop);
    ck_assert(save(&w, "new"));
    close_store(&w, false);
    open_store(&w, "here");
    ck_assert_str_eq(w.stored, "new");
    close_store(&w, false);
}

START_TEST(default_directory_is_per_port_and_ignores_a_relative_state_home) {
    witness w;
    setenv("HOME", scratch, 1);
    setenv("XDG_STATE_HOME", _i ? scratch : "relative", 1);
    open_store(&w, NULL);
    ck_assert(save(&w, "here"));
    const char *path = _i ? "ringcache/7001/state.json" : ".local/state/ringcache/7001/state.json";
    ck_assert_int_eq(access(path, R_OK), 0);
    close_store(&w, false);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, scratch_enter, scratch_leave);
    tcase_add_test(tests, last_save_is_found_until_it_is_erased);
    tcase_add_test(tests, empty_file_is_not_taken_for_none);
    tcase_add_test(tests, failed_save_leaves_the_old_record);
    tcase_add_loop_test(tests, close_waits_for_a_save_and_does_not_report_it, 0, 2);
    tcase_add_test(tests, save_follows_the_path_when_the_directory_is_moved_away);
    tcase_add_loop_test(tests, default_directory_is_per_port_and_ignores_a_relative_state_home, 0,
                        2);
}
