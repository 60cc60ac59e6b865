/* Collections that are deep enough to have branches of branches, beside plain arrays. */
#include "childnode/commands/call.h"
#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "common/base/text.h"
#include "tests/unit/store/fixture.h"

#include <stdlib.h>

enum {
    MANY = 20000,
};

static fixture f, copy;
static uint64_t random_state;

static void set_up(void) {
    f = fixture_new();
    copy = fixture_new();
    random_state = 1;
}

/* Nothing is left of any collection, however it was shared. */
static void tear_down(void) {
    dataset_drop(f.data, WHOLE_RING);
    tidy_fully(&f);
    ck_assert_uint_eq(dataset_count(f.data).memory_used, 0);
    ck_assert_uint_eq(f.data->items.pieces.live, 0);
    fixture_free(&f);
    fixture_free(&copy);
}

static int pick(int bound) {
    return (int)random_below(&random_state, (uint32_t)bound);
}

static int64_t reply_number(void) {
    return strtoll(buffer_data(&f.text) + 1, NULL, 10);
}

static void expect_number(int64_t wanted) {
    if (reply_number() != wanted)
        ck_abort_msg("%s is not %lld", buffer_data(&f.text), (long long)wanted);
}

static void expect_equal_copy(void) {
    pass_effects(&f, &copy, false);
    ck_assert(same_items(&f, &copy, WHOLE_RING));
}

static void change_list(int *list, int *length, int serial) {
    int at = pick(*length), choice = pick(2000);
    if (choice == 0) {
        int kept = *length - at % 300 - pick(300);
        ask(&f, "LTRIM l %d %d", at % 300, at % 300 + kept - 1);
        memmove(list, list + at % 300, (size_t)(*length = kept) * sizeof *list);
    } else if (choice < 20) {
        ask(&f, "LREM l %d %d", choice % 2 ? 1 : -1, list[at]);
        memmove(list + at, list + at + 1, (size_t)(--*length - at) * sizeof *list);
    } else if (choice < 600) {
        at = choice < 100 ? at : pick(200);
        ask(&f, "LINSERT l BEFORE %d %d", list[at], serial);
        memmove(list + at + 1, list + at, (size_t)((*length)++ - at) * sizeof *list);
        list[at] = serial;
    } else if (choice < 1200) {
        ask(&f, "LSET l %d %d", at, list[at] = serial);
    } else if (choice < 1600) {
        ask(&f, "RPOP l");
        expect_number(list[--*length]);
    } else {
        ask(&f, "RPUSH l %d", list[(*length)++] = serial);
    }
}

START_TEST(list_agrees_with_an_array_and_its_copies_keep_their_state) {
    static int list[2 * MANY];
    int length = 0;
    for (; length < MANY; length++)
        ask(&f, "RPUSH l %d", list[length] = length);
    expect(&f, ":1", "COPY l {l}early");
    for (int serial = MANY; serial < 2 * MANY; serial++) {
        change_list(list, &length, serial);
        if (serial % 500 == 0)
            ask(&f, "COPY l {l}recent REPLACE");
    }
    for (int i = 0; i < length; i++) {
        ask(&f, "LINDEX l %d", i);
        expect_number(list[i]);
    }
    for (int i = MANY - 1; i >= 0; i--) {
        ask(&f, "RPOP {l}early");
        expect_number(i);
    }
    expect_equal_copy();
}

START_TEST(sorted_set_keeps_ranks_and_scores_as_it_grows_and_shrinks) {
    static int scores[MANY]; /* 0: absent */
    const int spread = _i ? 5 : 100000;
    for (int step = 0; step < 5 * MANY; step++) {
        int member = pick(MANY);
        if (pick(5 * MANY) < step) {
            ask(&f, "ZREM z m%05d", member);
            expect_number(scores[member] != 0);
            scores[member] = 0;
        } else {
            ask(&f, "ZADD z %d m%05d", scores[member] = 1 + pick(spread), member);
        }
        if (step % 1000 == 999) {
            int low = pick(spread), high = low + spread / 50;
            ask(&f, "ZREMRANGEBYSCORE z (%d %d", low, high);
            for (int i = 0; i < MANY; i++)
                scores[i] *= scores[i] <= low || scores[i] > high;
        }
        if (step % 100 > 0 || !scores[member])
            continue;
        int rank = 0;
        for (int i = 0; i < MANY; i++)
            rank += scores[i] &&
                    (scores[i] == scores[member] ? i < member : scores[i] < scores[member]);
        ask(&f, "ZRANK z m%05d", member);
        expect_number(rank);
    }
    for (int i = 0; i < MANY; i++) {
        ask(&f, "ZSCORE z m%05d", i);
        expect_number(scores[i]);
    }
    expect_equal_copy();
}

