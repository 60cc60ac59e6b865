/* A ledger, beside a plain list of what it should hold. */
#include "tests/unit/unit.h"

#include "childnode/records/ledger.h"
#include "common/base/random.h"

enum {
    WRITES = 3000,
    PLACES = 16,
    PLACE_SHIFT = 28,
};

typedef struct {
    ledger book;
    uint64_t random;
    uint64_t watermarks[PLACES];
    unsigned place[WRITES];
    bool held[WRITES];
} model;

static size_t size_of(uint64_t counter) {
    return counter % ((size_t)2 * RECORD_INLINE_SIZE);
}

static uint32_t position_of(const model *m, uint64_t counter) {
    return m->place[counter] << PLACE_SHIFT | (counter % 2 ? (1U << PLACE_SHIFT) - 1 : 0);
}

static void add(model *m, uint64_t counter) {
    rope values = {0};
    for (size_t i = 0; i < size_of(counter); i++)
        put_u8(&values.own, (uint8_t)counter);
    uint32_t position = position_of(m, counter);
    ledger_add(&m->book, ledger_stretch_at(&m->book, position), counter, position, &values);
    m->held[counter] = true;
    rope_free(&values);
}

static bool is_spared(uint64_t counter, uint64_t mark) {
    return counter % 7 == 0 && mark - counter < 200 && mark > 0;
}

/* With a watermark of 0 it drops the arc instead. */
static void release_some_arc(model *m, uint64_t mark) {
    unsigned first = random_below(&m->random, PLACES);
    unsigned last = first + random_below(&m->random, PLACES - first);
    arc span = {first << PLACE_SHIFT, ((last + 1) << PLACE_SHIFT) - 1};
    buffer spared = {0};
    for (uint64_t counter = 0; counter < mark; counter++)
        if (is_spared(counter, mark))
            put_u64(&spared, counter);
    if (mark)
        ledger_raise(&m->book, (watermark){span, mark, buffer_slice(&spared)}, 0);
    else
        ledger_drop(&m->book, span);
    for (unsigned place = first; place <= last; place++)
        m->watermarks[place] = MAX(m->watermarks[place], mark);
    for (uint64_t counter = 0; counter < (mark ? mark : WRITES); counter++)
        m->held[counter] &=
            m->place[counter] < first || m->place[counter] > last || is_spared(counter, mark);
    buffer_free(&spared);
}

static void compare(model *m) {
    size_t bytes = 0, wrong = 0;
    for (uint64_t counter = 0; counter < WRITES; counter++) {
        const stretch *part = ledger_stretch_at(&m->book, position_of(m, counter));
        const reply_record *found = stretch_find(part, counter);
        wrong += part->watermark != m->watermarks[m->place[counter]] || !found == m->held[counter];
        if (!found)
            continue;
        rope plain;
        slice values = buffer_slice(&record_values(found, &plain)->own);
        wrong += values.size != size_of(counter) ||
                 (values.size > 0 && values.data[values.size - 1] != (char)counter);
        bytes += record_cost(values.size);
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_eq(m->book.bytes, bytes);
}

START_TEST(it_holds_just_what_no_watermark_has_passed) {
    static model m;
    m = (model){.random = (uint64_t)_i};
    ledger_open(&m.book, 1);
    for (size_t i = 0; i < WRITES; i++)
        m.place[i] = random_below(&m.random, PLACES);
    for (uint64_t next = 100; next < WRITES; next++) {
        add(&m, next - random_below(&m.random, next % 4 ? 1 : 100));
        if (next % 10 != 0)
            continue;
        release_some_arc(&m, next % 70 ? next - random_below(&m.random, 60) : 0);
        if (next % 30 == 0)
            ledger_tidy(&m.book);
        compare(&m);
    }
    ledger_raise(&m.book, (watermark){WHOLE_RING, .counter = WRITES}, 0);
    ledger_tidy(&m.book);
    ck_assert_uint_eq(m.book.bytes, 0);
    ck_assert_uint_eq(m.book.stretch_count, 1);
    ledger_close(&m.book);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, it_holds_just_what_no_watermark_has_passed, 0, 8);
}
