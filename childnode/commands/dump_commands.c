/* The commands that carry a large key into a dump, and any key out of one. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

#define FROZEN_LIFE 60000
/* A collection that comes in parts is built under a name of its own, which a failed load leaves
 * behind for this long. */
#define STAGING_LIFE 60000
#define STAGING_SUFFIX ":ringcache-loading"

#define ERROR_BAD_RECORD "ERR a record is malformed"
#define ERROR_PARTS_LOST "ERR a large key was evicted or changed while its parts were being loaded"

/* Dumping */

static void reply_part_head(call *c, uint64_t version, uint32_t next_rank, slice start) {
    value_put_array(c->reply, 4);
    value_put_integer(c->reply, (int64_t)version);
    value_put_integer(c->reply, next_rank);
    value_put_bytes(c->reply, start);
}

static uint32_t reply_elements(call *c, dump_record head, const collection *of, uint32_t rank) {
    buffer record = {0};
    uint32_t next =
        dump_elements(&record, head, of, rank, of->is_large ? DUMP_PART_SIZE : SIZE_MAX);
    reply_part_head(c, head.version, next, buffer_slice(&record));
    value_put_bytes(c->reply, SLICE(""));
    c->data->work += WORK_SLICE / 2;
    buffer_free(&record);
    return next;
}

static void begin_dumping(call *c) {
    dump_record head = record_of(c->item);
    if (c->item->kind == BLOCK_STRING) {
        buffer start = {0};
        dump_record_put_head(&start, &head);
        reply_part_head(c, head.version, 0, buffer_slice(&start));
        call_reply_value(c, head.body);
        buffer_free(&start);
        return;
    }
    collection all = collection_of(&c->data->items, c->item->kind, c->item);
    if (reply_elements(c, head, &all, 0) == 0)
        return;
    frozen_value_release(&c->data->frozen);
    piece_retain(all.ranked.pieces, all.ranked.root.piece);
    c->data->frozen =
        (frozen_value){all, c->name.order, head.version, head.deadline, c->wall + FROZEN_LIFE};
}

/* A read may be run twice, so its last part cannot be what lets the value go. */
void run_dump_part(call *c) {
    uint64_t version, rank;
    if (!call_take_number(c, &version) || !call_take_number(c, &rank))
        return;
    frozen_value *frozen = &c->data->frozen;
    bool is_held = version && frozen->version == version && frozen->order == c->name.order;
    if (!version && c->item) {
        begin_dumping(c);
    } else if (is_held && rank < frozen->value.count) {
        frozen->until = c->wall + FROZEN_LIFE;
        dump_record head = {(dump_type)frozen->value.kind, .database = c->name.database,
                            .key = c->name.key, .version = version, .deadline = frozen->deadline};
        reply_elements(c, head, &frozen->value, (uint32_t)rank);
    } else {
        if (is_held)
            frozen_value_release(frozen);
        value_put_nil(c->reply);
    }
}

/* Loading */

static millis deadline_of(const dump_record *record) {
    return record->deadline ? record->deadline : NO_DEADLINE;
}

static key_outcome outcome_for(const call *c, const dump_record *record) {
    return deadline_of(record) <= c->wall ? KEY_EXPIRED : c->item ? KEY_SKIPPED : KEY_LOADED;
}

/* The effect that makes the call's item of the record, or adds that to it. */
static bool take_effect(call *c, const dump_record *record, effect *change) {
    store *items = &c->data->items;
    if (record->type == DUMP_STRING || record->type == DUMP_OBJECT) {
        bool is_object = record->type == DUMP_OBJECT;
        *change = (effect){is_object ? EFFECT_OBJECT : EFFECT_STRING, .bytes = record->body};
        slice headers = is_object ? stored_headers(record->body) : SLICE("");
        if (!headers.data || headers.size + sizeof(uint32_t) > LARGEST_HEADERS)
            return call_fail(c, ERROR_BAD_RECORD);
        return call_value_fits(c, is_object ? (size_t)(headers.data - record->body.data)
                                            : record->body.size);
    }
    block_kind kind = (block_kind)record->type;
    *change = (effect){!c->item             ? effect_that_makes(kind)
                       : kind == BLOCK_LIST ? EFFECT_PUSH
                                            : EFFECT_PUT,
                       .end = LIST_BACK, .texts = {record->text_count, .encoded = record->body}};
    if (!data_type_fits(items, change, c->item, c->data->settings.max_value))
        return call_fail(c, ERROR_BAD_RECORD);
    collection so_far = collection_of(items, kind, c->item);
    /* One that was at its limit may take a little more in this layout. */
    so_far.ranked.root.cost -= so_far.ranked.root.cost / 32;
    return call_may_add(c, &so_far, &change->texts);
}