START_TEST(scan_meets_each_lasting_member_once_on_whichever_copy) {
    static int met[MANY];
    for (int i = 0; i < MANY; i++)
        ask(&f, "SADD s %d", i);
    int64_t cursor = 0;
    do {
        for (int i = 0; i < 100; i++)
            ask(&f, pick(2) ? "SADD s %d" : "SREM s %d", -1 - pick(MANY));
        pass_effects(&f, &copy, false);
        fixture *asked = pick(2) ? &f : &copy;
        ask(asked, "SSCAN s %lld COUNT %d", (long long)cursor, 1 + pick(100));
        cursor = reply_integer(asked, 0);
        for (decoder in = {.rest = buffer_slice(&asked->values)}; in.rest.size > 0;) {
            int64_t member;
            if (parse_redis_integer(value_take(&in).bytes, &member) && member >= 0)
                met[member]++;
        }
    } while (cursor != 0);
    for (int i = 0; i < MANY; i++)
        if (met[i] != 1)
            ck_abort_msg("%d was met %d times", i, met[i]);
}

/* Each takes two numbers below 8, for its keys, and then one below 1,000. */
static const char *const writes[] = {
    "HSET {t}h%d f%d%d @70", "HDEL {t}h%d f%d%d",       "RPUSH {t}l%d %d @%d",
    "LTRIM {t}l%d %d 1%03d", "ZADD {t}z%d %d m%d",      "ZREM {t}z%d m%d m%d",
    "SADD {t}s%d %d%d",      "SMOVE {t}s%d {t}s%d 1%d", "LMOVE {t}l%d {t}l%d LEFT RIGHT",
    "PEXPIRE {t}h%d 9%d%d",  "SET other%d%d%d v",       "SPOP {t}s%d %d",
};
static const char *const rare_writes[] = {
    "RENAME {t}h%d {t}h%d", "COPY {t}l%d {t}l%d REPLACE",      "COPY {t}z%d {t}z%d REPLACE",
    "DEL {t}z%d absent%d",  "SUNIONSTORE {t}s%d {t}s%d {t}s0", "RENAME {t}s%d {t}h%d",
};

static void write_something(bool may_be_rare) {
    int first = pick(8), second = pick(8), third = pick(1000);
    bool is_rare = may_be_rare && pick(100) == 0;
    ask(&f, is_rare ? rare_writes[pick(COUNT_OF(rare_writes))] : writes[pick(COUNT_OF(writes))],
        first, second, third);
}

START_TEST(snapshot_of_collections_that_change_and_are_renamed_gives_an_equal_copy) {
    random_state = (uint64_t)_i;
    for (int i = 0; i < 2 * MANY; i++)
        write_something(false);
    snapshot *taken = snapshot_begin(dataset_snapshots(f.data), WHOLE_RING,
                                     (snapshot_limits){4 * KIB, 3 * KIB, SIZE_MAX});
    uint32_t position = order_position(key_order(TEST_HASHING, 0, SLICE("t")));
    int slices = 0, held = 0;
    do {
        for (int i = 0; i < 5; i++)
            if (snapshots_hold_writes(dataset_snapshots(f.data), position))
                held++;
            else
                write_something(true);
        ck_assert_int_lt(slices++, 10 * MANY);
    } while (!pass_snapshot(taken, 4 * KIB, &f, &copy));
    snapshot_end(taken);
    ck_assert_int_gt(slices, 100);
    ck_assert_int_gt(held, 0);
    ck_assert(same_items(&f, &copy, WHOLE_RING));
}

START_TEST(snapshot_holds_writes_only_while_it_keeps_too_much_of_what_was_deleted) {
    for (int i = 0; i < MANY; i++)
        ask(&f, "RPUSH l @500");
    snapshot_source *source = dataset_snapshots(f.data);
    snapshot *taken =
        snapshot_begin(source, WHOLE_RING, (snapshot_limits){4 * KIB, KIB * 512, 12 * MIB});
    for (int i = 0; i < 2000; i++)
        pass_snapshot(taken, 4 * KIB, &f, &copy);
    tidy_fully(&f);
    ck_assert(!snapshots_hold_writes(source, 0) && !snapshot_is_urgent(taken));
    ask(&f, "DEL l");
    fill(&f, "k", 8, MIB);
    tidy_fully(&f);
    ck_assert(snapshots_hold_writes(source, 0) && snapshot_is_urgent(taken));
    while (snapshots_hold_writes(source, 0))
        ck_assert(!pass_snapshot(taken, 4 * KIB, &f, &copy));
    snapshot_end(taken);
}

