#include "master/planner/changes.h"

#include "master/planner/placement.h"

typedef struct {
    millis moving_since, pause;
} move_notes;

struct changes {
    notes on_entries;
    millis split_at;
};

static move_notes *notes_of(const planner *p, const vnode *entry) {
    return entry_notes(&p->changes->on_entries, p, entry);
}

void changes_open(planner *p) {
    p->changes = xcalloc(1, sizeof *p->changes);
    p->changes->split_at = p->now;
    notes_add(&p->entries, &p->changes->on_entries, sizeof(move_notes));
    EACH_VNODE (entry, p->draft)
        notes_of(p, entry)->moving_since = p->now;
}

millis changes_last_split(const planner *p) {
    return p->changes->split_at;
}

static void concern_copies(planner *p, const vnode *entry) {
    EACH_COPY (copy, entry)
        membership_concern(p, node_of(p, copy->node));
}

void edit_begin(planner *p, vnode *entry) {
    concern_copies(p, entry);
    usage_count(p, entry, -1);
}

void edit_end(planner *p, vnode *entry) {
    entry->version = p->draft->version;
    usage_assume_load(p, entry, *load_of(p, entry));
    concern_copies(p, entry);
    usage_count(p, entry, +1);
    p->dirty = p->due = true;
}

void edit_remove_copy(vnode *entry, member_id node) {
    vnode_copy *gone = vnode_copy_on(entry, node);
    entry->copy_count--;
    memmove(gone, gone + 1, (size_t)(entry->copies + entry->copy_count - gone) * sizeof *gone);
}

void edit_make_primary(planner *p, vnode *entry, member_id node) {
    if (vnode_primary(entry) == node)
        return;
    vnode_copy *promoted = vnode_copy_on(entry, node);
    vnode_copy former = entry->copies[0];
    entry->copies[0] = *promoted;
    *promoted = former;
    entry->epoch = p->draft->version;
}

static void announce_move(const planner *p, const vnode *entry, cluster_event_type type,
                          const char *reason) {
    const move_notes *notes = notes_of(p, entry);
    if (p->starting && load_of(p, entry)->items == 0)
        return;
    planner_announce(p, (cluster_event){
                            .type = type,
                            .position = entry->span.last,
                            .from = entry->giver,
                            .to = entry->taker,
                            .items = load_of(p, entry)->items,
                            .bytes = load_of(p, entry)->bytes,
                            .duration = p->now - notes->moving_since,
                            .pause = notes->pause,
                            .reason = reason,
                        });
}

void edit_abort_move(planner *p, vnode *entry, const char *reason) {
    if (entry->taker) {
        announce_move(p, entry, EVENT_MOVE_FAILED, reason);
        placement_note_move(p, node_of(p, entry->taker), false);
        if (vnode_copy_on(entry, entry->taker)->state == COPY_JOINING)
            edit_remove_copy(entry, entry->taker);
    }
    if (entry->giver)
        vnode_copy_on(entry, entry->giver)->state = COPY_COMPLETE;
    entry->giver = entry->taker = 0;
}

static void finish_move(planner *p, vnode *entry) {
    if (entry->taker) {
        announce_move(p, entry, EVENT_MOVE_FINISHED, NULL);
        placement_note_move(p, node_of(p, entry->taker), true);
    }
    entry->giver = entry->taker = 0;
}

vnode *change_split(planner *p, vnode *entry, arc_cut cut) {
    edit_begin(p, entry);
    entry->split_wanted = false;
    arc_load whole = *load_of(p, entry);
    ring *draft = p->draft;
    size_t index = (size_t)(entry - draft->vnodes);
    size_t shifted = draft->vnode_count++ - index;
    draft->vnodes = xrealloc(draft->vnodes, draft->vnode_count * sizeof(vnode));
    vnode *parts = &draft->vnodes[index];
    memmove(parts + 1, parts, shifted * sizeof *parts);
    notes_clear(&p->entries, index);
    notes_insert(&p->entries, index);

    parts[0].span.last = cut.position;
    parts[1].span.first = cut.position + 1;
    usage_assume_load(p, &parts[0], (arc_load){.items = cut.items, .bytes = cut.bytes});
    usage_assume_load(p, &parts[1],
                      (arc_load){.items = whole.items - MIN(cut.items, whole.items),
                                 .bytes = whole.bytes - MIN(cut.bytes, whole.bytes)});
    edit_end(p, &parts[0]);
    edit_end(p, &parts[1]);
    p->changes->split_at = p->now;
    return parts;
}

void change_add(planner *p, vnode *entry, member_id taker, member_id giver, const char *reason) {
    edit_begin(p, entry);
    entry->copies[entry->copy_count++] = (vnode_copy){taker, COPY_JOINING, p->draft->version};
    entry->taker = taker;
    entry->giver = giver;
    notes_of(p, entry)->moving_since = p->now;
    notes_of(p, entry)->pause = 0;
    announce_move(p, entry, EVENT_MOVE_STARTED, reason);
    edit_end(p, entry);
}

static void begin_handover(planner *p, vnode *entry, member_id follower) {
    entry->phase = VNODE_HANDOVER;
    entry->predecessor = vnode_primary(entry);
    edit_make_primary(p, entry, follower);
}

