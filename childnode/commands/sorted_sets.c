/* The commands for single members of a sorted set. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"
#include "childnode/commands/numbers.h"
#include "childnode/types/collection_edit.h"

#include <math.h>

typedef struct {
    unsigned conditions;
    bool counts_changes, increments;
} add_options;

static bool take_add_options(call *c, add_options *given) {
    *given = (add_options){.increments = c->command->id == COMMAND_ZINCRBY};
    for (;;) {
        if (call_take_word(c, "nx", 0))
            given->conditions |= PUT_ONLY_NEW;
        else if (call_take_word(c, "xx", 0))
            given->conditions |= PUT_ONLY_OLD;
        else if (call_take_word(c, "gt", 0))
            given->conditions |= PUT_ONLY_HIGHER;
        else if (call_take_word(c, "lt", 0))
            given->conditions |= PUT_ONLY_LOWER;
        else if (call_take_word(c, "ch", 0))
            given->counts_changes = true;
        else if (call_take_word(c, "incr", 0))
            given->increments = true;
        else
            break;
    }
    if (c->left == 0 || c->left % 2)
        return call_fail(c, ERROR_SYNTAX);
    if (given->conditions & PUT_ONLY_NEW && given->conditions & PUT_ONLY_OLD)
        return call_fail(c, "ERR XX and NX options at the same time are not compatible");
    if (__builtin_popcount(given->conditions & ~(unsigned)PUT_ONLY_OLD) > 1)
        return call_fail(c, "ERR GT, LT, and/or NX options at the same time are not compatible");
    return !given->increments || c->left == 2 ||
           call_fail(c, "ERR INCR option supports a single increment-element pair");
}

static bool take_score(call *c, double *score) {
    return parse_score(call_take(c), score) || call_fail(c, ERROR_NOT_FLOAT);
}

static void gather_scored(const call *c, text_list *elements, slice member, double score) {
    element next = {.member = {member, c->source}, .score = score};
    elements->count += texts_put_element(elements->gathered, MEMBERS_WITH_SCORES, &next);
}

static void increment(call *c, unsigned conditions) {
    double score;
    collection set;
    if (!take_score(c, &score) || !call_open(c, &set))
        return;
    slice member = call_take(c);
    element old;
    bool is_old = collection_find(&set, member, &old);
    score += is_old ? old.score : -0.0;
    if (!put_is_allowed(conditions, is_old ? &old.score : NULL, score)) {
        value_put_nil(c->reply);
        return;
    }
    if (isnan(score)) {
        call_fail(c, "ERR resulting score is not a number (NaN)");
        return;
    }
    text_list one = call_gather(c);
    gather_scored(c, &one, member, score);
    if (call_may_add(c, &set, &one) && call_reply_score(c, score) &&
        (!is_old || score != old.score))
        call_add(c, &(effect){.texts = one});
}

/* So that changing nothing changes no version. */
static bool would_change(const collection *set, const effect *put) {
    for (size_t offset = 0; offset < texts_size(&put->texts);) {
        element old;
        bool is_old = collection_find(set, effect_next_text(put, &offset).bytes, &old);
        double score = score_in(effect_next_text(put, &offset).bytes);
        if (put_is_allowed(put->conditions, is_old ? &old.score : NULL, score) &&
            (!is_old || score != old.score))
            return true;
    }
    return false;
}

void run_zadd(call *c) {
    add_options given;
    if (!take_add_options(c, &given))
        return;
    if (given.increments) {
        increment(c, given.conditions);
        return;
    }
    uint32_t changed = 0;
    effect put = {.conditions = given.conditions, .texts = call_gather(c), .changed = &changed};
    for (double score; c->left > 0; gather_scored(c, &put.texts, call_take(c), score))
        if (!take_score(c, &score))
            return;
    collection set;
    if (!call_open(c, &set) || !call_may_add(c, &set, &put.texts))
        return;
    if (would_change(&set, &put))
        call_add(c, &put);
    value_put_integer(c->reply, given.counts_changes ? changed : call_length(c) - set.count);
}

void run_zrank(call *c) {
    collection set;
    element found;
    if (!call_open(c, &set))
        return;
    slice member = call_take(c);
    if (!collection_find(&set, member, &found)) {
        value_put_nil(c->reply);
        return;
    }
    uint32_t rank =
        collection_rank_at(&set, &(sort_bound){true, true, .score = found.score, .member = member});
    value_put_integer(c->reply, c->command->id == COMMAND_ZRANK ? rank : set.count - 1 - rank);
}
