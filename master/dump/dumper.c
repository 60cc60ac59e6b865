#include "master/dump/dumper.h"

#include "common/base/alloc.h"
#include "common/protocol/reply.h"

#define MOST_OUTPUT MIB
#define PAST_THE_END UINT32_MAX

/* Returns the bytes of its record, too. */
static slice key_in_hand(const dumper *d, dump_record *name) {
    return dump_record_take_whole(&(decoder){.rest = buffer_slice(&d->left_out)}, name);
}

static void write_records(dumper *d, slice start, slice rest) {
    size_t before = buffer_size(&d->output);
    dump_write_records(&d->writer, &d->output, start, rest);
    d->transfer.bytes += buffer_size(&d->output) - before;
    transfer_tell_owner(&d->transfer);
}

static void take_step(dumper *d, decoder *in) {
    value_take(in);
    d->cursor = (uint64_t)value_take(in).integer;
    d->has_passed_all = d->cursor == 0;
    d->keys += (uint64_t)value_take(in).integer;
    write_records(d, value_take(in).bytes, SLICE(""));
    buffer_append_slice(&d->left_out, value_take(in).bytes);
}

static void take_part(dumper *d, decoder *in) {
    dump_record name;
    slice withdrawal = key_in_hand(d, &name);
    bool is_over = true;
    if (value_take(in).type != VALUE_NIL) {
        d->version = (uint64_t)value_take(in).integer;
        uint64_t next = (uint64_t)value_take(in).integer;
        slice start = value_take(in).bytes;
        write_records(d, start, value_take(in).bytes);
        d->keys += next == 0;
        is_over = next == 0 && d->rank == 0;
        d->rank = next ? next : PAST_THE_END;
    } else if (d->rank > 0 && d->rank != PAST_THE_END) {
        /* It has moved or failed over, so it begins again where it now is. */
        write_records(d, withdrawal, SLICE(""));
        d->version = d->rank = 0;
        return;
    }
    if (is_over) {
        d->version = d->rank = 0;
        buffer_consume(&d->left_out, withdrawal.size);
    }
}

static size_t deliver(void *context, const operation *op, slice values, blob *source) {
    (void)source;
    dumper *d = context;
    if (transfer_check(&d->transfer, op, values))
        (buffer_size(&d->left_out) > 0 ? take_part : take_step)(d, &(decoder){.rest = values});
    return 0;
}

static void ask(dumper *d) {
    operation *op = session_prepare(&d->transfer.session);
    buffer *out = &op->commands.own;
    if (buffer_size(&d->left_out) > 0) {
        dump_record name;
        key_in_hand(d, &name);
        operation_put_command(op, command_by_id(COMMAND_DUMP_PART), name.database, 3);
        put_bytes(out, name.key);
        command_put_number(out, d->version);
        command_put_number(out, d->rank);
    } else {
        operation_put_command(op, command_by_id(COMMAND_DUMP_STEP), 0, 1);
        command_put_number(out, d->cursor);
    }
    session_submit(&d->transfer.session, op);
}

void dumper_continue(dumper *d) {
    if (d->transfer.state != TRANSFER_RUNNING || !session_idle(&d->transfer.session) ||
        buffer_size(&d->output) >= MOST_OUTPUT)
        return;
    if (!d->has_passed_all || buffer_size(&d->left_out) > 0) {
        ask(d);
        return;
    }
    size_t before = buffer_size(&d->output);
    dump_write_end(&d->writer, &d->output);
    d->transfer.bytes += buffer_size(&d->output) - before;
    transfer_end(&d->transfer, TRANSFER_DONE);
}

void dumper_note_loss(dumper *d) {
    fail(&d->transfer.why, "some keys lost every copy meanwhile");
    transfer_end(&d->transfer, TRANSFER_UNAVAILABLE);
}

static void resume(void *context) {
    dumper_continue(context);
}

dumper *dumper_new(transfer_owner owner) {
    static const session_handlers handlers = {deliver, resume};
    dumper *d = xcalloc(1, sizeof *d);
    transfer_open(&d->transfer, owner, &handlers, d);
    dumper_continue(d);
    return d;
}

void dumper_free(dumper *d) {
    if (!d)
        return;
    transfer_close(&d->transfer);
    buffer_free(&d->output);
    buffer_free(&d->left_out);
    free(d);
}
