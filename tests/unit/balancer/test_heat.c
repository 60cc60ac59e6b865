/* Which reads earn a lease, under loads of different shapes, and the room that answers take. */
#include "tests/unit/unit.h"

#include "balancer/routing/leased_answers.h"
#include "common/base/random.h"
#include "common/protocol/reply.h"

#include <math.h>

#define KEYS 100000
#define ROOM (16 * MIB)
#define TICKS_PER_SECOND 20

typedef struct {
    leased_answers *all;
    uint64_t random;
    int64_t now;
    uint64_t reads, answered, leased; /* in the last second that was played */
} player;

typedef struct {
    unsigned rate, write_percent;
    bool is_skewed;
    unsigned star_reads; /* a second, on a further key that is written ten times a second */
} load;

static player new_player(size_t room) {
    player p = {answers_new(), .random = 1, .now = 1000000};
    answers_configure(p.all, 1, room);
    return p;
}

static bool read_key(player *p, uint64_t key) {
    static const char value[105] = {VALUE_BYTES};
    p->reads++;
    if (answers_skip_read(p->all))
        return false;
    answer_name name = answers_name(p->all, (slice){(const char *)&key, sizeof key});
    leased_answer *found = answers_find(p->all, name);
    if (found)
        answers_note_use(p->all, found);
    else if (answers_note_read(p->all, name))
        p->leased +=
            answers_keep(p->all, name, (slice){value, sizeof value},
                         (answer_grant){key, .expires = p->now + TRUSTED_MICROS(ANSWER_LIFE)});
    p->answered += found != NULL;
    return found != NULL;
}

/* Returns the share of the further key's reads that were answered, in the last second. */
static double play(player *p, load shape, unsigned seconds) {
    uint64_t star_answered = 0;
    for (unsigned tick = 0; tick < seconds * TICKS_PER_SECOND; tick++) {
        if (tick % TICKS_PER_SECOND == 0)
            p->reads = p->answered = p->leased = star_answered = 0;
        for (unsigned i = 0; i < shape.rate / TICKS_PER_SECOND; i++) {
            double drawn = random_below(&p->random, 1 << 30) / (double)(1 << 30);
            uint64_t key = (uint64_t)(shape.is_skewed ? pow(KEYS, drawn) : KEYS * drawn);
            if (shape.star_reads && i % (shape.rate / shape.star_reads) == 0)
                star_answered += read_key(p, KEYS + 1);
            else if (random_below(&p->random, 100) < shape.write_percent)
                answers_revoke(p->all, key);
            else
                read_key(p, key);
        }
        if (tick % 2)
            answers_revoke(p->all, KEYS + 1);
        answers_age(p->all, p->now += 1000000 / TICKS_PER_SECOND);
    }
    return (double)star_answered / MAX(shape.star_reads, 1);
}

START_TEST(most_of_a_skewed_load_is_answered_within_the_room) {
    size_t room = _i ? MIB : ROOM;
    player p = new_player(room);
    play(&p, (load){300000, 1, .is_skewed = true}, 4);
    ck_assert_uint_gt(p.answered * 100, p.reads * (_i ? 55 : 75));
    ck_assert_uint_le(answers_bytes(p.all), room);
    play(&p, (load){.rate = 0}, 2 * ANSWER_LIFE / 1000);
    ck_assert_uint_eq(answers_bytes(p.all), 0);
    answers_free(p.all);
}

START_TEST(uniform_or_write_heavy_load_takes_few_leases) {
    player p = new_player(ROOM);
    play(&p, _i ? (load){300000, 50, .is_skewed = true} : (load){300000, .write_percent = 1}, 3);
    ck_assert_uint_lt(p.leased * 1000, p.reads);
    answers_free(p.all);
}

START_TEST(hot_key_is_answered_within_two_seconds_beside_any_load) {
    static const load beside[] = {{.rate = 1000},
                                  {300000, .write_percent = 1},
                                  {300000, 1, .is_skewed = true},
                                  {300000, 50, .is_skewed = true}};
    player p = new_player(MIB);
    load shape = beside[_i];
    play(&p, shape, 2);
    shape.star_reads = MAX(shape.rate / 100, 1000);
    ck_assert_double_gt(play(&p, shape, 3), 0.95);
    answers_free(p.all);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, most_of_a_skewed_load_is_answered_within_the_room, 0, 2);
    tcase_add_loop_test(tests, uniform_or_write_heavy_load_takes_few_leases, 0, 2);
    tcase_add_loop_test(tests, hot_key_is_answered_within_two_seconds_beside_any_load, 0, 4);
}
