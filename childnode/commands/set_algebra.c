#include "childnode/commands/set_algebra.h"

#include "childnode/heap/work.h"
#include "common/base/alloc.h"

#include <math.h>

static collection open_source(const algebra *job, const algebra_source *source) {
    return collection_of(job->items, source->item ? source->item->kind : BLOCK_SET, source->item);
}

static int smallest_first(const void *a, const void *b) {
    const algebra_source *x = a, *y = b;
    if (x->count != y->count)
        return x->count < y->count ? -1 : 1;
    return x->place < y->place ? -1 : 1;
}

uint64_t algebra_arrange(algebra *job) {
    uint64_t work = 0;
    for (uint32_t i = 0; i < job->source_count; i++) {
        algebra_source *source = &job->sources[i];
        collection set = open_source(job, source);
        source->place = i;
        source->count = set.count;
        source->bytes = set.is_large ? set.ranked.root.bytes : set.packed.bytes.size;
        work += set.count + work_for_bytes(source->bytes);
    }
    if (job->operation != ALGEBRA_DIFFERENCE)
        qsort(job->sources, job->source_count, sizeof *job->sources, smallest_first);
    if (job->operation == ALGEBRA_UNION)
        return work;
    const algebra_source *first = job->sources;
    return (first->count + work_for_bytes(first->bytes)) * MAX(job->source_count - 1, 1);
}

/* Where infinities would make NaN, Redis has 0. */
static double or_zero(double score) {
    return isnan(score) ? 0 : score;
}

static double combine(aggregate how, double so_far, double next) {
    if (how == AGGREGATE_SUM)
        return or_zero(so_far + next);
    return (how == AGGREGATE_MIN ? next < so_far : next > so_far) ? next : so_far;
}

static void add_member(algebra_result *result, const element *found, double score) {
    rope_run member = found->member;
    if ((uintptr_t)member.bytes.data - (uintptr_t)found->room < sizeof found->room)
        member.bytes.data =
            memcpy(result->spelt[result->count].bytes, member.bytes.data, member.bytes.size);
    result->bytes += member.bytes.size;
    result->members[result->count++] = (algebra_member){member, score};
}

static algebra_result room_for(uint64_t count) {
    return (algebra_result){xmalloc((count + 1) * sizeof(algebra_member)),
                            .spelt = xmalloc((count + 1) * sizeof(digits))};
}

static algebra_result unite(const algebra *job) {
    uint64_t most = 0, slots = 2;
    for (uint32_t i = 0; i < job->source_count; i++)
        most += job->sources[i].count;
    while (slots < most + most / 2 + 1)
        slots *= 2;
    algebra_result result = room_for(most);
    uint32_t *table = xcalloc(slots, sizeof *table); /* of places in the result, from 1 */
    for (const algebra_source *source = job->sources; source < job->sources + job->source_count;
         source++) {
        collection set = open_source(job, source);
        collection_cursor cursor;
        for (cursor_open(&cursor, &set, 0, false); cursor.rank < set.count;) {
            const element *next = cursor_next(&cursor);
            double score = or_zero(source->weight * next->score);
            uint64_t slot = member_hash(set.ranked.hash_seed, next->member.bytes) & (slots - 1);
            while (table[slot] &&
                   !slice_equal(result.members[table[slot] - 1].member.bytes, next->member.bytes))
                slot = (slot + 1) & (slots - 1);
            if (table[slot]) {
                double *so_far = &result.members[table[slot] - 1].score;
                *so_far = combine(job->how, *so_far, score);
            } else {
                add_member(&result, next, score);
                table[slot] = result.count;
            }
        }
    }
    free(table);
    return result;
}

/* Whether a member of the first source is in all the others, or for a difference in none. */
static bool survives(const algebra *job, slice member, double *score) {
    for (uint32_t i = 1; i < job->source_count; i++) {
        collection other = open_source(job, &job->sources[i]);
        element found;
        bool is_there = collection_find(&other, member, &found);
        if (is_there != (job->operation == ALGEBRA_INTERSECTION))
            return false;
        if (is_there)
            *score = combine(job->how, *score, job->sources[i].weight * found.score);
    }
    return true;
}

static algebra_result filter_first(const algebra *job) {
    collection first = open_source(job, job->sources);
    uint64_t most = job->limit ? MIN(job->limit, first.count) : first.count;
    algebra_result result = room_for(most);
    collection_cursor cursor;
    for (cursor_open(&cursor, &first, 0, false);
         cursor.rank < first.count && result.count < most;) {
        const element *next = cursor_next(&cursor);
        double score = or_zero(job->sources->weight * next->score);
        if (survives(job, next->member.bytes, &score))
            add_member(&result, next, score);
    }
    return result;
}

algebra_result algebra_compute(const algebra *job) {
    return job->operation == ALGEBRA_UNION ? unite(job) : filter_first(job);
}

static int by_score(const void *a, const void *b) {
    const algebra_member *x = a, *y = b;
    if (x->score != y->score)
        return x->score < y->score ? -1 : 1;
    return text_compare(x->member.bytes, y->member.bytes);
}

void algebra_sort(algebra_result *result) {
    qsort(result->members, result->count, sizeof *result->members, by_score);
}

static int by_value(const void *a, const void *b) {
    int64_t x = 0, y = 0;
    parse_redis_integer(((const algebra_member *)a)->member.bytes, &x);
    parse_redis_integer(((const algebra_member *)b)->member.bytes, &y);
    return (x > y) - (x < y);
}

void algebra_sort_integers(algebra_result *result) {
    if (result->count > MOST_PACKED)
        return;
    for (uint32_t i = 0; i < result->count; i++)
        if (!parse_redis_integer(result->members[i].member.bytes, &(int64_t){0}))
            return;
    qsort(result->members, result->count, sizeof *result->members, by_value);
}

void algebra_result_free(algebra_result *result) {
    free(result->members);
    free(result->spelt);
}
