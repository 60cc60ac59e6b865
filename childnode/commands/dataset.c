#include "childnode/commands/dataset.h"

#include "childnode/commands/hidden.h"
#include "childnode/heap/work.h"
#include "childnode/store/expiry.h"
#include "childnode/store/measure.h"
#include "common/base/alloc.h"
#include "common/base/random.h"
#include "common/protocol/command.h"
#include "common/protocol/read_lease.h"

#define DEFAULT_MAX_VALUE (16 * MIB)
#define DEFAULT_SCRIPT_TIME 500
/* Nobody waits for tidying, but requests wait behind each slice of it. */
#define TIDY_WORK (WORK_SLICE / 4)

dataset *dataset_new(uint64_t memory_limit, uint64_t random_seed) {
    dataset *data = xcalloc(1, sizeof *data);
    store_init(&data->items);
    store_init(&data->hidden);
    data->hidden.index.keys_hold_order = true;
    eviction_init(&data->policy, memory_limit, random_seed);
    data->memory_limit = memory_limit;
    data->snapshots = (snapshot_source){&data->items, &data->hidden, NULL};
    data->settings = (dataset_settings){.max_value = DEFAULT_MAX_VALUE,
                                        .most_work = SIZE_MAX / 2,
                                        .scripts = {DEFAULT_SCRIPT_TIME, DEFAULT_SCRIPT_MEMORY}};
    data->watches.identity = random_next(&random_seed);
    data->scripts.seed = random_next(&random_seed);
    return data;
}

void dataset_free(dataset *data) {
    if (!data)
        return;
    frozen_value_release(&data->frozen);
    store_free(&data->items);
    store_free(&data->hidden);
    records_free(&data->records);
    eviction_free(&data->policy);
    rope_free(&data->texts);
    watch_forget(&data->watches);
    leased_keys_free(&data->leased);
    interpreter_free(data->scripts.lua);
    buffer_free(&data->scripts.command);
    rope_free(&data->scripts.reply);
    free(data);
}

void dataset_configure(dataset *data, dataset_settings settings) {
    data->settings = settings;
    data->items.index.hashing = settings.hashing;
    data->policy.only_expiring = settings.evict == EVICT_EXPIRING;
}

snapshot_source *dataset_snapshots(dataset *data) {
    return &data->snapshots;
}

reply_records *dataset_records(dataset *data) {
    return &data->records;
}

leased_keys *dataset_leased_keys(dataset *data) {
    return &data->leased;
}

bool dataset_lease(dataset *data, slice commands, unsigned holder, millis wall, buffer *terms) {
    for (decoder in = {.rest = commands}; in.rest.size > 0;) {
        slice next = request_take_whole_command(&in);
        const command *what = command_by_id(request_take_command(&(decoder){.rest = next}).id);
        database_key key = request_first_argument(next);
        item_name name = keyspace_name(data, key.database, key.key);
        if (in.failed || !what || !command_is_leasable(what) ||
            !leased_keys_add(&data->leased, name.order, holder))
            return false;
        const item *it = store_find(&data->items, &name);
        bool exists = it && !item_expired(it, wall);
        lease_terms_put(terms, (lease_terms){exists, exists ? item_deadline(it) : NO_DEADLINE});
    }
    return true;
}

void dataset_count_reads(dataset *data, uint64_t hits, uint64_t misses) {
    data->hits += hits;
    data->misses += misses;
}

static bool apply_one(dataset *data, effect *change, bool filling) {
    item *old = store_find(&data->items, &change->name);
    if (effect_is_delta(change) && (!old || item_version(old) != change->base))
        return filling;
    if (change->kind == EFFECT_COPY) {
        change->origin = keyspace_name(data, change->origin.database, change->origin.key);
        const item *origin = change->origin_item = store_find(&data->items, &change->origin);
        if (!origin || origin == old || item_version(origin) != change->base)
            return false;
    }
    if (!data_type_fits(&data->items, change, old, data->settings.max_value))
        return false;
    if (old)
        eviction_refresh(&data->policy, old);
    keyspace_apply(data, change, old, NULL);
    buffer_clear(&data->leased.changed); /* its leases ended when it ceased to be the primary */
    store_settle(&data->items);
    return true;
}

static bool apply_next(dataset *data, decoder *in, blob *source, arc span, bool filling) {
    uint8_t kind = (uint8_t)in->rest.data[0];
    if (kind == EFFECT_RECORD || kind == EFFECT_MARKS)
        return records_apply(&data->records, in, source, span);
    if (kind == EFFECT_HIDDEN)
        return hidden_apply(data, in, span);
    effect change;
    if (!effect_take(in, &change))
        return false;
    dataset_observe_version(data, change.version);
    change.source = source;
    change.name = keyspace_name(data, change.name.database, change.name.key);
    return !arc_contains(span, order_position(change.name.order)) ||
           apply_one(data, &change, filling);
}

bool dataset_apply(dataset *data, slice effects, blob *source, arc span, bool filling) {
    for (decoder in = {.rest = effects}; in.rest.size > 0;)
        if (!apply_next(data, &in, source, span, filling))
            return false;
    return true;
}

