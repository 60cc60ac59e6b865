/* A dataset that tests talk to in lines of text. */
#pragma once

#include "childnode/commands/dataset.h"
#include "common/base/random.h"
#include "common/protocol/command.h"
#include "common/protocol/reply.h"
#include "tests/unit/unit.h"

#define TEST_HASHING ((key_hashing){.seed = 7})
#define TEST_MAX_VALUE (4 * MIB)
#define TEST_SETTINGS ((dataset_settings){TEST_HASHING, TEST_MAX_VALUE, .most_work = 1000000})

typedef struct {
    dataset *data;
    arc span;
    millis wall;
    uint8_t database;
    rope effects;  /* everything since the test last cleared it */
    buffer values; /* the last reply */
    buffer text;
} fixture;

/* The whole ring, database 0, and a wall clock at 1,000,000. */
fixture fixture_new(void);
void fixture_free(fixture *f);

/* Runs one command, internal ones too, and returns its reply as text that lasts until the next:
 * OK, :5, "bytes", nil, nil[], [:1 "a"] or ERR message.
 *
 * Words are separated by spaces. '' is an empty argument, #5 is a number, @5 is five bytes of x,
 * and =* or =1,2 is a condition. */
const char *ask(fixture *f, const char *format, ...) PRINTF_LIKE(2);

/* Appends a command that is written in the same way. */
void put_line(const fixture *f, buffer *commands, const char *line);

#define expect(f, reply, ...) ck_assert_str_eq(ask(f, __VA_ARGS__), reply)

/* The last reply's nth integer, in reading order. */
int64_t reply_integer(const fixture *f, unsigned nth);

/* Sets PREFIX0 to PREFIX<count - 1>, each to `size` bytes. */
void fill(fixture *f, const char *prefix, unsigned count, size_t size);

void tidy_fully(fixture *f);

/* Gives `to` the effects that `from` has gathered, and clears them. */
void pass_effects(fixture *from, fixture *to, bool filling);

/* Gives it the snapshot's changes and next slice instead. True if that was the last. */
bool pass_snapshot(snapshot *taken, size_t budget, fixture *from, fixture *to);

/* The same items in `span`, with the same values, versions and deadlines. */
bool same_items(fixture *a, fixture *b, arc span);
