/* SUNION, ZINTERSTORE and their like: the arguments, and what becomes of the result. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"
#include "childnode/commands/numbers.h"
#include "childnode/commands/set_algebra.h"
#include "common/base/alloc.h"

#include <stdio.h>

/* They are named alike, so a name tells all: "s" or "z", an operation, and "store" or "card". */
static algebra_operation operation_of(const call *c) {
    char initial = c->command->name[1];
    return initial == 'u'   ? ALGEBRA_UNION
           : initial == 'i' ? ALGEBRA_INTERSECTION
                            : ALGEBRA_DIFFERENCE;
}

static bool stores(const call *c) {
    return c->command->flags & COMMAND_WRITES;
}

static bool only_counts(const call *c) {
    return !(c->command->flags & (COMMAND_WRITES | COMMAND_RETURNS_VALUE));
}

/* If so, the first source is the call's key already. */
static bool starts_selected(const call *c) {
    return c->command->keys.first == 1 && !stores(c);
}

/* A reply that finds too little room at first is computed twice. */
static unsigned passes_of(const call *c) {
    return c->command->flags & COMMAND_RETURNS_VALUE ? 2 : 1;
}

static bool take_source_count(call *c, uint32_t *count) {
    *count = c->left + starts_selected(c);
    if (!c->command->keys.count_at)
        return true;
    if (call_kind(c) == BLOCK_SET)
        return call_take_key_count(c, 0, "ERR Number of keys can't be greater than number of args",
                                   count);
    int64_t given;
    if (!call_take_integer(c, &given))
        return false;
    *count = (uint32_t)given;
    if (given >= 1)
        return given <= c->left || call_fail(c, ERROR_SYNTAX);
    char error[80];
    snprintf(error, sizeof error, "ERR at least 1 input key is needed for '%s' command",
             c->command->name);
    return call_fail(c, error);
}

static bool take_sources(call *c, algebra *job) {
    for (uint32_t i = 0; i < job->source_count; i++) {
        if ((i > 0 || !starts_selected(c)) && !call_select(c, call_take(c)))
            return false;
        if (c->item && c->item->kind != BLOCK_SET && !call_expect(c, call_kind(c)))
            return false;
        if (!stores(c))
            call_count_read(c);
        job->sources[i] = (algebra_source){c->item, .weight = 1};
    }
    return true;
}

static bool take_weights(call *c, algebra *job) {
    for (uint32_t i = 0; i < job->source_count; i++)
        if (!parse_score(call_take(c), &job->sources[i].weight))
            return call_fail(c, "ERR weight value is not a float");
    return true;
}

static bool take_aggregate(call *c, aggregate *how) {
    int chosen =
        call_take_choice(c, (const char *const[]){"sum", "min", "max", NULL}, ERROR_SYNTAX);
    *how = (aggregate)chosen;
    return chosen >= 0;
}

static bool take_options(call *c, algebra *job, element_parts *parts) {
    bool has_scores = call_kind(c) == BLOCK_SORTED_SET && !only_counts(c);
    bool weighs = has_scores && job->operation != ALGEBRA_DIFFERENCE;
    int64_t limit = 0;
    bool is_sound = true;
    while (c->left > 0 && is_sound) {
        if (weighs && call_take_word(c, "weights", job->source_count))
            is_sound = take_weights(c, job);
        else if (weighs && call_take_word(c, "aggregate", 1))
            is_sound = take_aggregate(c, &job->how);
        else if (has_scores && !stores(c) && call_take_word(c, "withscores", 0))
            *parts = PART_BOTH;
        else if (only_counts(c) && call_take_word(c, "limit", 1))
            is_sound = call_take_at_least(c, 0, "ERR LIMIT can't be negative", &limit);
        else
            is_sound = call_fail(c, ERROR_SYNTAX);
    }
    job->limit = (uint64_t)limit;
    return is_sound;
}

/* SINTERCARD looks at its options before its keys, and the others after. */
static bool take_arguments(call *c, algebra *job, element_parts *parts) {
    call options = *c;
    for (uint32_t i = starts_selected(c); i < job->source_count; i++)
        call_take(&options);
    if (c->command->id == COMMAND_SINTERCARD)
        return take_options(&options, job, parts) && take_sources(c, job);
    return take_sources(c, job) && take_options(&options, job, parts);
}

static void reply_with(call *c, algebra_result *result, element_parts parts) {
    bool is_set = call_kind(c) == BLOCK_SET;
    if (!call_afford(c, is_set ? 2 * work_for_elements(result->count)
                               : result->count + 2 * result->bytes / KIB))
        return;
    (is_set ? algebra_sort_integers : algebra_sort)(result);
    if (is_set)
        value_put_head(c->reply, VALUE_SET, result->count);
    else
        call_reply_head(c, parts, result->count);
    for (const algebra_member *next = result->members; next < result->members + result->count;
         next++)
        if (!call_reply_text(c, VALUE_BYTES, next->member) ||
            (parts == PART_BOTH && !call_reply_score(c, next->score)))
            return;
}

static void store_result(call *c, const algebra_result *result) {
    element_shape shape = call_kind(c) == BLOCK_SET ? MEMBERS_ALONE : MEMBERS_WITH_SCORES;
    text_list elements = call_gather(c);
    for (const algebra_member *next = result->members; next < result->members + result->count;
         next++)
        elements.count += texts_put_element(elements.gathered, shape,
                                            &(element){next->member, .score = next->score});
    call_store(c, elements);
}

void run_algebra(call *c) {
    call reader = *c;
    algebra job = {&c->data->items, .operation = operation_of(c)};
    element_parts parts = PART_MEMBER;
    if (!take_source_count(&reader, &job.source_count))
        return;
    job.sources = xcalloc(job.source_count, sizeof *job.sources);
    if (take_arguments(&reader, &job, &parts) &&
        call_afford(c, passes_of(c) * algebra_arrange(&job))) {
        algebra_result result = algebra_compute(&job);
        if (stores(c))
            store_result(c, &result);
        else if (only_counts(c))
            value_put_integer(c->reply, result.count);
        else
            reply_with(c, &result, parts);
        algebra_result_free(&result);
    }
    free(job.sources);
}

void forecast_algebra(forecast_tally *tally, call *c, forecast_key *key) {
    slice destination = c->name.key;
    uint32_t count;
    if (!take_source_count(c, &count))
        return;
    algebra_operation operation = operation_of(c);
    forecast_elements most = {0};
    size_t sources = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (i > 0 || !starts_selected(c))
            key = forecast_select(tally, c, call_take(c));
        forecast_elements all = forecast_some(c, key, UINT64_MAX);
        sources += key->size;
        if (operation == ALGEBRA_UNION)
            most = (forecast_elements){most.count + all.count, most.bytes + all.bytes,
                                       MAX(most.widest, all.widest)};
        else if (i == 0 || (operation == ALGEBRA_INTERSECTION && all.bytes < most.bytes))
            most = all;
    }
    uint64_t work = passes_of(c) * (most.count + work_for_bytes(most.bytes)) *
                    (operation == ALGEBRA_UNION ? 1 : MAX(count - 1, 1));
    tally->work += work;
    if (work > 2 * c->data->settings.most_work)
        return; /* it fails before it needs anything */
    if (stores(c))
        forecast_store(tally, c, destination, most, sources);
    else if (!only_counts(c))
        forecast_return(tally, c, most);
}
