#include "childnode/types/snapshot.h"

#include "childnode/heap/work.h"
#include "childnode/trees/tree_edit.h"
#include "childnode/types/data_type.h"
#include "common/base/alloc.h"

#include <sys/queue.h>

/* A byte of a collection's elements costs its sink this many times what one of an item does. */
#define COST_OF_ELEMENTS 4
/* More than this in the queue, and a client that kept renaming could keep it from ever emptying. */
#define MOST_FROZEN 2

typedef struct part {
    STAILQ_ENTRY(part) queue;
    collection frozen; /* what is left of it; may be empty */
    effect head;       /* for its next slice */
    rope changes;
    char key[];
} part;

struct snapshot {
    snapshot_source *from;
    snapshot *next;
    arc span;
    uint64_t cursor; /* the first order that it has not passed */
    snapshot_limits limits;
    bool passed_all;
    rope changes;

    /* The rest start afresh when the queue does: */
    STAILQ_HEAD(, part) parts;
    part *last;
    uint32_t position;
    size_t queued_bytes;
    unsigned frozen_count;
    bool is_urgent, is_closed;
};

snapshot *snapshot_begin(snapshot_source *from, arc span, snapshot_limits limits) {
    snapshot *s = xmalloc(sizeof *s);
    *s = (snapshot){from, from->first, span, arc_first_order(span), .limits = limits};
    STAILQ_INIT(&s->parts);
    from->first = s;
    return s;
}

static void remove_first_part(snapshot *s) {
    part *first = STAILQ_FIRST(&s->parts);
    STAILQ_REMOVE_HEAD(&s->parts, queue);
    if (first == s->last)
        s->last = NULL;
    if (first->frozen.ranked.root.piece)
        piece_release(first->frozen.ranked.pieces, first->frozen.ranked.root.piece);
    s->queued_bytes -= rope_size(&first->changes);
    rope_free(&first->changes);
    free(first);
}

void snapshot_end(snapshot *s) {
    if (!s)
        return;
    snapshot **place = &s->from->first;
    while (*place != s)
        place = &(*place)->next;
    *place = s->next;
    while (!STAILQ_EMPTY(&s->parts))
        remove_first_part(s);
    rope_free(&s->changes);
    free(s);
}

static part *add_part(snapshot *s, const item_name *name) {
    if (!s->last) {
        s->position = order_position(name->order);
        s->frozen_count = 0;
        s->is_urgent = s->is_closed = false;
    }
    part *added = xmalloc(sizeof *added + name->key.size);
    *added = (part){.head.name = *name};
    added->head.name.key.data = memcpy(added->key, name->key.data, name->key.size);
    STAILQ_INSERT_TAIL(&s->parts, added, queue);
    return s->last = added;
}

/* Appends the effect `head`, with the first elements until `to` has `goal` bytes: one at least.
 * Returns how many. */
static uint32_t put_elements(rope *to, const effect *head, const collection *c, size_t goal) {
    effect_put(to, head);
    size_t count_at = buffer_size(&to->own) - sizeof(uint32_t);
    collection_cursor cursor;
    cursor_open(&cursor, c, 0, false);
    uint32_t texts = 0;
    do
        texts += texts_put_element(to, c->form->shape, cursor_next(&cursor));
    while (cursor.rank < c->count && rope_size(to) < goal);
    patch_u32(&to->own, count_at, texts);
    return cursor.rank;
}

/* Puts the value and deadline of `it` under that name and version: in `to`, or in the queue if it
 * is a large collection. */
static void put_item(snapshot *s, rope *to, const item *it, item_name name, uint64_t version) {
    effect head = {effect_that_makes(it->kind), name, .version = version,
                   .deadline = item_deadline(it), .end = LIST_BACK};
    if (it->kind == BLOCK_STRING) {
        head.kind = it->has_headers ? EFFECT_OBJECT : EFFECT_STRING;
        head.bytes = item_stored(it);
        head.source = item_source(it);
        effect_put(to, &head);
        return;
    }
    collection all = collection_of(s->from->items, it->kind, it);
    if (!all.is_large || all.ranked.root.cost <= s->limits.part / COST_OF_ELEMENTS) {
        put_elements(to, &head, &all, SIZE_MAX);
        return;
    }
    part *added = add_part(s, &name);
    head.name = added->head.name;
    added->head = head;
    added->frozen = all;
    piece_retain(all.ranked.pieces, all.ranked.root.piece);
    s->frozen_count++;
}

/* Changes */

static bool has_passed(const snapshot *s, uint64_t order) {
    return arc_contains(s->span, order_position(order)) && (s->passed_all || order < s->cursor);
}

static void note_change(snapshot *s, const effect *change) {
    bool queues = s->last && order_position(change->name.order) == s->position;
    if (queues && rope_size(&s->last->changes) >= s->limits.part)
        add_part(s, &change->name);
    rope *to = queues ? &s->last->changes : &s->changes;
    size_t before = rope_size(to);
    if (change->kind == EFFECT_COPY && !has_passed(s, change->origin.order))
        put_item(s, to, change->origin_item, change->name, change->version);
    else
        effect_put(to, change);
    s->queued_bytes += queues ? rope_size(to) - before : 0;
}

