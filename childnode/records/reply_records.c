#include "childnode/records/reply_records.h"

#include "childnode/types/effect.h"
#include "common/base/alloc.h"

#define SNAPSHOT_RUN (64 * KIB)
#define RECORD_HEAD_SIZE 25
/* A balancer repeats nothing that is half as old. */
#define LEDGER_LIFETIME (2 * REPEAT_HORIZON)

#define EACH_LEDGER(each, records)                                                                 \
    for (ledger *each = (records)->ledgers, *end = each ? each + (records)->count : NULL;          \
         each != end; each++)

void records_free(reply_records *records) {
    EACH_LEDGER (book, records)
        ledger_close(book);
    free(records->ledgers);
    *records = (reply_records){0};
}

/* Of a balancer that was last heard of `ago`. */
static ledger *ledger_of(reply_records *records, uint64_t balancer, millis ago) {
    /* The newest are the likeliest to be alive. */
    for (size_t i = records->count; i-- > 0;) {
        ledger *book = &records->ledgers[i];
        if (book->balancer == balancer) {
            book->silent_for = MIN(book->silent_for, ago);
            return book;
        }
    }
    records->ledgers = xrealloc(records->ledgers, ++records->count * sizeof(ledger));
    ledger *opened = &records->ledgers[records->count - 1];
    ledger_open(opened, balancer);
    opened->silent_for = ago;
    return opened;
}

static stretch *stretch_of(reply_records *records, write_id id) {
    return ledger_stretch_at(ledger_of(records, id.balancer, 0), id.position);
}

write_past records_find(reply_records *records, write_id id, const reply_record **found) {
    const stretch *part = stretch_of(records, id);
    *found = stretch_find(part, id.counter);
    if (*found)
        return WRITE_HAS_RUN;
    return id.counter < part->watermark || id.counter <= part->forgotten ? WRITE_MAY_HAVE_RUN
                                                                         : WRITE_IS_NEW;
}

static void put_record(rope *effects, write_id id, rope *values) {
    buffer head = buffer_window(&effects->own, RECORD_HEAD_SIZE);
    put_u8(&head, EFFECT_RECORD);
    put_u64(&head, id.balancer);
    put_u64(&head, id.counter);
    put_u32(&head, id.position);
    put_u32(&head, (uint32_t)rope_size(values));
    buffer_commit(&effects->own, buffer_size(&head));
    rope_append_rope(effects, values);
}

static void put_marks(buffer *out, const ledger *book, const stretch *part) {
    buffer spared = {0};
    for (size_t i = 0, count = stretch_count_spared(part); i < count; i++)
        put_u64(&spared, stretch_begin(part)[i].counter);
    put_u8(out, EFFECT_MARKS);
    put_u64(out, book->balancer);
    put_u64(out, (uint64_t)book->silent_for);
    watermark_put(out, (watermark){part->span, part->watermark, buffer_slice(&spared)});
    put_u64(out, part->forgotten);
    buffer_free(&spared);
}

/* The balancer tells every copy, but it may not reach them all. */
static void stream_marks(const ledger *book, stretch *part, rope *effects) {
    if (part->streamed < part->watermark)
        put_marks(&effects->own, book, part);
    part->streamed = part->watermark;
}

void records_pass_on_marks(reply_records *records, arc span, rope *effects) {
    EACH_LEDGER (book, records)
        for (stretch_range all = ledger_cut_out(book, span); all.first < all.end; all.first++)
            stream_marks(book, &book->stretches[all.first], effects);
}

void records_add(reply_records *records, write_id id, rope *values, rope *effects) {
    ledger *book = ledger_of(records, id.balancer, 0);
    stretch *part = ledger_stretch_at(book, id.position);
    ledger_add(book, part, id.counter, id.position, values);
    if (!effects)
        return;
    put_record(effects, id, values);
    stream_marks(book, part, effects);
}

void records_release(reply_records *records, uint64_t balancer, watermark mark) {
    ledger_raise(ledger_of(records, balancer, 0), mark, 0);
}

size_t records_bytes(const reply_records *records) {
    size_t bytes = 0;
    EACH_LEDGER (book, records)
        bytes += book->bytes;
    return bytes;
}

size_t records_spared_bytes(const reply_records *records) {
    size_t bytes = 0;
    EACH_LEDGER (book, records)
        EACH_STRETCH (part, book)
            for (size_t i = stretch_count_spared(part); i-- > 0;)
                bytes += record_cost(stretch_begin(part)[i].size);
    return bytes;
}

bool records_pile_up_before(reply_records *records, write_id id, size_t bytes) {
    return stretch_exceeds(stretch_of(records, id), id.counter, bytes);
}

static bool apply_record(reply_records *records, decoder *in, blob *source, arc span) {
    write_id id = {.balancer = take_u64(in)};
    id.counter = take_u64(in);
    id.position = take_u32(in);
    slice bytes = take_bytes(in);
    if (in->failed || !arc_contains(span, id.position))
        return !in->failed;
    rope values = {0};
    if (bytes.size <= RECORD_INLINE_SIZE) {
        values.own = (buffer){(char *)bytes.data, 0, bytes.size, bytes.size};
        records_add(records, id, &values, NULL);
        return true;
    }
    rope_append(&values, bytes, blob_is_worth_sharing(source, bytes.size) ? source : NULL);
    records_add(records, id, &values, NULL);
    rope_free(&values);
    return true;
}

/* Outside the stream's arc, its source does not know what is to be spared. */
static bool apply_marks(reply_records *records, decoder *in, arc span) {
    uint64_t balancer = take_u64(in), silent_for = take_u64(in);
    watermark mark = watermark_take(in);
    uint64_t forgotten = take_u64(in);
    if (in->failed || silent_for > LEDGER_LIFETIME)
        return false;
    if (arcs_overlap(mark.span, span)) {
        mark.span = arc_overlap(mark.span, span);
        ledger_raise(ledger_of(records, balancer, (millis)silent_for), mark, forgotten);
    }
    return true;
}

bool records_apply(reply_records *records, decoder *in, blob *source, arc span) {
    return take_u8(in) == EFFECT_RECORD ? apply_record(records, in, source, span)
                                        : apply_marks(records, in, span);
}

void records_snapshot(const reply_records *records, arc span, rope *effects, records_sender *send,
                      void *context) {
    EACH_LEDGER (book, records) {
        EACH_STRETCH (part, book) {
            if (!arcs_overlap(part->span, span))
                continue;
            if (part->forgotten || stretch_count(part) > 0)
                put_marks(&effects->own, book, part);
            for (size_t i = 0; i < stretch_count(part); i++) {
                const reply_record *record = &stretch_begin(part)[i];
                write_id id = {book->balancer, record->counter, record->position};
                rope plain;
                if (arc_contains(span, id.position))
                    put_record(effects, id, record_values(record, &plain));
                if (rope_size(effects) >= SNAPSHOT_RUN)
                    send(context, effects);
            }
        }
    }
    if (rope_size(effects) > 0)
        send(context, effects);
}

void records_drop(reply_records *records, arc span) {
    EACH_LEDGER (book, records)
        if (book->bytes > 0)
            ledger_drop(book, span);
}

void records_age(reply_records *records, millis elapsed, millis patience) {
    size_t kept = 0;
    EACH_LEDGER (book, records) {
        book->silent_for += elapsed;
        if (book->silent_for >= LEDGER_LIFETIME) {
            ledger_close(book);
            continue;
        }
        if (book->silent_for >= patience)
            ledger_forget(book);
        ledger_tidy(book);
        records->ledgers[kept++] = *book;
    }
    records->count = kept;
}