void run_load_step(call *c) {
    uint64_t cursor;
    if (!call_take_number(c, &cursor))
        return;
    uint32_t counts[KEY_OUTCOME_COUNT] = {0};
    dump_record record;
    for (decoder in = {.rest = call_take(c)}; in.rest.size > 0;) {
        if (!dump_record_take(&in, &record) || record.flags) {
            call_fail(c, ERROR_BAD_RECORD);
            return;
        }
        c->name = (item_name){.database = record.database};
        if (!arc_contains(
                c->span, order_position(keyspace_name(c->data, record.database, record.key).order)))
            continue;
        call_select(c, record.key);
        key_outcome outcome = outcome_for(c, &record);
        counts[outcome]++;
        effect change;
        if (outcome != KEY_LOADED)
            continue;
        if (!take_effect(c, &record, &change))
            return;
        change.deadline = deadline_of(&record);
        call_commit_version(c, &change, record.version);
    }
    value_put_array(c->reply, 2);
    value_put_integer(c->reply, (int64_t)((arc_last_order(c->span) + 1) >> CURSOR_SHIFT));
    value_put_head(c->reply, VALUE_BYTES, sizeof counts);
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        put_u32(c->reply, counts[i]);
}

/* A name at the key's position. Very few keys have none, such as "a}b": those are built in place.
 */
static slice staging_name(const call *c, buffer *name) {
    for (int is_tagged = 0; is_tagged < 2; is_tagged++) {
        buffer_clear(name);
        buffer_append(name, "{", (size_t)is_tagged);
        buffer_append_slice(name, c->name.key);
        buffer_append(name, "}", (size_t)is_tagged);
        buffer_append_slice(name, SLICE(STAGING_SUFFIX));
        uint64_t order = keyspace_name(c->data, c->name.database, buffer_slice(name)).order;
        if (order_position(order) == order_position(c->name.order) &&
            buffer_size(name) <= KEY_MAX_SIZE)
            return buffer_slice(name);
    }
    return c->name.key;
}

static void load_part(call *c, call *staged, const dump_record *part, uint64_t so_far) {
    bool is_in_place = slice_equal(staged->name.key, c->name.key);
    bool continues = part->flags & DUMP_CONTINUES;
    bool is_ours = continues && staged->item && staged->item->kind != BLOCK_STRING &&
                   call_length(staged) == so_far;
    is_ours |= !continues && so_far == LOAD_IS_ALONE;
    if (is_in_place && is_ours)
        c->item = NULL;
    key_outcome outcome = part->type == DUMP_NOTHING ? KEY_SKIPPED : outcome_for(c, part);
    if ((!is_in_place || is_ours) && (!continues || outcome != KEY_LOADED))
        call_delete(staged);
    effect change;
    if (outcome != KEY_LOADED) {
        value_put_integer(c->reply, -(int64_t)outcome);
    } else if (continues && (!is_ours || staged->item->kind != (block_kind)part->type)) {
        call_fail(c, ERROR_PARTS_LOST);
    } else if (!take_effect(staged, part, &change)) {
        call_delete(staged);
    } else if (part->flags & DUMP_UNFINISHED) {
        change.deadline = c->wall + STAGING_LIFE;
        call_commit(staged, &change);
        call_set_deadline(staged, change.deadline);
        value_put_integer(c->reply, call_length(staged));
    } else {
        call_commit_version(staged, &change, part->version);
        call_set_deadline(staged, deadline_of(part));
        if (!is_in_place) {
            call_commit_version(
                c, &(effect){EFFECT_COPY, .origin = staged->name, .origin_item = staged->item},
                part->version);
            call_delete(staged);
        }
        value_put_integer(c->reply, -(int64_t)KEY_LOADED);
    }
}

void run_load_part(call *c) {
    dump_record part;
    uint64_t so_far;
    if (!dump_record_take(&(decoder){.rest = call_take(c)}, &part) || !part.flags) {
        call_fail(c, ERROR_BAD_RECORD);
        return;
    }
    buffer name = {0};
    call staged = *c;
    if (call_take_number(c, &so_far) && call_select(&staged, staging_name(c, &name)))
        load_part(c, &staged, &part, so_far);
    buffer_free(&name);
}

/* A small item takes about half as much again as its record does. */
void forecast_load(forecast_tally *tally, call *c, forecast_key *key) {
    (void)key;
    size_t size = c->arguments.rest.size;
    if (size > keyspace_collection_limit(c->data))
        tally->refusal = ERROR_TOO_LARGE;
    tally->growth += (int64_t)(size + MIN(size, DUMP_PART_SIZE) / 2);
    tally->peak = MAX(tally->peak, tally->growth);
}
