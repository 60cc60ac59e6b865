#include "balancer/routing/hot_keys.h"

#include "common/base/alloc.h"
#include "common/protocol/reply.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#define HEAT_SLOTS 32768
#define HALVING_MICROS 1000000
/* An answer that is revoked before this many uses has only delayed a write. */
#define WORTHWHILE_USES 4
#define WASTE_PENALTY 104

#define BYTES_PER_BUCKET 256
#define MOST_BUCKETS (1 << 20)
#define LARGEST_SHARE 8

/* A command that finds another in its slot wears that one's heat down before it takes its place. */
typedef struct {
    uint8_t tag;
    int8_t heat;
} heat_slot;

typedef LIST_HEAD(, leased_answer) bucket;

struct hot_keys {
    int heat_for_lease;
    uint64_t seed;
    size_t room, bytes;
    bucket *by_command, *by_key; /* NULL while there is no answer */
    size_t bucket_count;
    TAILQ_HEAD(, leased_answer) by_age;
    int64_t halved_at;
    bool has_heat;
    heat_slot slots[HEAT_SLOTS];
};

static uint64_t hash_of(const hot_keys *hot, slice command) {
    return XXH3_64bits_withSeed(command.data, command.size, hot->seed);
}

/* Heat */

static heat_slot *slot_of(hot_keys *hot, uint64_t hash) {
    hot->has_heat = true;
    return &hot->slots[(hash >> 32) % HEAT_SLOTS];
}

bool hot_keys_note_read(hot_keys *hot, slice command) {
    uint64_t hash = hash_of(hot, command);
    heat_slot *slot = slot_of(hot, hash);
    if (slot->heat == 0)
        slot->tag = (uint8_t)(hash >> 56);
    if (slot->tag != (uint8_t)(hash >> 56)) {
        slot->heat = (int8_t)(slot->heat + (slot->heat > 0 ? -1 : 1));
        return false;
    }
    slot->heat = (int8_t)MIN(slot->heat + 1, INT8_MAX);
    return slot->heat >= hot->heat_for_lease;
}

static void cool(hot_keys *hot, uint64_t hash, int by) {
    heat_slot *slot = slot_of(hot, hash);
    if (slot->tag == (uint8_t)(hash >> 56))
        slot->heat = (int8_t)MAX(slot->heat - by, INT8_MIN);
}

static void halve(hot_keys *hot) {
    int left = 0;
    for (heat_slot *slot = hot->slots; slot < hot->slots + HEAT_SLOTS; slot++) {
        slot->heat /= 2;
        left |= slot->heat;
    }
    hot->has_heat = left != 0;
}

/* Answers */

static size_t cost_of(size_t command_size, size_t value_size) {
    return sizeof(leased_answer) + command_size + value_size + 2 * sizeof(size_t);
}

static void drop(hot_keys *hot, leased_answer *answer) {
    LIST_REMOVE(answer, by_command);
    LIST_REMOVE(answer, by_key);
    TAILQ_REMOVE(&hot->by_age, answer, by_age);
    hot->bytes -= cost_of(answer->command_size, answer->value_size);
    free(answer);
}

static void drop_until(hot_keys *hot, int64_t expired_by) {
    for (leased_answer *oldest = TAILQ_FIRST(&hot->by_age), *next;
         oldest && oldest->grant.expires <= expired_by; oldest = next) {
        next = TAILQ_NEXT(oldest, by_age);
        drop(hot, oldest);
    }
    if (!TAILQ_EMPTY(&hot->by_age))
        return;
    free(hot->by_command);
    hot->by_command = hot->by_key = NULL;
    hot->bytes = 0;
}

static void make_buckets(hot_keys *hot) {
    for (hot->bucket_count = 1;
         hot->bucket_count * 2 <= MIN(hot->room / BYTES_PER_BUCKET, MOST_BUCKETS);)
        hot->bucket_count *= 2;
    hot->by_command = xcalloc(2 * hot->bucket_count, sizeof(bucket));
    hot->by_key = hot->by_command + hot->bucket_count;
    hot->bytes = 2 * hot->bucket_count * sizeof(bucket);
}

leased_answer *hot_keys_find(const hot_keys *hot, slice command) {
    if (!hot->by_command)
        return NULL;
    uint64_t hash = hash_of(hot, command);
    leased_answer *each;
    LIST_FOREACH (each, &hot->by_command[hash & (hot->bucket_count - 1)], by_command)
        if (each->hash == hash && slice_equal(answer_command(each), command))
            break;
    return each;
}

/* Nothing is displaced: answers are short-lived, and the hottest are the first to come back. */
bool hot_keys_keep(hot_keys *hot, slice command, slice value, answer_grant grant) {
    leased_answer *answer = hot_keys_find(hot, command);
    uint64_t hash = hash_of(hot, command);
    if (answer)
        drop(hot, answer);
    if (!hot->by_command)
        make_buckets(hot);
    size_t cost = cost_of(command.size, value.size);
    if (value.size == 0 || value.data[0] == VALUE_ERROR || cost > hot->room / LARGEST_SHARE ||
        hot->bytes + cost > hot->room) {
        cool(hot, hash, UINT8_MAX);
        return false;
    }
    answer = xmalloc(sizeof *answer + command.size + value.size);
    *answer = (leased_answer){.grant = grant,
                              .hash = hash,
                              .command_size = (uint32_t)command.size,
                              .value_size = (uint32_t)value.size};
    memcpy(answer->bytes, command.data, command.size);
    memcpy(answer->bytes + command.size, value.data, value.size);
    LIST_INSERT_HEAD(&hot->by_command[hash & (hot->bucket_count - 1)], answer, by_command);
    LIST_INSERT_HEAD(&hot->by_key[grant.order & (hot->bucket_count - 1)], answer, by_key);
    TAILQ_INSERT_TAIL(&hot->by_age, answer, by_age);
    hot->bytes += cost;
    return true;
}

void hot_keys_revoke(hot_keys *hot, uint64_t order) {
    if (!hot->by_key)
        return;
    for (leased_answer *each = LIST_FIRST(&hot->by_key[order & (hot->bucket_count - 1)]), *next;
         each; each = next) {
        next = LIST_NEXT(each, by_key);
        if (each->grant.order != order)
            continue;
        if (each->uses < WORTHWHILE_USES)
            cool(hot, each->hash, WASTE_PENALTY);
        drop(hot, each);
    }
}

void hot_keys_age(hot_keys *hot, int64_t now_micros) {
    drop_until(hot, now_micros);
    if (now_micros - hot->halved_at < HALVING_MICROS)
        return;
    hot->halved_at = now_micros;
    if (hot->has_heat)
        halve(hot);
}

size_t hot_keys_bytes(const hot_keys *hot) {
    return hot->bytes;
}

hot_keys *hot_keys_new(int heat_for_lease) {
    hot_keys *hot = xcalloc(1, sizeof *hot);
    hot->heat_for_lease = heat_for_lease;
    TAILQ_INIT(&hot->by_age);
    return hot;
}

void hot_keys_free(hot_keys *hot) {
    drop_until(hot, INT64_MAX);
    free(hot);
}

void hot_keys_configure(hot_keys *hot, uint64_t seed, size_t room) {
    if (seed != hot->seed || room != hot->room)
        drop_until(hot, INT64_MAX);
    hot->seed = seed;
    hot->room = room;
}