void change_promote(planner *p, vnode *entry, member_id follower) {
    edit_begin(p, entry);
    begin_handover(p, entry, follower);
    edit_end(p, entry);
}

static member_id best_successor(const planner *p, const vnode *entry) {
    for (unsigned i = 1; i < entry->copy_count; i++)
        if (node_is_active(node_of(p, entry->copies[i].node)))
            return entry->copies[i].node;
    return entry->copies[1].node;
}

void change_drop(planner *p, vnode *entry, member_id node) {
    edit_begin(p, entry);
    entry->giver = node;
    if (node == vnode_primary(entry))
        begin_handover(p, entry, best_successor(p, entry));
    else
        vnode_copy_on(entry, node)->state = COPY_LEAVING;
    edit_end(p, entry);
}

bool can_merge(const vnode *first, const vnode *second) {
    if (first->copy_count != second->copy_count || vnode_primary(first) != vnode_primary(second))
        return false;
    EACH_COPY (copy, first)
        if (!vnode_copy_on(second, copy->node))
            return false;
    return true;
}

static void set_phase(planner *p, vnode *entry, vnode_phase phase) {
    edit_begin(p, entry);
    entry->phase = phase;
    edit_end(p, entry);
}

void change_merge(planner *p, vnode *entry) {
    set_phase(p, entry, VNODE_MERGING);
    set_phase(p, entry + 1, VNODE_MERGING);
}

static void commit_merge(planner *p, vnode *first) {
    vnode *second = first + 1;
    edit_begin(p, first);
    edit_begin(p, second);
    first->span.last = second->span.last;
    first->epoch = MAX(first->epoch, second->epoch);
    first->floor = MAX(first->floor, second->floor);
    first->phase = VNODE_SERVING;
    first->mixed_acks |= second->mixed_acks;
    EACH_COPY (copy, first)
        copy->since = MAX(copy->since, vnode_copy_on(second, copy->node)->since);
    arc_load whole = {.items = load_of(p, first)->items + load_of(p, second)->items,
                      .bytes = load_of(p, first)->bytes + load_of(p, second)->bytes};
    size_t index = (size_t)(first - p->draft->vnodes);
    memmove(second, second + 1, (--p->draft->vnode_count - index - 1) * sizeof *second);
    notes_remove(&p->entries, index);
    notes_clear(&p->entries, index);
    usage_assume_load(p, first, whole);
    edit_end(p, first);
}

static const copy_report *confirmation(const planner *p, const vnode *entry) {
    const copy_report *report = report_on(p, entry, vnode_primary(entry));
    return report && report->confirmed ? report : NULL;
}

/* Returns how many entries it has dealt with. Merging entries pair off from the left. */
static size_t advance_merge(planner *p, vnode *entry) {
    vnode *next = entry + 1;
    if (entry->span.last == UINT32_MAX || next->phase != VNODE_MERGING ||
        next->version != entry->version || !can_merge(entry, next)) {
        set_phase(p, entry, VNODE_SERVING);
        return 1;
    }
    if (!confirmation(p, entry) || !confirmation(p, next))
        return 2;
    commit_merge(p, entry);
    return 1;
}

static void commit_handover(planner *p, vnode *entry, const copy_report *report) {
    entry->phase = VNODE_SERVING;
    entry->predecessor = 0;
    notes_of(p, entry)->pause = report->pause;
    if (entry->giver)
        vnode_copy_on(entry, entry->giver)->state = COPY_LEAVING;
}

static void commit_drops(planner *p, vnode *entry) {
    for (unsigned i = entry->copy_count; i-- > 1;)
        if (entry->copies[i].state == COPY_LEAVING)
            edit_remove_copy(entry, entry->copies[i].node);
    finish_move(p, entry);
}

static void commit_add(planner *p, vnode *entry) {
    vnode_copy_on(entry, entry->taker)->state = COPY_COMPLETE;
    if (!entry->giver)
        finish_move(p, entry);
    else if (entry->giver == vnode_primary(entry))
        begin_handover(p, entry, entry->taker);
    else
        vnode_copy_on(entry, entry->giver)->state = COPY_LEAVING;
}

static void advance(planner *p, vnode *entry) {
    const copy_report *report = vnode_is_busy(entry) ? confirmation(p, entry) : NULL;
    if (!report || entry->phase == VNODE_FENCED)
        return;
    /* A taker that is down must not be made the primary. plan_failover() ends that move. */
    if (vnode_count_copies(entry, COPY_JOINING) && member_is_down(node_of(p, entry->taker)))
        return;
    edit_begin(p, entry);
    if (entry->phase == VNODE_HANDOVER)
        commit_handover(p, entry, report);
    else if (vnode_count_copies(entry, COPY_LEAVING))
        commit_drops(p, entry);
    else
        commit_add(p, entry);
    edit_end(p, entry);
}

void changes_advance(planner *p) {
    for (size_t i = 0; i < p->draft->vnode_count;) {
        vnode *entry = &p->draft->vnodes[i];
        if (entry->phase == VNODE_MERGING) {
            i += advance_merge(p, entry);
        } else {
            advance(p, entry);
            i++;
        }
    }
}
