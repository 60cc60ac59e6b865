#include "childnode/commands/collection_call.h"

#include "childnode/commands/numbers.h"

/* No node has the memory for so many, but for copies that share theirs. */
#define MOST_ELEMENTS (UINT32_MAX / 2)
/* For a list that is one value, as the first protocol has it. */
#define MOST_ELEMENTS_OF_VALUE (32 * MIB)

bool call_open(call *c, collection *opened) {
    if (!call_expect(c, call_kind(c)))
        return false;
    if (!(c->command->flags & COMMAND_WRITES))
        call_count_read(c);
    *opened = collection_of(&c->data->items, call_kind(c), c->item);
    c->data->work += opened->packed.count / 128;
    return true;
}

uint32_t call_length(const call *c) {
    return c->item ? collection_of(&c->data->items, c->item->kind, c->item).count : 0;
}

index_range clip_range(int64_t first, int64_t last, uint32_t length) {
    first = first < 0 ? MAX(first + length, 0) : first;
    last = last < 0 ? last + length : MIN(last, (int64_t)length - 1);
    return first > last ? (index_range){0, 0}
                        : (index_range){(uint32_t)first, (uint32_t)(last - first + 1)};
}

bool call_take_key_count(call *c, uint32_t more, const char *too_many, uint32_t *count) {
    int64_t given;
    if (!call_take_at_least(c, 1, "ERR numkeys should be greater than 0", &given))
        return false;
    *count = (uint32_t)given;
    return given <= (int64_t)c->left - more || call_fail(c, too_many);
}

/* Replies */

void call_reply_head(call *c, element_parts parts, size_t count) {
    if (parts == PART_BOTH)
        value_put_head(c->reply, VALUE_PAIRS, 2 * count);
    else
        value_put_head(c->reply, VALUE_ARRAY, count);
}

bool call_reply_score(call *c, double score) {
    char text[SCORE_TEXT_SIZE];
    bool is_slow = !score_is_integer(score);
    slice spelt =
        is_slow && call_only_measures(c) ? (slice){text, sizeof text} : format_score(score, text);
    return call_afford(c, is_slow) && call_reply_text(c, VALUE_DOUBLE, (rope_run){spelt, NULL});
}

bool call_reply_element(call *c, const collection *of, const element *found, element_parts parts) {
    if (parts & PART_MEMBER && !call_reply_text(c, VALUE_BYTES, found->member))
        return false;
    if (!(parts & PART_VALUE))
        return true;
    return of->kind == BLOCK_HASH ? call_reply_text(c, VALUE_BYTES, found->value)
                                  : call_reply_score(c, found->score);
}

bool call_reply_range(call *c, const collection *of, index_range range, bool backward,
                      element_parts parts) {
    if (!call_afford(c, (parts == PART_BOTH ? 4 : 2) * work_for_elements(range.count)))
        return false;
    collection_cursor cursor;
    cursor_open(&cursor, of, backward ? range.first + range.count - 1 : range.first, backward);
    for (uint32_t i = 0; i < range.count; i++)
        if (!call_reply_element(c, of, cursor_next(&cursor), parts))
            return false;
    return true;
}

/* Changes */

static bool each_fits(const text_list *texts, uint64_t max_value) {
    const effect holder = {.texts = *texts};
    for (size_t offset = 0; texts_size(texts) - offset > max_value;)
        if (effect_next_text(&holder, &offset).bytes.size > max_value)
            return false;
    return true;
}

static bool stays_one_value(const collection *list, const text_list *texts, uint64_t max_value) {
    uint64_t bytes = texts_size(texts) - texts->count * sizeof(uint32_t);
    return collection_measure(list).bytes + bytes <= max_value &&
           (uint64_t)list->count + texts->count <= MIN(max_value, MOST_ELEMENTS_OF_VALUE);
}

bool call_may_add(call *c, const collection *to, const text_list *texts) {
    const dataset_settings *settings = &c->data->settings;
    uint32_t count = texts->count / (to->form->shape == MEMBERS_ALONE ? 1 : 2);
    uint64_t cost = to->ranked.root.cost + to->by_hash.root.cost + texts_size(texts);
    bool is_value = settings->list_is_one_value && to->kind == BLOCK_LIST;
    if (cost > keyspace_collection_limit(c->data) || to->count + count > MOST_ELEMENTS ||
        !each_fits(texts, settings->max_value) ||
        (is_value && !stays_one_value(to, texts, settings->max_value)))
        return call_fail(c, ERROR_TOO_LARGE);
    return call_afford(c, work_to_edit(to->kind, count, texts_size(texts)));
}

void call_add(call *c, effect *change) {
    block_kind kind = call_kind(c);
    change->kind = !c->item             ? effect_that_makes(kind)
                   : kind == BLOCK_LIST ? EFFECT_PUSH
                                        : EFFECT_PUT;
    change->deadline = NO_DEADLINE;
    call_commit(c, change);
}

void call_store(call *c, text_list elements) {
    collection empty = collection_of(&c->data->items, call_kind(c), NULL);
    if (!call_may_add(c, &empty, &elements))
        return;
    if (elements.count == 0)
        call_delete(c);
    else
        call_commit(c, &(effect){.kind = effect_that_makes(empty.kind),
                                 .deadline = NO_DEADLINE,
                                 .texts = elements});
    value_put_integer(c->reply, call_length(c));
}

static uint64_t most_bytes(const collection *of, uint64_t count) {
    return MIN(count * of->ranked.root.widest, of->ranked.root.bytes);
}

bool call_cut(call *c, const collection *from, index_range range) {
    bool is_list = from->kind == BLOCK_LIST;
    if (range.count == from->count)
        call_delete(c);
    else if (!is_list &&
             !call_afford(c, 2 * (uint64_t)range.count + most_bytes(from, range.count) / (2 * KIB)))
        return false;
    else if (range.count > 0 && is_list)
        call_commit(c, &(effect){.kind = EFFECT_TRIM,
                                 .offset = range.first == 0 ? range.count : 0,
                                 .count = range.first == 0 ? 0 : range.count});
    else if (range.count > 0)
        call_commit(c, &(effect){.kind = EFFECT_SPLICE,
                                 .offset = range.first,
                                 .count = range.count,
                                 .texts.encoded = SLICE("")});
    return true;
}
