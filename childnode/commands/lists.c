/* The commands that only lists have, but for those that pop. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

static bool take_range(call *c, collection *list, index_range *range) {
    int64_t first, last;
    if (!call_take_integer(c, &first) || !call_take_integer(c, &last) || !call_open(c, list))
        return false;
    *range = clip_range(first, last, list->count);
    return true;
}

/* Leaves the length, if it is outside the list. */
static bool take_index(call *c, const collection *list, uint32_t *index) {
    int64_t given;
    if (!call_take_integer(c, &given))
        return false;
    given += given < 0 ? list->count : 0;
    *index = given >= 0 && given < list->count ? (uint32_t)given : list->count;
    return true;
}

void run_push(call *c) {
    command_id id = c->command->id;
    bool makes_one = id == COMMAND_LPUSH || id == COMMAND_RPUSH;
    effect push = {.end = id == COMMAND_LPUSH || id == COMMAND_LPUSHX ? LIST_FRONT : LIST_BACK,
                   .texts = call_rest(c)};
    collection list;
    if (!call_open(c, &list))
        return;
    if (!c->item && !makes_one) {
        value_put_integer(c->reply, 0);
    } else if (call_may_add(c, &list, &push.texts)) {
        call_add(c, &push);
        value_put_integer(c->reply, list.count + push.texts.count);
    }
}

void run_lrange(call *c) {
    collection list;
    index_range range;
    if (!take_range(c, &list, &range))
        return;
    value_put_array(c->reply, range.count);
    call_reply_range(c, &list, range, false, PART_MEMBER);
}

void run_lindex(call *c) {
    collection list;
    uint32_t index = 0;
    if (!call_open(c, &list) || (c->item && !take_index(c, &list, &index)))
        return;
    if (index < list.count)
        call_reply_range(c, &list, (index_range){index, 1}, false, PART_MEMBER);
    else
        value_put_nil(c->reply);
}

void run_ltrim(call *c) {
    collection list;
    index_range kept;
    if (!take_range(c, &list, &kept))
        return;
    if (kept.count == 0)
        call_delete(c);
    else if (kept.count < list.count)
        call_commit(c, &(effect){.kind = EFFECT_TRIM,
                                 .offset = kept.first,
                                 .count = list.count - kept.first - kept.count});
    value_put_status(c->reply, "OK");
}

/* Puts the last argument in the place of `removed` elements. */
static bool splice_in(call *c, const collection *list, uint32_t index, uint32_t removed) {
    effect change = {EFFECT_SPLICE, .offset = index, .count = removed, .texts = call_rest(c)};
    if (!call_may_add(c, list, &change.texts))
        return false;
    call_commit(c, &change);
    return true;
}

void run_lset(call *c) {
    collection list;
    uint32_t index;
    if (!call_open(c, &list) || (!c->item && !call_fail(c, ERROR_NO_SUCH_KEY)) ||
        !take_index(c, &list, &index))
        return;
    if (index == list.count)
        call_fail(c, "ERR index out of range");
    else if (splice_in(c, &list, index, 1))
        value_put_status(c->reply, "OK");
}

/* Searching */

typedef struct {
    call *call;
    member_probe probe;
    collection_cursor cursor;
    uint32_t left;  /* elements that it may yet look at */
    uint32_t index; /* of the last match */
    bool failed;
} search;

static void start_search(search *s, call *c, const collection *list, slice text, bool backward) {
    s->call = c;
    probe_for(&s->probe, list->ranked.hash_seed, text);
    cursor_open(&s->cursor, list, backward ? list->count - 1 : 0, backward);
    s->left = list->count;
    s->failed = false;
}

