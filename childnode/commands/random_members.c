/* The commands that choose members at random. Each is as likely as any other. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"
#include "common/base/alloc.h"
#include "common/base/random.h"

static uint32_t draw(const call *c, uint32_t bound) {
    return random_below(&c->data->policy.random, bound);
}

/* `count` distinct ranks below `length`, in any order, for the caller to free. They are the start
 * of a shuffle of all ranks, of which a table keeps only the places that have changed. */
static uint32_t *draw_distinct(const call *c, uint32_t length, uint32_t count) {
    size_t slots = 2;
    while (slots < 2 * (size_t)count)
        slots *= 2;
    struct {
        uint32_t place, rank; /* the place counts from 1 */
    } *changed = xcalloc(slots, sizeof *changed);
    uint32_t *ranks = xcalloc(count, sizeof *ranks);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t places[] = {i, i + draw(c, length - i)}, held[2];
        size_t slot = 0;
        for (size_t each = 0; each < 2; each++) {
            slot = (places[each] * UINT64_C(0x9e3779b97f4a7c15) >> 32) & (slots - 1);
            while (changed[slot].place && changed[slot].place != places[each] + 1)
                slot = (slot + 1) & (slots - 1);
            held[each] = changed[slot].place ? changed[slot].rank : places[each];
        }
        changed[slot].place = places[1] + 1;
        changed[slot].rank = held[0];
        ranks[i] = held[1];
    }
    free(changed);
    return ranks;
}

static uint64_t work_to_draw(const collection *from, uint64_t count) {
    return MIN(count, UINT32_MAX) * (1 + from->packed.count / 256);
}

/* If `taken` is not NULL, the members are gathered there too. */
static bool reply_distinct(call *c, const collection *from, uint32_t count, element_parts parts,
                           text_list *taken) {
    if (!call_afford(c, work_to_draw(from, count)))
        return false;
    uint32_t *ranks = draw_distinct(c, from->count, count);
    bool is_sound = true;
    for (uint32_t i = 0; i < count && is_sound; i++) {
        element found;
        collection_at(from, ranks[i], &found);
        is_sound = call_reply_element(c, from, &found, parts);
        if (taken)
            gather_text(taken, found.member);
    }
    free(ranks);
    return is_sound;
}

static void reply_with_repeats(call *c, const collection *from, uint64_t count,
                               element_parts parts) {
    bool is_sound = call_afford(c, work_to_draw(from, count));
    for (uint64_t i = 0; i < count && is_sound; i++) {
        element found;
        collection_at(from, draw(c, from->count), &found);
        is_sound = call_reply_element(c, from, &found, parts);
    }
}

static bool take_count(call *c, int64_t *count, element_parts *parts) {
    block_kind kind = call_kind(c);
    if (kind == BLOCK_SET && c->left > 1)
        return call_fail(c, ERROR_SYNTAX);
    if (!call_take_signed_count(c, count))
        return false;
    bool with_values = call_take_word(c, kind == BLOCK_HASH ? "withvalues" : "withscores", 0);
    *parts = with_values ? PART_BOTH : PART_MEMBER;
    if (c->left > 0)
        return call_fail(c, ERROR_SYNTAX);
    return !with_values || llabs(*count) <= INT64_MAX / 2 ||
           call_fail(c, "ERR value is out of range");
}

void run_random_members(call *c) {
    bool as_array = c->left > 0;
    int64_t wanted = -1;
    element_parts parts = PART_MEMBER;
    collection all;
    if ((as_array && !take_count(c, &wanted, &parts)) || !call_open(c, &all))
        return;
    bool repeats = wanted < 0 && all.count > 0;
    uint64_t count = repeats ? (uint64_t)-wanted : MIN((uint64_t)wanted, all.count);
    if (as_array)
        call_reply_head(c, parts, count);
    else if (count == 0)
        value_put_nil(c->reply);
    if (repeats)
        reply_with_repeats(c, &all, count, parts);
    else if (count == all.count)
        call_reply_range(c, &all, (index_range){0, all.count}, false, parts);
    else
        reply_distinct(c, &all, (uint32_t)count, parts, NULL);
}

void run_spop(call *c) {
    bool as_set = c->left > 0;
    int64_t wanted = 1;
    collection set;
    if ((c->left > 1 && !call_fail(c, ERROR_SYNTAX)) ||
        (as_set && !call_take_at_least(c, 0, ERROR_NEGATIVE, &wanted)) || !call_open(c, &set))
        return;
    uint32_t count = (uint32_t)MIN(wanted, set.count);
    if (as_set)
        value_put_head(c->reply, VALUE_SET, count);
    else if (count == 0)
        value_put_nil(c->reply);
    effect drop = {EFFECT_DROP, .texts = call_gather(c)};
    if (count == set.count) {
        if (call_reply_range(c, &set, (index_range){0, count}, false, PART_MEMBER))
            call_delete(c);
    } else if (count > 0 && call_afford(c, work_to_edit(BLOCK_SET, count, 0)) &&
               reply_distinct(c, &set, count, PART_MEMBER, &drop.texts)) {
        call_commit(c, &drop);
    }
}