void dataset_drop(dataset *data, arc span) {
    store_drop(&data->items, span);
    store_drop(&data->hidden, span);
    records_drop(&data->records, span);
}

void dataset_forget_watches(dataset *data) {
    watch_forget(&data->watches);
}

typedef struct {
    dataset *data;
    rope *effects;
} expiring;

static void remove_expired(void *context, ordered_item expired) {
    expiring *job = context;
    job->data->expiries++;
    keyspace_delete(job->data, expired, job->effects);
}

bool dataset_expire(dataset *data, arc span, millis wall, rope *effects) {
    if (data->frozen.version && wall > data->frozen.until)
        frozen_value_release(&data->frozen);
    return hidden_expire(data, span, wall, effects) ||
           expiry_sweep(&data->items, span, wall, &data->policy.random, remove_expired,
                        &(expiring){data, effects});
}

static bool is_leased(const void *leased, uint64_t order) {
    return leased_keys_has(leased, order);
}

static eviction_view view_for_eviction(const dataset *data, millis wall) {
    return (eviction_view){
        &data->items, wall, {leased_keys_any(&data->leased) ? is_leased : NULL, &data->leased}};
}

static void count_search(dataset *data) {
    data->work += data->policy.passed_over / 4;
    data->policy.passed_over = 0;
}

bool dataset_would_rather_evict(dataset *data, arc span, arc rival, millis wall) {
    if (data->settings.evict == EVICT_NONE)
        return false;
    eviction_view view = view_for_eviction(data, wall);
    bool would = eviction_prefers(&data->policy, &view, span, rival);
    count_search(data);
    return would;
}

size_t dataset_evict(dataset *data, arc span, millis wall, rope *effects) {
    if (data->settings.evict == EVICT_NONE)
        return 0;
    eviction_view view = view_for_eviction(data, wall);
    ordered_item victim = eviction_choose(&data->policy, &view, span);
    count_search(data);
    if (!victim.item)
        return 0;
    size_t freed = item_cost(victim.item);
    if (item_expired(victim.item, wall))
        data->expiries++;
    else
        data->evictions++;
    keyspace_delete(data, victim, effects);
    store_settle(&data->items);
    return freed;
}

bool dataset_tidy(dataset *data) {
    eviction_tidy(&data->policy, &data->items);
    return store_tidy(&data->hidden, TIDY_WORK) || store_tidy(&data->items, TIDY_WORK);
}

bool dataset_rest(dataset *data) {
    bool again = store_rest(&data->items);
    return store_rest(&data->hidden) || again;
}

bool dataset_has_garbage(const dataset *data) {
    return store_has_garbage(&data->items);
}

void dataset_count_keys(const dataset *data, arc span, key_counts counts[DATABASE_COUNT]) {
    count_keys(&data->items.index, span, counts);
}

bool dataset_has_expiring(const dataset *data, arc span) {
    return arc_has_expiring(&data->items.index, span);
}

arc_load dataset_measure(const dataset *data, arc span, bool with_cuts) {
    return measure_arc(&data->items.index, span, with_cuts);
}

void dataset_sample(const dataset *data, arc span, size_t most, dataset_visitor *visit,
                    void *context) {
    const directory *index = &data->items.index;
    uint64_t from = arc_first_order(span), to = arc_last_order(span);
    size_t last = directory_search(index, to);
    for (size_t at = directory_search(index, from); at <= last && most > 0; at++) {
        item_run run = directory_gather(index, at, from, to);
        for (size_t i = 0; i < run.count && most > 0; i++, most--)
            visit(context, item_key(run.items[i].item), order_position(run.items[i].order));
        free(run.items);
    }
}

dataset_totals dataset_count(const dataset *data) {
    return (dataset_totals){.items = data->items.items,
                            .memory_used = store_memory_used(&data->items),
                            .memory_in_use = store_memory_in_use(&data->items),
                            .hits = data->hits,
                            .misses = data->misses,
                            .evictions = data->evictions,
                            .expiries = data->expiries};
}

uint64_t dataset_hidden_bytes(const dataset *data) {
    return store_memory_in_use(&data->hidden);
}

uint64_t dataset_work(const dataset *data) {
    return data->work;
}

uint64_t dataset_version_clock(const dataset *data) {
    return data->version_clock;
}

void dataset_observe_version(dataset *data, uint64_t version) {
    data->version_clock = MAX(data->version_clock, version);
}

void dataset_skip_versions(dataset *data, millis wall, uint64_t count) {
    data->version_clock = keyspace_next_version(data, wall) + count;
}

void dataset_prefetch(dataset *data, const database_key *keys, size_t count) {
    _Static_assert(DATASET_PREFETCH_MOST <= DIRECTORY_PREFETCH_MOST, "they are passed on at once");
    uint64_t orders[DATASET_PREFETCH_MOST];
    for (size_t i = 0; i < count; i++)
        orders[i] = keyspace_name(data, keys[i].database, keys[i].key).order;
    directory_prefetch(&data->items.index, orders, count);
}

database_key dataset_first_key(slice effects) {
    decoder in = {.rest = effects};
    take_u8(&in); /* the kind */
    uint8_t database = take_u8(&in);
    return (database_key){take_bytes(&in), database};
}