/* It pays as it goes, so a match near the start is found in a list of any length. */
static bool next_match(search *s) {
    enum {
        STRIDE = 1024
    };
    for (; s->left > 0; s->left--) {
        if (s->left % STRIDE == 0 && !call_afford(s->call, work_for_elements(STRIDE))) {
            s->failed = true;
            return false;
        }
        const char *atom = cursor_next_packed(&s->cursor);
        if (probe_matches(s->cursor.leaf.pieces, &s->probe, atom)) {
            s->index = s->cursor.backward ? s->cursor.rank : s->cursor.rank - 1;
            s->left--;
            s->failed = !call_afford(s->call, s->probe.text.size / KIB);
            return !s->failed;
        }
    }
    return false;
}

void run_linsert(call *c) {
    bool after = call_take_word(c, "after", 0);
    collection list;
    if ((!after && !call_take_word(c, "before", 0) && !call_fail(c, ERROR_SYNTAX)) ||
        !call_open(c, &list))
        return;
    search s;
    start_search(&s, c, &list, call_take(c), false);
    bool is_found = next_match(&s);
    if (is_found && splice_in(c, &list, s.index + after, 0))
        value_put_integer(c->reply, list.count + 1);
    else if (!is_found && !s.failed)
        value_put_integer(c->reply, c->item ? -1 : 0);
}

static uint64_t magnitude(int64_t number) {
    return number < 0 ? -(uint64_t)number : (uint64_t)number;
}

void run_lrem(call *c) {
    int64_t wanted;
    collection list;
    if (!call_take_integer(c, &wanted) || !call_open(c, &list))
        return;
    effect change = {EFFECT_REMOVE, .end = wanted < 0 ? LIST_BACK : LIST_FRONT,
                     .bytes = call_take(c)};
    search s;
    start_search(&s, c, &list, change.bytes, wanted < 0);
    while ((wanted == 0 || change.count < magnitude(wanted)) && next_match(&s))
        change.count++;
    if (s.failed)
        return;
    value_put_integer(c->reply, change.count);
    if (change.count == list.count)
        call_delete(c);
    else if (change.count > 0)
        call_commit(c, &change);
}

typedef struct {
    int64_t rank, count, most_seen; /* the count is -1 if none was given */
} position_query;

static bool take_position_options(call *c, position_query *query) {
    *query = (position_query){.rank = 1, .count = -1};
    for (bool is_sound = true; is_sound;) {
        if (c->left == 0)
            return true;
        if (call_take_word(c, "count", 1))
            is_sound = call_take_at_least(c, 0, "ERR COUNT can't be negative", &query->count);
        else if (call_take_word(c, "maxlen", 1))
            is_sound = call_take_at_least(c, 0, "ERR MAXLEN can't be negative", &query->most_seen);
        else if (call_take_word(c, "rank", 1))
            is_sound = call_take_integer(c, &query->rank) &&
                       (query->rank != 0 ||
                        call_fail(c, "ERR RANK can't be zero: use 1 to start from the first match, "
                                     "2 from the second ... or use negative to start from the end "
                                     "of the list"));
        else
            is_sound = call_fail(c, ERROR_SYNTAX);
    }
    return false;
}

void run_lpos(call *c) {
    slice text = call_take(c);
    position_query query;
    collection list;
    if (!take_position_options(c, &query) || !call_open(c, &list))
        return;
    search s;
    start_search(&s, c, &list, text, query.rank < 0);
    s.left = query.most_seen ? (uint32_t)MIN(query.most_seen, s.left) : s.left;
    if (query.count >= 0)
        value_put_array(c->reply, 0);
    size_t after_count = buffer_size(c->reply);
    uint64_t skipped = 1, wanted = query.count ? magnitude(query.count) : UINT64_MAX;
    uint32_t found = 0;
    while (found < wanted && next_match(&s)) {
        if (skipped++ < magnitude(query.rank))
            continue;
        value_put_integer(c->reply, s.index);
        found++;
    }
    if (!s.failed && query.count >= 0)
        patch_u32(c->reply, after_count - sizeof found, found);
    else if (!s.failed && found == 0)
        value_put_nil(c->reply);
}
