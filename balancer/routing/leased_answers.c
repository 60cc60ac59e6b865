#include "balancer/routing/leased_answers.h"

#include "common/base/alloc.h"
#include "common/protocol/reply.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* While there are few answers, a read that finds none stays in the processor's cache. */
#define FEW_BUCKETS 512
#define BYTES_PER_BUCKET 256
#define MOST_BUCKETS (1 << 20)
#define LARGEST_SHARE 8
#define MOST_SECOND_CHANCES 8
#define MOST_EXPIRIES_AT_ONCE 4096

typedef LIST_HEAD(, leased_answer) bucket;

struct leased_answers {
    uint64_t seed;
    size_t room, count, bytes;
    bucket *by_command, *by_key; /* NULL while there is no answer */
    size_t bucket_count;
    TAILQ_HEAD(, leased_answer) by_age;
    heat_table heat;
};

bool answers_skip_read(leased_answers *all) {
    return heat_skips_read(&all->heat);
}

answer_name answers_name(const leased_answers *all, slice command) {
    return (answer_name){command, XXH3_64bits_withSeed(command.data, command.size, all->seed)};
}

size_t answers_bytes(const leased_answers *all) {
    return all->bytes + 2 * all->bucket_count * sizeof(bucket);
}

static size_t cost_of(size_t command_size, size_t value_size) {
    return sizeof(leased_answer) + command_size + value_size + 2 * sizeof(size_t);
}

static void index_answer(leased_answers *all, leased_answer *answer) {
    size_t mask = all->bucket_count - 1;
    LIST_INSERT_HEAD(&all->by_command[answer->hash & mask], answer, by_command);
    LIST_INSERT_HEAD(&all->by_key[answer->grant.order & mask], answer, by_key);
}

static void make_buckets(leased_answers *all, size_t most) {
    size_t count = 1;
    while (count * 2 <= MIN(all->room / BYTES_PER_BUCKET, most))
        count *= 2;
    if (count <= all->bucket_count)
        return;
    free(all->by_command);
    all->bucket_count = count;
    all->by_command = xcalloc(2 * count, sizeof(bucket));
    all->by_key = all->by_command + count;
    leased_answer *each;
    TAILQ_FOREACH (each, &all->by_age, by_age)
        index_answer(all, each);
}

static void drop(leased_answers *all, leased_answer *answer) {
    LIST_REMOVE(answer, by_command);
    LIST_REMOVE(answer, by_key);
    TAILQ_REMOVE(&all->by_age, answer, by_age);
    all->bytes -= cost_of(answer->command_size, answer->value_size);
    all->count--;
    free(answer);
}

static void make_room(leased_answers *all, size_t cost) {
    leased_answer *oldest = TAILQ_FIRST(&all->by_age);
    for (unsigned chances = 0; oldest && answers_bytes(all) + cost > all->room;) {
        leased_answer *next = TAILQ_NEXT(oldest, by_age);
        if (oldest->is_used && next && chances++ < MOST_SECOND_CHANCES) {
            oldest->is_used = false;
            TAILQ_REMOVE(&all->by_age, oldest, by_age);
            TAILQ_INSERT_TAIL(&all->by_age, oldest, by_age);
        } else {
            heat_note_dropped(&all->heat, oldest->heat);
            drop(all, oldest);
        }
        oldest = next;
    }
}

static void drop_expired(leased_answers *all, int64_t now_micros, size_t most) {
    for (leased_answer *oldest = TAILQ_FIRST(&all->by_age), *next;
         oldest && oldest->grant.expires <= now_micros && most-- > 0; oldest = next) {
        next = TAILQ_NEXT(oldest, by_age);
        heat_note_dropped(&all->heat, oldest->heat);
        drop(all, oldest);
    }
    if (all->count > 0)
        return;
    free(all->by_command);
    all->by_command = all->by_key = NULL;
    all->bucket_count = 0;
}

leased_answer *answers_find(const leased_answers *all, answer_name name) {
    if (!all->by_command)
        return NULL;
    leased_answer *each;
    LIST_FOREACH (each, &all->by_command[name.hash & (all->bucket_count - 1)], by_command) {
        for (size_t line = 0; line < 3; line++)
            __builtin_prefetch(each->bytes + 64 * line);
        if (each->hash == name.hash && slice_equal(answer_command(each), name.command))
            break;
    }
    return each;
}

void answers_note_use(leased_answers *all, leased_answer *answer) {
    answer->is_used = true;
    heat_note_use(&all->heat, &answer->heat);
}

bool answers_note_read(leased_answers *all, answer_name name) {
    return heat_note_read(&all->heat, name.hash);
}

bool answers_keep(leased_answers *all, answer_name name, slice value, answer_grant grant) {
    leased_answer *answer = answers_find(all, name);
    lease_heat heat = answer ? answer->heat : heat_note_leased(&all->heat, name.hash);
    if (answer)
        drop(all, answer);
    size_t cost = cost_of(name.command.size, value.size);
    if (value.size == 0 || value.data[0] == VALUE_ERROR || cost > all->room / LARGEST_SHARE) {
        heat_note_refused(&all->heat, name.hash);
        return false;
    }
    if (all->bucket_count == 0 || all->count == FEW_BUCKETS)
        make_buckets(all, all->count < FEW_BUCKETS ? FEW_BUCKETS : MOST_BUCKETS);
    make_room(all, cost);
    answer = xmalloc(sizeof *answer + name.command.size + value.size);
    *answer = (leased_answer){.hash = name.hash,
                              .grant = grant,
                              .command_size = (uint32_t)name.command.size,
                              .value_size = (uint32_t)value.size,
                              .heat = heat};
    memcpy(answer->bytes, name.command.data, name.command.size);
    memcpy(answer->bytes + name.command.size, value.data, value.size);
    index_answer(all, answer);
    TAILQ_INSERT_TAIL(&all->by_age, answer, by_age);
    all->bytes += cost;
    all->count++;
    return true;
}

void answers_revoke(leased_answers *all, uint64_t order) {
    if (!all->by_key)
        return;
    for (leased_answer *each = LIST_FIRST(&all->by_key[order & (all->bucket_count - 1)]), *next;
         each; each = next) {
        next = LIST_NEXT(each, by_key);
        if (each->grant.order != order)
            continue;
        heat_note_revoked(&all->heat, each->hash, each->heat);
        drop(all, each);
    }
}

void answers_age(leased_answers *all, int64_t now_micros) {
    drop_expired(all, now_micros, MOST_EXPIRIES_AT_ONCE);
    heat_age(&all->heat, now_micros);
}

leased_answers *answers_new(void) {
    leased_answers *all = xcalloc(1, sizeof *all);
    TAILQ_INIT(&all->by_age);
    heat_init(&all->heat);
    return all;
}

void answers_free(leased_answers *all) {
    drop_expired(all, INT64_MAX, SIZE_MAX);
    free(all);
}

void answers_configure(leased_answers *all, uint64_t seed, size_t room) {
    if (seed != all->seed || room != all->room)
        drop_expired(all, INT64_MAX, SIZE_MAX);
    all->seed = seed;
    all->room = room;
}
