/* Random commands go to the dataset and to a plain array, while a follower takes the effects. */
#include "tests/unit/store/fixture.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    KEYS = 1500,
    DATABASES = 2,
    STEPS = 40000,
    LONGEST = 60,
};

/* Every value is made of letters: a string's bytes, or a list's elements as runs of one letter. */
typedef struct {
    bool is_list;
    int length; /* 0: absent */
    char letters[LONGEST + 2];
    millis deadline; /* 0: none */
} model;

typedef struct {
    fixture primary, follower;
    uint64_t random;
    model keys[DATABASES][KEYS];
} world;

static int pick(world *w, int bound) {
    return (int)random_below(&w->random, (uint32_t)bound);
}

static const char *element_of(char letter) {
    static const char *const elements[] = {"a", "bbb", "cccccccccccccccccccccccccccccc"};
    return elements[letter - 'a'];
}

static void remove_at(model *m, int index) {
    memmove(&m->letters[index], &m->letters[index + 1], (size_t)(--m->length - index));
}

static void change_list(world *w, model *m, const char *key, char letter) {
    fixture *f = &w->primary;
    int choice = m->length >= LONGEST ? 6 : pick(w, 9);
    m->is_list = true;
    if (choice < 3) {
        ask(f, "RPUSH %s %s", key, element_of(letter));
        m->letters[m->length++] = letter;
    } else if (choice < 6) {
        ask(f, "LPUSH %s %s", key, element_of(letter));
        memmove(m->letters + 1, m->letters, (size_t)m->length++);
        m->letters[0] = letter;
    } else if (choice == 6) {
        ask(f, "LTRIM %s 1 -2", key);
        m->length = MAX(m->length - 2, 0);
        memmove(m->letters, m->letters + 1, (size_t)m->length);
    } else {
        ask(f, "LREM %s %d %s", key, choice == 7 ? 1 : -1, element_of(letter));
        char *found = choice == 7 ? memchr(m->letters, letter, (size_t)m->length)
                                  : memrchr(m->letters, letter, (size_t)m->length);
        if (found)
            remove_at(m, (int)(found - m->letters));
    }
}

static void change(world *w, model *m, const char *key) {
    fixture *f = &w->primary;
    char letter = (char)('a' + pick(w, 3));
    int choice = pick(w, 40);
    if (choice == 0) {
        ask(f, "DEL %s", key);
        m->length = 0;
    } else if (choice == 1) {
        ask(f, "SET %s %c", key, letter);
        *m = (model){.length = 1, .letters = {letter}};
    } else if (choice == 2) {
        ask(f, "PEXPIRE %s 3000", key);
        m->deadline = f->wall + 3000;
    } else if (m->length ? m->is_list : choice % 2) {
        change_list(w, m, key, letter);
    } else if (m->length < LONGEST) {
        ask(f, "APPEND %s %c", key, letter);
        m->letters[m->length++] = letter;
    }
}

static void compare(fixture *f, const model *m, const char *key) {
    buffer wanted = {0};
    if (m->is_list) {
        for (int i = 0; i < m->length; i++)
            buffer_printf(&wanted, "%c\"%s\"", i ? ' ' : '[', element_of(m->letters[i]));
        buffer_printf(&wanted, "]");
    } else {
        buffer_printf(&wanted, m->length ? "\"%.*s\"" : "nil", m->length, m->letters);
    }
    const char *got = m->is_list ? ask(f, "LRANGE %s 0 -1", key) : ask(f, "GET %s", key);
    if (!slice_equal(slice_of(got), buffer_slice(&wanted)))
        ck_abort_msg("%s is %s, not %.*s", key, got, (int)buffer_size(&wanted),
                     buffer_data(&wanted));
    buffer_free(&wanted);
}

static void forget_if_gone(model *m, millis wall) {
    if (m->length == 0 || (m->deadline && m->deadline <= wall))
        *m = (model){0};
}

static void step(world *w) {
    fixture *f = &w->primary;
    int number = pick(w, 2) ? pick(w, KEYS) : pick(w, 10);
    char key[32];
    snprintf(key, sizeof key, number % 2 ? "k%d" : "{tag}%d", number);
    f->database = w->follower.database = (uint8_t)pick(w, DATABASES);
    w->follower.wall = ++f->wall;

    model *m = &w->keys[f->database][number];
    forget_if_gone(m, f->wall);
    compare(f, m, key);
    change(w, m, key);
    forget_if_gone(m, f->wall);
    if (pick(w, 200) == 0) {
        dataset_expire(f->data, WHOLE_RING, f->wall, &f->effects);
        dataset_tidy(f->data);
    }
    pass_effects(f, &w->follower, false);
    compare(&w->follower, m, key);
}

START_TEST(primary_and_follower_agree_with_a_model) {
    world *w = calloc(1, sizeof *w);
    w->primary = fixture_new();
    w->follower = fixture_new();
    w->random = (uint64_t)_i;
    for (int i = 0; i < STEPS; i++)
        step(w);
    ck_assert_uint_gt(dataset_count(w->primary.data).expiries, 0);
    ck_assert(same_items(&w->primary, &w->follower, WHOLE_RING));
    fixture_free(&w->primary);
    fixture_free(&w->follower);
    free(w);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, primary_and_follower_agree_with_a_model, 0, 3);
}
