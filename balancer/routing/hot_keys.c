#include "balancer/routing/hot_keys.h"

#include "common/base/alloc.h"
#include "common/protocol/reply.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#define HEAT_SLOTS 32768
#define HALVING_MICROS 1000000

/* The heat that earns a lease. At first it takes a steady 8 reads a second, or a burst of 16. */
#define QUIET_THRESHOLD 16
#define LOWEST_THRESHOLD 2
#define HIGHEST_THRESHOLD 64
#define TUNING_MICROS 200000
#define BUSY_READS_PER_MILLISECOND 5

/* An answer that is revoked before this many uses has only delayed a write. */
#define WORTHWHILE_USES 4
#define WASTE_PENALTY 104
#define HEAT_PER_USE 4

#define BYTES_PER_BUCKET 256
#define MOST_BUCKETS (1 << 20)
#define LARGEST_SHARE 8
#define MOST_SECOND_CHANCES 8

/* A command that finds another in its slot wears that one's heat down before it takes its place. */
typedef struct {
    uint8_t tag;
    int8_t heat;
} heat_slot;

typedef LIST_HEAD(, leased_answer) bucket;

struct hot_keys {
    bool all_are_hot;
    uint64_t seed;
    size_t room, bytes;
    bucket *by_command, *by_key; /* NULL while there is no answer */
    size_t bucket_count;
    TAILQ_HEAD(, leased_answer) by_age;
    int threshold;
    struct {
        uint64_t reads, kept, wasted;
    } lately; /* since it was tuned */
    int64_t halved_at, tuned_at;
    bool has_heat;
    heat_slot slots[HEAT_SLOTS];
};

hot_name hot_keys_name(const hot_keys *hot, slice command) {
    return (hot_name){command, XXH3_64bits_withSeed(command.data, command.size, hot->seed)};
}

/* Heat */

static heat_slot *slot_of(hot_keys *hot, uint64_t hash) {
    hot->has_heat = true;
    return &hot->slots[(hash >> 32) % HEAT_SLOTS];
}

static uint8_t tag_of(uint64_t hash) {
    return (uint8_t)(hash >> 56);
}

bool hot_keys_note_read(hot_keys *hot, hot_name name) {
    heat_slot *slot = slot_of(hot, name.hash);
    hot->lately.reads++;
    slot->tag = slot->heat == 0 ? tag_of(name.hash) : slot->tag;
    bool is_own = slot->tag == tag_of(name.hash);
    slot->heat = (int8_t)MIN(slot->heat + (is_own || slot->heat < 0 ? 1 : -1), INT8_MAX);
    return (is_own && slot->heat >= hot->threshold) || hot->all_are_hot;
}

/* An answer takes its heat along, which leaves the slot to others. */
static int8_t take_heat(hot_keys *hot, uint64_t hash) {
    heat_slot *slot = slot_of(hot, hash), taken = *slot;
    if (taken.tag != tag_of(hash))
        return 0;
    slot->heat = 0;
    return taken.heat;
}

static void set_heat(hot_keys *hot, uint64_t hash, int64_t heat) {
    *slot_of(hot, hash) = (heat_slot){tag_of(hash), (int8_t)MIN(MAX(heat, INT8_MIN), INT8_MAX)};
}

static void tune(hot_keys *hot, int64_t micros) {
    if (hot->lately.reads < (uint64_t)micros / 1000 * BUSY_READS_PER_MILLISECOND)
        hot->threshold = QUIET_THRESHOLD;
    else if (hot->lately.wasted * 2 > hot->lately.kept)
        hot->threshold = MIN(hot->threshold * 2, HIGHEST_THRESHOLD);
    else if (hot->lately.wasted * 4 <= hot->lately.kept)
        hot->threshold = MAX(hot->threshold / 2, LOWEST_THRESHOLD);
    memset(&hot->lately, 0, sizeof hot->lately);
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

static void drop_unwanted(hot_keys *hot, leased_answer *answer) {
    hot->lately.wasted += answer->uses == 0;
    drop(hot, answer);
}

static void make_room(hot_keys *hot, size_t cost) {
    leased_answer *oldest = TAILQ_FIRST(&hot->by_age);
    for (unsigned chances = 0; oldest && hot->bytes + cost > hot->room;) {
        leased_answer *next = TAILQ_NEXT(oldest, by_age);
        if (oldest->is_used && next && chances++ < MOST_SECOND_CHANCES) {
            oldest->is_used = false;
            TAILQ_REMOVE(&hot->by_age, oldest, by_age);
            TAILQ_INSERT_TAIL(&hot->by_age, oldest, by_age);
        } else {
            drop_unwanted(hot, oldest);
        }
        oldest = next;
    }
}

static void drop_until(hot_keys *hot, int64_t expired_by) {
    for (leased_answer *oldest = TAILQ_FIRST(&hot->by_age), *next;
         oldest && oldest->grant.expires <= expired_by; oldest = next) {
        next = TAILQ_NEXT(oldest, by_age);
        drop_unwanted(hot, oldest);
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

leased_answer *hot_keys_find(const hot_keys *hot, hot_name name) {
    if (!hot->by_command)
        return NULL;
    leased_answer *each;
    LIST_FOREACH (each, &hot->by_command[name.hash & (hot->bucket_count - 1)], by_command) {
        for (size_t ahead = 0; ahead <= 2 * 64; ahead += 64)
            __builtin_prefetch(each->bytes + ahead);
        if (each->hash == name.hash && slice_equal(answer_command(each), name.command))
            break;
    }
    return each;
}

bool hot_keys_keep(hot_keys *hot, hot_name name, slice value, answer_grant grant) {
    slice command = name.command;
    uint64_t hash = name.hash;
    leased_answer made = {.grant = grant,
                          .hash = hash,
                          .command_size = (uint32_t)command.size,
                          .value_size = (uint32_t)value.size,
                          .heat = take_heat(hot, hash)};
    leased_answer *answer = hot_keys_find(hot, name);
    hot->lately.kept += !answer;
    if (answer) {
        made.heat = answer->heat;
        made.uses = answer->uses;
        drop(hot, answer);
    }
    size_t cost = cost_of(command.size, value.size);
    if (value.size == 0 || value.data[0] == VALUE_ERROR || cost > hot->room / LARGEST_SHARE) {
        set_heat(hot, hash, INT8_MIN);
        return false;
    }
    if (!hot->by_command)
        make_buckets(hot);
    make_room(hot, cost);
    answer = xmalloc(sizeof *answer + command.size + value.size);
    *answer = made;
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
        bool is_waste = each->uses < WORTHWHILE_USES;
        hot->lately.wasted += is_waste;
        set_heat(hot, each->hash,
                 each->heat + (is_waste ? -WASTE_PENALTY : HEAT_PER_USE * (int64_t)each->uses));
        drop(hot, each);
    }
}

void hot_keys_age(hot_keys *hot, int64_t now_micros) {
    drop_until(hot, now_micros);
    if (now_micros - hot->tuned_at >= TUNING_MICROS) {
        tune(hot, now_micros - hot->tuned_at);
        hot->tuned_at = now_micros;
    }
    if (now_micros - hot->halved_at < HALVING_MICROS)
        return;
    hot->halved_at = now_micros;
    if (hot->has_heat)
        halve(hot);
}

size_t hot_keys_bytes(const hot_keys *hot) {
    return hot->bytes;
}

hot_keys *hot_keys_new(bool all_are_hot) {
    hot_keys *hot = xcalloc(1, sizeof *hot);
    hot->all_are_hot = all_are_hot;
    hot->threshold = QUIET_THRESHOLD;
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
