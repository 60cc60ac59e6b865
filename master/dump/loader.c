#include "master/dump/loader.h"

#include "common/base/alloc.h"
#include "common/protocol/reply.h"

#define MOST_INPUT MIB
#define MOST_BYTES_OUT MIB
#define BATCH_SIZE (64 * KIB)

typedef struct {
    buffer records;
    uint32_t first, last; /* of their positions */
} batch;

typedef struct {
    size_t size;
    uint32_t last;
} batch_note;

static uint32_t position_of(const loader *l, const dump_record *record) {
    key_hashing hashing = hashing_of(&transfer_ring(&l->transfer)->settings);
    return order_position(key_order(hashing, record->database, record->key));
}

/* Sending */

static void send_batch(loader *l, batch *full) {
    operation *op = session_prepare(&l->transfer.session);
    operation_put_command(op, command_by_id(COMMAND_LOAD_STEP), 0, 2);
    command_put_number(&op->commands.own, (uint64_t)full->first << 32 >> CURSOR_SHIFT);
    put_bytes(&op->commands.own, buffer_slice(&full->records));
    memcpy(op->note, &(batch_note){buffer_size(&full->records), full->last}, sizeof(batch_note));
    l->bytes_out += buffer_size(&full->records);
    full->last = 0;
    buffer_clear(&full->records);
    session_submit(&l->transfer.session, op);
}

/* Sends those up to the first part, and returns their size. */
static size_t send_whole_records(loader *l, slice records) {
    const ring *ring = transfer_ring(&l->transfer);
    size_t count = ring->vnode_count, sent = 0;
    batch *batches = xcalloc(count, sizeof *batches);
    dump_record record;
    for (decoder in = {.rest = records}; in.rest.size > 0;) {
        slice bytes = dump_record_take_whole(&in, &record);
        if (record.flags)
            break;
        uint32_t position = position_of(l, &record);
        batch *own = &batches[ring_owner(ring, position) - ring->vnodes];
        if (buffer_size(&own->records) > 0 && buffer_size(&own->records) + bytes.size > BATCH_SIZE)
            send_batch(l, own);
        own->first = buffer_size(&own->records) > 0 ? MIN(own->first, position) : position;
        own->last = MAX(own->last, position);
        buffer_append_slice(&own->records, bytes);
        sent += bytes.size;
    }
    for (batch *each = batches; each < batches + count; each++) {
        if (buffer_size(&each->records) > 0)
            send_batch(l, each);
        buffer_free(&each->records);
    }
    free(batches);
    return sent;
}

static void pass_records(loader *l, size_t size) {
    buffer_consume(&l->input, size);
    l->checked -= size;
}

static void send_part(loader *l, const dump_record *part, slice bytes) {
    operation *op = session_prepare(&l->transfer.session);
    operation_put_command(op, command_by_id(COMMAND_LOAD_PART), part->database, 3);
    put_bytes(&op->commands.own, part->key);
    put_bytes(&op->commands.own, bytes);
    uint64_t at_start = l->is_alone ? LOAD_IS_ALONE : 0;
    command_put_number(&op->commands.own, part->flags & DUMP_CONTINUES ? l->elements : at_start);
    op->owner = l;
    l->part_out = bytes.size;
    session_submit(&l->transfer.session, op);
}

static void send_checked(loader *l) {
    slice records = take_raw(&(decoder){.rest = buffer_slice(&l->input)}, l->checked);
    dump_record first;
    slice bytes = dump_record_take_whole(&(decoder){.rest = records}, &first);
    l->skips_parts &= first.flags & DUMP_CONTINUES;
    if (!first.flags)
        pass_records(l, send_whole_records(l, records));
    else if (l->skips_parts)
        pass_records(l, bytes.size);
    else
        send_part(l, &first, bytes);
}

/* False unless that brought records. */
static bool read_frame(loader *l) {
    slice rest = buffer_slice(&l->input), records = {0};
    dump_reading reading = dump_read(&l->reader, &rest, l->has_all, &records, &l->fault);
    l->checked = reading == DUMP_HAS_RECORDS ? records.size : 0;
    buffer_consume(&l->input, buffer_size(&l->input) - rest.size - l->checked);
    l->is_hungry = reading == DUMP_NEEDS_MORE;
    if (reading == DUMP_IS_BAD || reading == DUMP_IS_WHOLE)
        l->verdict = reading == DUMP_IS_BAD ? TRANSFER_BAD_INPUT : TRANSFER_DONE;
    return l->checked > 0;
}