void snapshots_note(snapshot_source *from, const effect *change, bool is_hidden) {
    for (snapshot *s = from->first; s; s = s->next) {
        if (!has_passed(s, change->name.order))
            continue;
        if (is_hidden) {
            put_u8(&s->changes.own, EFFECT_HIDDEN);
            effect_put(&s->changes, change);
        } else {
            note_change(s, change);
        }
    }
}

rope *snapshot_changes(snapshot *s) {
    return &s->changes;
}

bool snapshot_is_urgent(const snapshot *s) {
    return s->last && (s->is_urgent || STAILQ_FIRST(&s->parts)->frozen.count == 0);
}

/* The memory of the pieces that items have since changed or let go of. Doomed ones would count too,
 * so this is 0 while there are many: they are being freed faster than writes come. */
static uint64_t held_by_snapshots(store *items) {
    tree_reclaim(&items->pieces, &(size_t){WORK_SLICE / 16});
    uint64_t all = buffer_size(&items->pieces.doomed) > 0 ? 0 : pieces_cost(&items->pieces);
    return all - MIN(all, items->trees);
}

static bool holds_writes(snapshot *s, uint32_t position) {
    const snapshot_limits *most = &s->limits;
    uint64_t beside = held_by_snapshots(s->from->items) + s->queued_bytes;
    uint64_t total = store_memory_used(s->from->items) + beside;
    s->is_closed |= s->queued_bytes > most->queue || s->frozen_count > MOST_FROZEN;
    s->is_urgent |= s->is_closed || s->queued_bytes > most->queue / 4 ||
                    (beside > most->queue / 4 && total > most->total - most->queue);
    return (s->is_closed && position == s->position) ||
           (beside > most->queue / 2 && total > most->total);
}

bool snapshots_hold_writes(snapshot_source *from, uint32_t position) {
    for (snapshot *s = from->first; s; s = s->next)
        if (s->last && holds_writes(s, position))
            return true;
    return false;
}

/* Slices */

static void continue_queue(snapshot *s, size_t budget, rope *effects) {
    part *first = STAILQ_FIRST(&s->parts);
    collection *rest = &first->frozen;
    if (rest->count == 0) {
        size_t size = rope_size(&first->changes);
        rope_append_part(effects, &first->changes, 0, size);
        remove_first_part(s);
        return;
    }
    size_t goal = rope_size(effects) + MIN(budget, s->limits.part) / COST_OF_ELEMENTS;
    tree_cut(&rest->ranked, 0, put_elements(effects, &first->head, rest, goal));
    rest->count = rest->ranked.root.count;
    first->head.kind = rest->kind == BLOCK_LIST ? EFFECT_PUSH : EFFECT_PUT;
    first->head.base = first->head.version;
}

/* Puts the items of one page, up to the order `to`, until `effects` holds `goal` bytes or one has
 * been frozen. Returns the last order that it passed: a cursor cannot point between equal ones. */
static uint64_t put_page(snapshot *s, store *from, uint64_t to, size_t goal, rope *effects) {
    const directory *index = &from->index;
    item_run found = directory_gather(index, directory_search(index, s->cursor), s->cursor, to);
    for (size_t i = 0; i < found.count && found.items[i].order <= to; i++) {
        const item *it = found.items[i].item;
        if (from == s->from->hidden)
            put_u8(&effects->own, EFFECT_HIDDEN);
        put_item(s, effects, it, (item_name){found.items[i].order, item_key(it), it->database},
                 item_version(it));
        if (from == s->from->items && (s->last || rope_size(effects) >= goal))
            to = found.items[i].order;
    }
    free(found.items);
    return to;
}

static uint64_t page_end(const store *of, uint64_t order) {
    return directory_last_order(&of->index, directory_search(&of->index, order));
}

static void continue_cursor(snapshot *s, size_t goal, rope *effects) {
    uint64_t end = arc_last_order(s->span);
    uint64_t to = MIN(page_end(s->from->items, s->cursor), page_end(s->from->hidden, s->cursor));
    to = put_page(s, s->from->items, MIN(to, end), goal, effects);
    if (s->from->hidden->items > 0)
        put_page(s, s->from->hidden, to, goal, effects);
    s->passed_all = to == end;
    s->cursor = to + 1;
}

/* The cursor moves on in the call that empties the queue, before any write can fill that again. */
bool snapshot_continue(snapshot *s, size_t budget, rope *effects) {
    size_t goal = rope_size(effects) + MIN(budget, SIZE_MAX / 2);
    bool has_just_emptied = false;
    do {
        if (!s->last && s->passed_all)
            return true;
        bool has_frozen = s->last && STAILQ_FIRST(&s->parts)->frozen.count > 0;
        bool was_queued = s->last;
        if (was_queued)
            continue_queue(s, goal - rope_size(effects), effects);
        else
            continue_cursor(s, goal, effects);
        if (has_frozen && STAILQ_FIRST(&s->parts)->frozen.count > 0)
            return false;
        has_just_emptied = was_queued && !s->last;
    } while (has_just_emptied || rope_size(effects) < goal);
    return !s->last && s->passed_all;
}
