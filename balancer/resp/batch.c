#include "balancer/resp/batch.h"

#include "balancer/resp/scan_commands.h"
#include "balancer/routing/router.h"
#include "common/base/alloc.h"

/* A reply that grows past this is handed over in pieces, and can no longer be taken back. */
#define LONGEST_WITHHELD (4 * MIB)

/* A value that came before its turn. */
typedef struct {
    kept_bytes value;
    size_t cost;
} early_value;

struct batch_part {
    const command *what; /* NULL for ready text */
    union {
        uint32_t position;  /* while they are being grouped */
        early_value *early; /* else; NULL if there is none */
        ring_scan *scan;
    };
    size_t offset;  /* in `encoded` */
    uint32_t size;  /* there */
    uint32_t next;  /* of the same position; 0 if none */
    uint32_t width; /* in a command's first part, how many it has; else 0 */
    bool follows;   /* it leaves with an earlier part */
    bool last;      /* of its command */
    bool resp3, over;
    uint8_t fate;
};

static bool is_scan(const batch_part *part) {
    return part->what && part->what->flags & COMMAND_SCANS;
}

batch *batch_new(session *s, request_counts *counts) {
    batch *b = xmalloc(sizeof *b);
    *b = (batch){.session = s, .counts = counts, .started = router_micros(s->router)};
    return b;
}

static void keep_early(batch *b, batch_part *part, slice value, blob *source, size_t size) {
    early_value early = {bytes_keep(value, source), size + 2 * sizeof early};
    part->early = xmemdup(&early, sizeof early);
    b->early_bytes += early.cost;
}

static void forget_early(batch *b, batch_part *part) {
    if (!part->early)
        return;
    b->early_bytes -= part->early->cost;
    bytes_forget(&part->early->value);
    free(part->early);
}

void batch_free(batch *b) {
    session_count_requests(b->session, &b->counted_requests, 0);
    session_count_replies(b->session, &b->counted_replies, 0);
    for (size_t i = b->written; i < b->count; i++) {
        if (is_scan(&b->parts[i]))
            ring_scan_free(b->parts[i].scan);
        else
            forget_early(b, &b->parts[i]);
    }
    free(b->parts);
    rope_free(&b->encoded);
    rope_free(&b->text);
    rope_free(&b->tally.error);
    free(b);
}

/* Filling */

/* Its bytes are those of `encoded` from `part.offset` on. */
static void add_part(batch *b, batch_part part) {
    if (b->count == b->capacity) {
        b->capacity = MAX(b->capacity * 2, 16);
        b->parts = xrealloc(b->parts, b->capacity * sizeof *b->parts);
    }
    part.size = (uint32_t)(rope_size(&b->encoded) - part.offset);
    b->parts[b->count++] = part;
}

void batch_add_text(batch *b, rope *text) {
    size_t offset = rope_size(&b->encoded);
    rope_append_rope(&b->encoded, text);
    add_part(b, (batch_part){.offset = offset});
}

void batch_add_scan(batch *b, const command *what, bool resp3, ring_scan *scan) {
    add_part(b, (batch_part){what, .scan = scan, .offset = rope_size(&b->encoded), .resp3 = resp3});
}

void batch_add_command(batch *b, const command *what, uint8_t database, bool resp3,
                       const slice *arguments, size_t count, blob *source) {
    size_t step = what->combine == COMBINE_NONE ? count : (size_t)what->keys.step;
    for (size_t first = 0; first < count; first += step) {
        size_t offset = rope_size(&b->encoded);
        request_put_command(&b->encoded.own, what->id, database, (uint32_t)step);
        for (size_t i = first; i < first + step; i++)
            rope_put_bytes(&b->encoded, arguments[i],
                           i > first || what->keys.first != 1 ? source : NULL);
        add_part(b, (batch_part){
                        .what = what,
                        .offset = offset,
                        .width = first == 0 ? (uint32_t)(count / step) : 0,
                        .last = first + step == count,
                        .resp3 = resp3,
                    });
    }
}

void batch_add_guard(batch *b, slice marks, bool resp3) {
    decoder first = {.rest = marks};
    uint8_t database = take_u8(&first);
    batch_add_command(b, command_by_id(COMMAND_GUARD), database, resp3,
                      (slice[]){take_bytes(&first), marks}, 2, NULL);
    b->is_guarded = true;
}

void batch_seal(batch *b) {
    rope_share(&b->encoded);
    session_count_requests(b->session, &b->counted_requests,
                           sizeof *b + b->capacity * sizeof *b->parts + rope_size(&b->encoded));
}