static void advance(void *context) {
    loader *l = context;
    if (l->transfer.state != TRANSFER_RUNNING)
        return;
    if (buffer_size(&l->returned) > 0)
        buffer_consume(&l->returned, send_whole_records(l, buffer_slice(&l->returned)));
    while (!l->verdict && !l->part_out && l->bytes_out < MOST_BYTES_OUT &&
           (l->checked > 0 || read_frame(l)))
        send_checked(l);
    /* Only once all is answered, so that the counts tell what has been loaded. */
    if (l->verdict && session_idle(&l->transfer.session)) {
        l->transfer.why = l->fault;
        transfer_end(&l->transfer, l->verdict);
    } else if (loader_wants_input(l)) {
        transfer_tell_owner(&l->transfer);
    }
}

/* Replies */

/* Those of a batch from that cursor on; all of them, with `takes_all`. */
static void take_back(loader *l, const operation *op, bool takes_all, uint64_t next_cursor) {
    buffer commands = {0};
    rope_flatten(&op->commands, &commands);
    decoder in = {.rest = buffer_slice(&commands)};
    request_take_command(&in);
    take_bytes(&in);
    dump_record record;
    for (decoder records = {.rest = take_bytes(&in)}; records.rest.size > 0;) {
        slice bytes = dump_record_take_whole(&records, &record);
        if (takes_all || position_of(l, &record) >= cursor_position(next_cursor))
            buffer_append_slice(&l->returned, bytes);
    }
    buffer_free(&commands);
}

static void take_batch_reply(loader *l, const operation *op, slice values) {
    batch_note sent;
    memcpy(&sent, op->note, sizeof sent);
    l->bytes_out -= sent.size;
    if (!transfer_check(&l->transfer, op, values)) {
        take_back(l, op, true, 0);
        return;
    }
    decoder in = {.rest = values};
    value_take(&in);
    uint64_t next = (uint64_t)value_take(&in).integer;
    decoder counts = {.rest = value_take(&in).bytes};
    for (size_t i = 0; i < KEY_OUTCOME_COUNT; i++)
        l->keys[i] += take_u32(&counts);
    if (next != 0 && cursor_position(next) <= sent.last)
        take_back(l, op, false, next);
}

static void take_part_reply(loader *l, const operation *op, slice values) {
    if (transfer_check(&l->transfer, op, values)) {
        int64_t result = value_take(&(decoder){.rest = values}).integer;
        bool was_withdrawn = buffer_data(&l->input)[0] == DUMP_NOTHING;
        l->elements = (uint64_t)MAX(result, 0);
        l->skips_parts = result <= 0;
        if (result <= 0 && result > -KEY_OUTCOME_COUNT && !was_withdrawn)
            l->keys[-result]++;
        pass_records(l, l->part_out);
    }
    l->part_out = 0;
}

static size_t deliver(void *context, const operation *op, slice values, blob *source) {
    (void)source;
    (op->owner ? take_part_reply : take_batch_reply)(context, op, values);
    return 0;
}

loader *loader_new(transfer_owner owner) {
    static const session_handlers handlers = {deliver, advance};
    loader *l = xcalloc(1, sizeof *l);
    transfer_open(&l->transfer, owner, &handlers, l);
    return l;
}

void loader_free(loader *l) {
    if (!l)
        return;
    transfer_close(&l->transfer);
    buffer_free(&l->input);
    buffer_free(&l->returned);
    free(l);
}

bool loader_wants_input(const loader *l) {
    return !l->has_all && !l->verdict && (l->is_hungry || buffer_size(&l->input) < MOST_INPUT);
}

void loader_feed(loader *l, slice bytes, bool is_last) {
    buffer_append_slice(&l->input, bytes);
    l->transfer.bytes += bytes.size;
    l->has_all = is_last;
    l->is_hungry = false;
    advance(l);
}