static forecast foresee_repeats(const char *lines, int times) {
    buffer commands = {0};
    for (int i = 0; i < times; i++) {
        for (slice rest = slice_of(lines); rest.size > 0;) {
            char line[64] = "";
            slice next = slice_take_until(&rest, ';');
            put_line(&f, &commands, memcpy(line, next.data, next.size));
        }
    }
    request write = {.flags = REQUEST_WRITES, .commands = buffer_slice(&commands)};
    forecast needs = dataset_forecast(f.data, &write, f.wall, SIZE_MAX);
    buffer_free(&commands);
    return needs;
}

START_TEST(small_transaction_that_would_take_much_is_refused_whole) {
    static const struct {
        const char *lines;
        int times;
    } cases[] = {
        {"COPY {t}text {t}b REPLACE", 3000},   {"RENAME {t}text {t}b;RENAME {t}b {t}text", 3000},
        {"BITOP NOT {t}b {t}text", 100},       {"ZRANGESTORE {t}b {t}z 0 -1", 100},
        {"LMOVE {t}l {t}l LEFT RIGHT", 10000}, {"LPOS {t}l @10000", 3000},
        {"ZINTERCARD 2 {t}z {t}z", 3000},      {"BITCOUNT {t}text", 3000},
    };
    ask(&f, "SET {t}text @1000000");
    for (int i = 0; i < 100; i++) {
        ask(&f, "ZADD {t}z 0 @%d", 10000 + i);
        ask(&f, "RPUSH {t}l @10000");
    }
    ck_assert_pstr_eq(foresee_repeats(cases[_i].lines, 2).refusal, NULL);
    ck_assert_ptr_nonnull(foresee_repeats(cases[_i].lines, cases[_i].times).refusal);
}

START_TEST(forecast_of_a_rename_counts_a_longer_name_and_frees_a_value_once) {
    ask(&f, "SET {t}a @1000000");
    ask(&f, "SADD {t}s m");
    ck_assert_uint_eq(foresee_repeats("RENAME {t}a {t}b", 1).growth, 0);
    ck_assert_uint_ge(foresee_repeats("RENAME {t}a @5000", 1).growth, 4990);
    ck_assert_uint_ge(foresee_repeats("SMOVE {t}s @5000 m", 1).growth, 5000);
    ck_assert_uint_ge(foresee_repeats("RENAME {t}a {t}b;DEL {t}a;SETRANGE {t}c 999999 x", 1).growth,
                      1000000);
}

START_TEST(forecast_covers_the_reply_of_any_transaction) {
    static const char *const reads[] = {
        "HGETALL {t}h%d",
        "HGET {t}h%d f%d%d",
        "LPOP {t}l%d %d",
        "LRANGE {t}l%d -%d %d",
        "LINDEX {t}l%d %d",
        "SUNION {t}s%d {t}s%d",
        "ZPOPMAX {t}z%d %d",
        "SRANDMEMBER {t}s%d -%d%d",
        "LMPOP 2 {t}l%d {t}l%d RIGHT COUNT 1%d",
        "ZRANGEBYSCORE {t}z%d %d +inf WITHSCORES",
    };
    enum {
        COMMANDS = 6,
        UNCOUNTED = 80, /* for each command: heads, numbers and errors */
    };
    for (int round = 0; round < 3000; round++) {
        write_something(true);
        buffer commands = {0}, line = {0};
        for (int i = round % COMMANDS; i >= 0; i--) {
            const char *const *forms[] = {reads, writes, writes, rare_writes};
            int counts[] = {COUNT_OF(reads), COUNT_OF(writes), COUNT_OF(writes),
                            COUNT_OF(rare_writes)};
            int kind = pick(4), form = pick(counts[kind]), first = pick(2), second = pick(2);
            buffer_clear(&line);
            buffer_printf(&line, forms[kind][form], first, second, pick(1000));
            put_u8(&line, 0);
            put_line(&f, &commands, buffer_data(&line));
        }
        request write = {.flags = REQUEST_GROWS, .commands = buffer_slice(&commands)};
        size_t foreseen = dataset_forecast(f.data, &write, f.wall, SIZE_MAX).reply;
        rope values = {0};
        dataset_execute(f.data, &write, f.span, f.wall, &values, NULL);
        if (rope_size(&values) > foreseen + (size_t)COMMANDS * UNCOUNTED)
            ck_abort_msg("round %d: %zu bytes, not %zu", round, rope_size(&values), foreseen);
        rope_free(&values);
        buffer_free(&commands);
        buffer_free(&line);
    }
}