static void group_by_position(batch *b) {
    key_hashing hashing = hashing_of(&b->session->router->settings);
    size_t slots = 4;
    while (slots < 2 * b->count)
        slots *= 2;
    /* The latest part of each group, counted from 1. No group reaches back past a scan. */
    uint32_t *latest = xcalloc(slots, sizeof *latest);
    for (uint32_t i = 0, stretch = 0; i < b->count; i++) {
        batch_part *part = &b->parts[i];
        if (is_scan(part))
            stretch = i + 1;
        if (!part->what || is_scan(part))
            continue;
        part->position = operation_locate(&b->encoded, part->offset, hashing);
        size_t slot = part->position & (slots - 1);
        while (latest[slot] > stretch && b->parts[latest[slot] - 1].position != part->position)
            slot = (slot + 1) & (slots - 1);
        part->follows = latest[slot] > stretch;
        if (part->follows)
            b->parts[latest[slot] - 1].next = i;
        latest[slot] = i + 1;
    }
    free(latest);
    for (size_t i = 0; i < b->count; i++) {
        if (!is_scan(&b->parts[i]))
            b->parts[i].early = NULL;
        if (b->is_guarded && i > 0 && b->parts[i].what && !b->parts[i].follows && !b->given_up) {
            b->is_aborted = b->given_up = true;
            resp_put_error((resp_writer){.out = &b->text}, ERROR_CROSSES_POSITIONS);
        }
    }
    b->is_grouped = true;
}

/* Submitting */

static void append_encoding(rope *out, const batch *b, const batch_part *part) {
    rope_append_part(out, &b->encoded, part->offset, part->size);
}

static batch_part *next_of(const batch *b, const batch_part *part) {
    return part->next ? &b->parts[part->next] : NULL;
}

static void submit(batch *b, batch_part *first) {
    operation *op = session_prepare(b->session);
    op->owner = b;
    memcpy(op->note, &b->fed, sizeof b->fed);
    /* Going on after a failure could cost a timeout for each windowful of keys. */
    if (!first->what || b->given_up) {
        op->fate = FATE_NOT_APPLIED;
        session_submit_settled(b->session, op);
        return;
    }
    if (is_scan(first)) {
        ring_scan_put_step(first->scan, op);
    } else {
        for (const batch_part *part = first; part; part = next_of(b, part)) {
            operation_note_command(op, part->what);
            append_encoding(&op->commands, b, part);
        }
        /* A loan would keep all of the batch for the sake of a small part. */
        if (!operation_is_large(op) && !rope_is_plain(&op->commands)) {
            buffer copy = {0};
            rope_flatten(&op->commands, &copy);
            rope_free(&op->commands);
            op->commands = (rope){.own = copy};
        }
    }
    session_submit(b->session, op);
}

static bool needs_a_node(const batch *b) {
    for (size_t i = 0; i < b->count; i++)
        if (b->parts[i].what)
            return true;
    return false;
}

/* Only a ring says which keys share a position. A read of no consequence waits for one, as any
 * request would. */
static void await_ring(batch *b) {
    b->awaits_ring = true;
    operation *op = session_prepare(b->session);
    op->owner = b;
    operation_put_command(op, command_by_id(COMMAND_EXISTS), 0, 1);
    put_bytes(&op->commands.own, SLICE(""));
    session_submit(b->session, op);
}

bool batch_feed(batch *b) {
    if (!b->is_grouped) {
        if (!b->session->router->ring && !b->given_up && !b->awaits_ring && needs_a_node(b))
            await_ring(b);
        if (b->awaits_ring)
            return false;
        group_by_position(b);
    }
    for (; b->fed < b->count; b->fed++) {
        batch_part *part = &b->parts[b->fed];
        if (part->follows || part->over)
            continue;
        if (is_scan(part) && session_idle(b->session))
            submit(b, part);
        if (is_scan(part) || !session_has_room(b->session))
            return false;
        submit(b, part);
    }
    return true;
}

/* Replying */

static void count(const batch *b, operation_fate fate) {
    count_request(b->counts, fate, router_micros(b->session->router) - b->started);
}

static void tally_part(batch_tally *tally, const batch_part *part, slice result) {
    value first = value_take(&(decoder){.rest = result});
    tally->fate = MAX(tally->fate, (operation_fate)part->fate);
    if (part->fate != FATE_ANSWERED)
        return;
    tally->any_answered = true;
    if (first.type == VALUE_INTEGER && part->what->combine == COMBINE_SUM)
        tally->sum += first.integer;
    if (first.type == VALUE_ERROR && rope_size(&tally->error) == 0)
        resp_put_result((resp_writer){&tally->error, .resp3 = part->resp3}, FATE_ANSWERED, result);
}

