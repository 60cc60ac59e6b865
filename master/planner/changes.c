/* The five ring changes. Each is announced in an entry, confirmed by its primary, and committed:
 *
 *     add       a JOINING copy   -> it has caught up                   -> COMPLETE
 *     promote   HANDOVER         -> the new primary has the marker     -> SERVING
 *     drop      a LEAVING copy   -> the rest hold all it acknowledged  -> gone
 *     merge     two are MERGING  -> every copy is level                -> one entry
 *     split     needs no confirmation
 *
 * A move is an add, a promote if the giver was the primary, and a drop. The entry records all that
 * a new master needs to carry on. */
#include "master/planner/state.h"

#include "common/base/alloc.h"

#define LONGEST_SHUNNING 5 /* doublings of a heartbeat interval */

static void concern_copies(cluster *c, const vnode *entry) {
    EACH_COPY (copy, entry)
        profile_of(c, node_of(c, copy->node))->concerned = c->draft->version;
}

void edit_begin(cluster *c, vnode *entry) {
    concern_copies(c, entry);
    survey_count(c, entry, -1);
}

void edit_end(cluster *c, vnode *entry) {
    entry->version = c->draft->version;
    notes_of(c, entry)->fresh = false;
    concern_copies(c, entry);
    survey_count(c, entry, +1);
    c->dirty = c->due = true;
}

void edit_remove_copy(vnode *entry, member_id node) {
    vnode_copy *gone = vnode_copy_on(entry, node);
    entry->copy_count--;
    memmove(gone, gone + 1, (size_t)(entry->copies + entry->copy_count - gone) * sizeof *gone);
}

void edit_make_primary(cluster *c, vnode *entry, member_id node) {
    if (vnode_primary(entry) == node)
        return;
    vnode_copy *promoted = vnode_copy_on(entry, node);
    vnode_copy former = entry->copies[0];
    entry->copies[0] = *promoted;
    *promoted = former;
    entry->epoch = c->draft->version;
}

static void announce_move(const cluster *c, const vnode *entry, cluster_event_type type,
                          const char *reason) {
    const vnode_notes *notes = notes_of(c, entry);
    if (c->starting && notes->load.items == 0)
        return;
    cluster_announce(c, (cluster_event){
                            .type = type,
                            .position = entry->span.last,
                            .from = entry->giver,
                            .to = entry->taker,
                            .items = notes->load.items,
                            .bytes = notes->load.bytes,
                            .duration = c->now - notes->moving_since,
                            .pause = notes->pause,
                            .reason = reason,
                        });
}

void edit_abort_move(cluster *c, vnode *entry, const char *reason) {
    if (entry->taker) {
        announce_move(c, entry, EVENT_MOVE_FAILED, reason);
        profile *taker = profile_of(c, node_of(c, entry->taker));
        unsigned doublings = MIN(taker->failed_moves, LONGEST_SHUNNING);
        taker->shunned_until = c->now + (ring_heartbeat_interval(c->draft) << doublings);
        taker->failed_moves++;
        if (vnode_copy_on(entry, entry->taker)->state == COPY_JOINING)
            edit_remove_copy(entry, entry->taker);
    }
    if (entry->giver)
        vnode_copy_on(entry, entry->giver)->state = COPY_COMPLETE;
    entry->giver = entry->taker = 0;
}

static void finish_move(cluster *c, vnode *entry) {
    if (entry->taker) {
        announce_move(c, entry, EVENT_MOVE_FINISHED, NULL);
        profile_of(c, node_of(c, entry->taker))->failed_moves = 0;
    }
    entry->giver = entry->taker = 0;
}

vnode *change_split(cluster *c, vnode *entry, arc_cut cut) {
    edit_begin(c, entry);
    entry->split_wanted = false;
    ring *draft = c->draft;
    size_t index = (size_t)(entry - draft->vnodes);
    size_t shifted = draft->vnode_count++ - index;
    draft->vnodes = xrealloc(draft->vnodes, draft->vnode_count * sizeof(vnode));
    c->notes = xrealloc(c->notes, draft->vnode_count * sizeof(vnode_notes));
    vnode *parts = &draft->vnodes[index];
    vnode_notes *notes = &c->notes[index];
    memmove(parts + 1, parts, shifted * sizeof *parts);
    memmove(notes + 1, notes, shifted * sizeof *notes);

    arc_load whole = notes->load;
    parts[0].span.last = cut.position;
    parts[1].span.first = cut.position + 1;
    notes[0] = (vnode_notes){.load = {.items = cut.items, .bytes = cut.bytes}};
    notes[1] = (vnode_notes){.load = {.items = whole.items - MIN(cut.items, whole.items),
                                      .bytes = whole.bytes - MIN(cut.bytes, whole.bytes)}};
    edit_end(c, &parts[0]);
    edit_end(c, &parts[1]);
    c->split_at = c->now;
    return parts;
}

void change_add(cluster *c, vnode *entry, member_id taker, member_id giver, const char *reason) {
    edit_begin(c, entry);
    entry->copies[entry->copy_count++] = (vnode_copy){taker, COPY_JOINING, c->draft->version};
    entry->taker = taker;
    entry->giver = giver;
    notes_of(c, entry)->moving_since = c->now;
    notes_of(c, entry)->pause = 0;
    announce_move(c, entry, EVENT_MOVE_STARTED, reason);
    edit_end(c, entry);
}

