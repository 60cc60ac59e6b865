/* The commands for a range of a sorted set: by rank, by score, or by member. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"
#include "childnode/commands/numbers.h"
#include "common/base/text.h"

typedef enum {
    BY_RANK,
    BY_SCORE,
    BY_MEMBER,
} range_unit;

typedef struct {
    int64_t index;    /* by rank */
    sort_bound bound; /* otherwise, */
    int beyond;       /* unless this is -1 or 1, for before or after all members */
} range_end;

typedef struct {
    range_unit by;
    bool reversed, with_scores;
    range_end min, max;
    int64_t offset, limit; /* below zero, that is none */
} range_query;

static range_query query_of(command_id id) {
    range_query query = {.limit = -1};
    if (id == COMMAND_ZRANGEBYSCORE || id == COMMAND_ZREVRANGEBYSCORE || id == COMMAND_ZCOUNT ||
        id == COMMAND_ZREMRANGEBYSCORE)
        query.by = BY_SCORE;
    if (id == COMMAND_ZRANGEBYLEX || id == COMMAND_ZREVRANGEBYLEX || id == COMMAND_ZLEXCOUNT ||
        id == COMMAND_ZREMRANGEBYLEX)
        query.by = BY_MEMBER;
    query.reversed =
        id == COMMAND_ZREVRANGE || id == COMMAND_ZREVRANGEBYSCORE || id == COMMAND_ZREVRANGEBYLEX;
    return query;
}

static bool read_end(slice text, range_unit by, bool is_max, range_end *end) {
    if (by == BY_RANK)
        return parse_redis_integer(text, &end->index);
    bool is_open = slice_take_prefix(&text, SLICE("("));
    end->bound = (sort_bound){by == BY_SCORE, by == BY_MEMBER, .past_equal = is_open != is_max};
    if (by == BY_SCORE)
        return parse_score_loosely(text, &end->bound.score);
    if (is_open || slice_take_prefix(&text, SLICE("["))) {
        end->bound.member = text;
        return true;
    }
    end->beyond = slice_equal(text, SLICE("+")) - slice_equal(text, SLICE("-"));
    return end->beyond != 0;
}

static bool take_options(call *c, range_query *query) {
    command_id id = c->command->id;
    bool is_general = id == COMMAND_ZRANGE || id == COMMAND_ZRANGESTORE;
    while (c->left > 0) {
        if (id != COMMAND_ZRANGESTORE && call_take_word(c, "withscores", 0))
            query->with_scores = true;
        else if (is_general && !query->reversed && call_take_word(c, "rev", 0))
            query->reversed = true;
        else if (is_general && query->by == BY_RANK && call_take_word(c, "byscore", 0))
            query->by = BY_SCORE;
        else if (is_general && query->by == BY_RANK && call_take_word(c, "bylex", 0))
            query->by = BY_MEMBER;
        else if (!call_take_word(c, "limit", 2))
            return call_fail(c, ERROR_SYNTAX);
        else if (!call_take_integer(c, &query->offset) || !call_take_integer(c, &query->limit))
            return false;
    }
    if (query->limit != -1 && query->by == BY_RANK)
        return call_fail(c, ERROR_SYNTAX ", LIMIT is only supported in combination with either "
                                         "BYSCORE or BYLEX");
    return !query->with_scores || query->by != BY_MEMBER ||
           call_fail(c, ERROR_SYNTAX ", WITHSCORES not supported in combination with BYLEX");
}

static bool take_query(call *c, range_query *query) {
    static const char *const errors[] = {
        [BY_RANK] = ERROR_NOT_INTEGER,
        [BY_SCORE] = "ERR min or max is not a float",
        [BY_MEMBER] = "ERR min or max not valid string range item",
    };
    *query = query_of(c->command->id);
    slice first = call_take(c), second = call_take(c);
    if (!take_options(c, query))
        return false;
    bool max_first = query->reversed && query->by != BY_RANK;
    return (read_end(max_first ? second : first, query->by, false, &query->min) &&
            read_end(max_first ? first : second, query->by, true, &query->max)) ||
           call_fail(c, errors[query->by]);
}