START_TEST(command_that_would_take_too_long_is_refused_and_changes_nothing) {
    static const char *const refused[] = {
        "ZUNIONSTORE {t}z 2 {t}z {t}z", "ZINTER 1 {t}z",       "ZRANGESTORE {t}z {t}z 1 -1",
        "ZREMRANGEBYRANK {t}z 1 -1",    "ZPOPMIN {t}z 19999",  "ZRANDMEMBER {t}z -100000",
        "HINCRBYFLOAT {t}h f 1e4900",   "LCS {t}text {t}text", "ZSCAN {t}z 0 COUNT 9999",
    };
    for (int i = 0; i < MANY; i++)
        ask(&f, "ZADD {t}z %d m%d", i, i);
    ask(&f, "SET {t}text @2000");
    rope_clear(&f.effects);
    dataset_configure(f.data, (dataset_settings){TEST_HASHING, MIB, .most_work = MANY / 10});
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        expect(&f, ERROR_TOO_LONG, "%s", refused[i]);
    ck_assert_uint_eq(rope_size(&f.effects), 0);
    expect(&f, ":20000", "ZREMRANGEBYRANK {t}z 0 -1");
}

START_TEST(large_collection_is_copied_and_deleted_at_once_and_freed_in_slices) {
    for (int i = 0; i < 10 * MANY; i++)
        ask(&f, "HSET {t}h f%d v", i);
    uint64_t one = dataset_count(f.data).memory_used, pieces = f.data->items.pieces.live;
    rope_clear(&f.effects);
    expect(&f, ":1", "COPY {t}h {t}twin");
    ck_assert_uint_lt(rope_size(&f.effects), 50);
    ck_assert_uint_eq(f.data->items.pieces.live, pieces);
    ck_assert_uint_gt(dataset_count(f.data).memory_used, 2 * one - KIB);
    ask(&f, "DEL {t}h");
    ask(&f, "DEL {t}twin");
    ck_assert_uint_eq(dataset_count(f.data).memory_used, 0);
    ck_assert(dataset_tidy(f.data) && f.data->items.pieces.live > pieces / 2);
}

START_TEST(collection_stops_short_of_its_nodes_memory) {
    int length = 0;
    while (ask(&f, "RPUSH l @3000000")[0] == ':' && length < 100) {
        rope_clear(&f.effects);
        length++;
    }
    ck_assert_str_eq(buffer_data(&f.text), ERROR_TOO_LARGE);
    ck_assert_int_eq(length, 60 * MIB / 3000000);
    expect(&f, ERROR_TOO_LARGE, "HSET h f @5000000");
    ask(&f, "LMOVE l {l}other LEFT LEFT");
    ck_assert_uint_eq(f.effects.lent, 3000000);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, list_agrees_with_an_array_and_its_copies_keep_their_state);
    tcase_add_loop_test(tests, sorted_set_keeps_ranks_and_scores_as_it_grows_and_shrinks, 0, 2);
    tcase_add_test(tests, scan_meets_each_lasting_member_once_on_whichever_copy);
    tcase_add_loop_test(
        tests, snapshot_of_collections_that_change_and_are_renamed_gives_an_equal_copy, 0, 4);
    tcase_add_test(tests, snapshot_holds_writes_only_while_it_keeps_too_much_of_what_was_deleted);
    tcase_add_loop_test(tests, small_transaction_that_would_take_much_is_refused_whole, 0, 8);
    tcase_add_test(tests, forecast_of_a_rename_counts_a_longer_name_and_frees_a_value_once);
    tcase_add_test(tests, forecast_covers_the_reply_of_any_transaction);
    tcase_add_test(tests, command_that_would_take_too_long_is_refused_and_changes_nothing);
    tcase_add_test(tests, large_collection_is_copied_and_deleted_at_once_and_freed_in_slices);
    tcase_add_test(tests, collection_stops_short_of_its_nodes_memory);
}