static void end_command(batch *b, const command *what, resp_writer w) {
    batch_tally *tally = &b->tally;
    /* A write that reached only some of its keys must not be reported as not applied. */
    if (tally->fate != FATE_ANSWERED && tally->any_answered && what->flags & COMMAND_WRITES)
        tally->fate = FATE_UNKNOWN;
    count(b, tally->fate);
    if (tally->handed_over && what->combine == COMBINE_ARRAY)
        return; /* any failures stand in the places of their values */
    if (tally->fate != FATE_ANSWERED || rope_size(&tally->error) > 0) {
        rope_truncate(w.out, tally->start);
        if (tally->fate != FATE_ANSWERED)
            resp_put_fate(w, tally->fate);
        else
            rope_append_rope(w.out, &tally->error);
    } else if (what->combine == COMBINE_SUM) {
        resp_put_integer(w, tally->sum);
    } else if (what->combine == COMBINE_OK) {
        resp_put_status(w, "OK");
    }
}

static void write_guard(batch *b, resp_writer w, operation_fate fate, slice result) {
    b->is_aborted = fate != FATE_ANSWERED || result.size == 0 || result.data[0] != VALUE_NIL;
    if (!b->is_aborted)
        return;
    count(b, fate);
    resp_put_result(w, fate, result);
}

static void write_key_part(batch *b, const batch_part *part, slice result, blob *source) {
    resp_writer w = {&b->text, part->resp3, source};
    if (b->is_aborted)
        return;
    if (part->what->id == COMMAND_GUARD) {
        write_guard(b, w, part->fate, result);
        return;
    }
    command_combine combine = part->what->combine;
    if (part->width > 0) {
        rope_free(&b->tally.error);
        b->tally = (batch_tally){.start = rope_size(w.out)};
        if (combine == COMBINE_ARRAY)
            resp_put_array(w, part->width);
    }
    count_resp_lookup(b->counts, part->what, result);
    tally_part(&b->tally, part, result);
    if (combine == COMBINE_NONE || combine == COMBINE_ARRAY)
        resp_put_result(w, part->fate, result);
    if (part->last)
        end_command(b, part->what, w);
}

static void write_scan(batch *b, const batch_part *part) {
    count(b, part->scan->fate);
    resp_put_scan((resp_writer){&b->text, .resp3 = part->resp3}, part->what, part->scan);
}

/* Writes the parts that were only waiting for earlier ones. */
static void catch_up(batch *b) {
    for (; b->written < b->count && b->parts[b->written].over; b->written++) {
        batch_part *part = &b->parts[b->written];
        if (!part->what) {
            if (!b->is_aborted)
                append_encoding(&b->text, b, part);
        } else if (is_scan(part)) {
            if (!b->is_aborted)
                write_scan(b, part);
            b->early_bytes -= buffer_size(&part->scan->keys);
            ring_scan_free(part->scan);
        } else {
            write_key_part(b, part, part->early->value.bytes, part->early->value.source);
            forget_early(b, part);
        }
    }
}

static void take_values(batch *b, batch_part *first, operation_fate fate, slice values,
                        blob *source) {
    decoder in = {.rest = values};
    bool shares = false; /* then the last value pays for the whole blob, which it keeps */
    for (batch_part *part = first; part; part = next_of(b, part)) {
        size_t rest = in.rest.size;
        slice result = value_take_whole(&in);
        part->fate = (uint8_t)fate;
        part->over = true;
        if (part == &b->parts[b->written]) {
            write_key_part(b, part, result, source);
            b->written++;
        } else {
            shares |= blob_is_worth_sharing(source, rest);
            size_t shared_size = part->next ? 0 : values.size;
            keep_early(b, part, result, shares ? source : NULL, shares ? shared_size : result.size);
        }
    }
}

static void count_replies(batch *b) {
    session_count_replies(b->session, &b->counted_replies, b->early_bytes + rope_size(&b->text));
}

bool batch_take(batch *b, const operation *op, slice values, blob *source) {
    if (b->awaits_ring) {
        b->awaits_ring = false;
        b->given_up = op->fate != FATE_ANSWERED;
        return false;
    }
    size_t index;
    memcpy(&index, op->note, sizeof index);
    batch_part *first = &b->parts[index];
    if (!first->what) {
        first->over = true;
    } else if (is_scan(first)) {
        b->early_bytes -= buffer_size(&first->scan->keys);
        ring_scan_take_step(first->scan, op->fate, values,
                            hashing_of(&b->session->router->settings));
        b->early_bytes += buffer_size(&first->scan->keys);
        first->over = first->scan->finished;
    } else {
        take_values(b, first, op->fate, values, source);
    }
    b->given_up |= first->what && op->fate != FATE_ANSWERED;
    catch_up(b);
    count_replies(b);
    return batch_finished(b) || rope_size(&b->text) >= LONGEST_WITHHELD;
}

void batch_hand_over(batch *b, rope *out) {
    b->tally.handed_over = true;
    b->tally.start = 0;
    rope_append_rope(out, &b->text);
    rope_clear(&b->text);
    count_replies(b);
}