static uint32_t rank_of_end(const collection *set, const range_end *end) {
    if (end->beyond)
        return end->beyond < 0 ? 0 : set->count;
    return collection_rank_at(set, &end->bound);
}

static index_range resolve(const collection *set, const range_query *query) {
    if (query->by == BY_RANK) {
        index_range range = clip_range(query->min.index, query->max.index, set->count);
        range.first = query->reversed ? set->count - range.first - range.count : range.first;
        return range;
    }
    uint32_t first = rank_of_end(set, &query->min), end = rank_of_end(set, &query->max);
    if (query->offset < 0 || query->offset >= (int64_t)end - first)
        return (index_range){0, 0};
    uint32_t offset = (uint32_t)query->offset;
    uint32_t count = (uint32_t)MIN(end - first - offset, (uint64_t)query->limit);
    return (index_range){query->reversed ? end - offset - count : first + offset, count};
}

static bool take_range(call *c, range_query *query, collection *set, index_range *range) {
    if (!take_query(c, query) || !call_open(c, set))
        return false;
    *range = resolve(set, query);
    return true;
}

void run_zrange(call *c) {
    range_query query;
    collection set;
    index_range range;
    if (!take_range(c, &query, &set, &range))
        return;
    element_parts parts = query.with_scores ? PART_BOTH : PART_MEMBER;
    call_reply_head(c, parts, range.count);
    call_reply_range(c, &set, range, query.reversed, parts);
}

void run_zcount(call *c) {
    range_query query;
    collection set;
    index_range range;
    if (take_range(c, &query, &set, &range))
        value_put_integer(c->reply, range.count);
}

void run_zremrange(call *c) {
    range_query query;
    collection set;
    index_range range;
    if (take_range(c, &query, &set, &range) && call_cut(c, &set, range))
        value_put_integer(c->reply, range.count);
}

void run_zrangestore(call *c) {
    call source = *c;
    range_query query;
    collection set;
    index_range range;
    if (!call_select(&source, call_take(&source)) || !take_range(&source, &query, &set, &range) ||
        !call_afford(c, range.count / 4))
        return;
    text_list elements = call_gather(c);
    collection_cursor cursor;
    cursor_open(&cursor, &set, range.first, false);
    for (uint32_t i = 0; i < range.count; i++)
        elements.count +=
            texts_put_element(elements.gathered, MEMBERS_WITH_SCORES, cursor_next(&cursor));
    call_store(c, elements);
}

/* Forecasts */

static uint64_t most_in_range(call *c, forecast_key *key) {
    range_query query;
    if (!(key->type & KEY_TYPE_SORTED_SET) || !take_query(c, &query))
        return 0;
    if (query.by == BY_RANK)
        return forecast_most_between(c, key, query.min.index, query.max.index);
    bool was_sorted = key->item && key->item->kind == BLOCK_SORTED_SET;
    collection set =
        collection_of(&c->data->items, BLOCK_SORTED_SET, was_sorted ? key->item : NULL);
    uint64_t limit = (uint64_t)query.limit;
    query.offset = 0;
    return MIN(resolve(&set, &query).count + key->added.count, limit);
}

void forecast_zrange(forecast_tally *tally, call *c, forecast_key *key) {
    forecast_return(tally, c, forecast_some(c, key, most_in_range(c, key)));
}

void forecast_zremrange(forecast_tally *tally, call *c, forecast_key *key) {
    forecast_elements removed = forecast_some(c, key, most_in_range(c, key));
    tally->work += 2 * removed.count + removed.bytes / (2 * KIB);
    key->changed = true;
}

void forecast_zrangestore(forecast_tally *tally, call *c, forecast_key *key) {
    (void)key;
    item_name destination = c->name;
    forecast_key *source = forecast_select(tally, c, call_take(c));
    forecast_elements taken = forecast_some(c, source, most_in_range(c, source));
    tally->work += taken.count / 4;
    forecast_store(tally, c, destination.key, taken, source->size);
}