static void begin_handover(cluster *c, vnode *entry, member_id follower) {
    entry->phase = VNODE_HANDOVER;
    entry->predecessor = vnode_primary(entry);
    edit_make_primary(c, entry, follower);
}

void change_promote(cluster *c, vnode *entry, member_id follower) {
    edit_begin(c, entry);
    begin_handover(c, entry, follower);
    edit_end(c, entry);
}

static member_id best_successor(const cluster *c, const vnode *entry) {
    for (unsigned i = 1; i < entry->copy_count; i++)
        if (node_is_active(node_of(c, entry->copies[i].node)))
            return entry->copies[i].node;
    return entry->copies[1].node;
}

void change_drop(cluster *c, vnode *entry, member_id node) {
    edit_begin(c, entry);
    entry->giver = node;
    if (node == vnode_primary(entry))
        begin_handover(c, entry, best_successor(c, entry));
    else
        vnode_copy_on(entry, node)->state = COPY_LEAVING;
    edit_end(c, entry);
}

bool can_merge(const vnode *first, const vnode *second) {
    if (first->copy_count != second->copy_count || vnode_primary(first) != vnode_primary(second))
        return false;
    EACH_COPY (copy, first)
        if (!vnode_copy_on(second, copy->node))
            return false;
    return true;
}

static void set_phase(cluster *c, vnode *entry, vnode_phase phase) {
    edit_begin(c, entry);
    entry->phase = phase;
    edit_end(c, entry);
}

void change_merge(cluster *c, vnode *entry) {
    set_phase(c, entry, VNODE_MERGING);
    set_phase(c, entry + 1, VNODE_MERGING);
}

static void commit_merge(cluster *c, vnode *first) {
    vnode *second = first + 1;
    vnode_notes *notes = notes_of(c, first);
    edit_begin(c, first);
    edit_begin(c, second);
    first->span.last = second->span.last;
    first->epoch = MAX(first->epoch, second->epoch);
    first->floor = MAX(first->floor, second->floor);
    first->phase = VNODE_SERVING;
    first->mixed_acks |= second->mixed_acks;
    EACH_COPY (copy, first)
        copy->since = MAX(copy->since, vnode_copy_on(second, copy->node)->since);
    notes[0] = (vnode_notes){.load = {.items = notes[0].load.items + notes[1].load.items,
                                      .bytes = notes[0].load.bytes + notes[1].load.bytes}};
    size_t after = (size_t)(c->draft->vnodes + --c->draft->vnode_count - second);
    memmove(second, second + 1, after * sizeof *second);
    memmove(notes + 1, notes + 2, after * sizeof *notes);
    edit_end(c, first);
}

static const copy_report *confirmation(const cluster *c, const vnode *entry) {
    const copy_report *report = report_on(c, entry, vnode_primary(entry));
    return report && report->confirmed ? report : NULL;
}

/* Returns how many entries it has dealt with. Merging entries pair off from the left. */
static size_t advance_merge(cluster *c, vnode *entry) {
    vnode *next = entry + 1;
    if (entry->span.last == UINT32_MAX || next->phase != VNODE_MERGING ||
        next->version != entry->version || !can_merge(entry, next)) {
        set_phase(c, entry, VNODE_SERVING);
        return 1;
    }
    if (!confirmation(c, entry) || !confirmation(c, next))
        return 2;
    commit_merge(c, entry);
    return 1;
}

static void commit_handover(cluster *c, vnode *entry, const copy_report *report) {
    entry->phase = VNODE_SERVING;
    entry->predecessor = 0;
    notes_of(c, entry)->pause = report->pause;
    if (entry->giver)
        vnode_copy_on(entry, entry->giver)->state = COPY_LEAVING;
}

static void commit_drops(cluster *c, vnode *entry) {
    for (unsigned i = entry->copy_count; i-- > 1;)
        if (entry->copies[i].state == COPY_LEAVING)
            edit_remove_copy(entry, entry->copies[i].node);
    finish_move(c, entry);
}

static void commit_add(cluster *c, vnode *entry) {
    vnode_copy_on(entry, entry->taker)->state = COPY_COMPLETE;
    if (!entry->giver)
        finish_move(c, entry);
    else if (entry->giver == vnode_primary(entry))
        begin_handover(c, entry, entry->taker);
    else
        vnode_copy_on(entry, entry->giver)->state = COPY_LEAVING;
}

static void advance(cluster *c, vnode *entry) {
    const copy_report *report = vnode_is_busy(entry) ? confirmation(c, entry) : NULL;
    if (!report || entry->phase == VNODE_FENCED)
        return;
    /* A taker that is down must not be made the primary. plan_failover() ends that move. */
    if (vnode_count_copies(entry, COPY_JOINING) && member_is_down(node_of(c, entry->taker)))
        return;
    edit_begin(c, entry);
    if (entry->phase == VNODE_HANDOVER)
        commit_handover(c, entry, report);
    else if (vnode_count_copies(entry, COPY_LEAVING))
        commit_drops(c, entry);
    else
        commit_add(c, entry);
    edit_end(c, entry);
}

void changes_advance(cluster *c) {
    for (size_t i = 0; i < c->draft->vnode_count;) {
        vnode *entry = &c->draft->vnodes[i];
        if (entry->phase == VNODE_MERGING) {
            i += advance_merge(c, entry);
        } else {
            advance(c, entry);
            i++;
        }
    }
}
