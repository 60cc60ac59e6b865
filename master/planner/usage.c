#include "master/planner/usage.h"

/* What an empty node's fair share of the ring weighs, in bytes. */
#define WIDTH_WEIGHT 4096.0

typedef struct {
    arc_load load;
    bool fresh;
    bool all_reported; /* every copy has this version of the entry */
} entry_usage;

struct usage {
    notes on_nodes, on_entries;
    total_usage total;
};

void usage_open(planner *p) {
    p->usage = xcalloc(1, sizeof *p->usage);
    notes_add(&p->nodes.notes, &p->usage->on_nodes, sizeof(node_usage));
    notes_add(&p->entries, &p->usage->on_entries, sizeof(entry_usage));
    usage_review(p);
}

static node_usage *node_notes(const planner *p, const member *node) {
    return member_notes(&p->usage->on_nodes, &p->nodes, node);
}

static entry_usage *notes_of(const planner *p, const vnode *entry) {
    return entry_notes(&p->usage->on_entries, p, entry);
}

const node_usage *usage_of(const planner *p, const member *node) {
    return node_notes(p, node);
}

total_usage usage_total(const planner *p) {
    return p->usage->total;
}

const arc_load *load_of(const planner *p, const vnode *entry) {
    return &notes_of(p, entry)->load;
}

bool load_is_fresh(const planner *p, const vnode *entry) {
    return notes_of(p, entry)->fresh;
}

void usage_assume_load(planner *p, const vnode *entry, arc_load load) {
    *notes_of(p, entry) = (entry_usage){load, .fresh = false};
}

arc_cut usage_cut_at(const planner *p, const vnode *entry, uint32_t position) {
    const arc_load *load = load_of(p, entry);
    double part =
        (double)arc_width((arc){entry->span.first, position}) / (double)arc_width(entry->span);
    return (arc_cut){position, (uint64_t)(part * (double)load->items),
                     (uint64_t)(part * (double)load->bytes)};
}

void usage_announce(const planner *p, cluster_event_type type, const vnode *entry, member_id node,
                    const char *reason) {
    const arc_load *load = load_of(p, entry);
    planner_announce(p,
                     (cluster_event){type, node, .position = entry->span.last, .items = load->items,
                                     .bytes = load->bytes, .reason = reason});
}

double vnode_weight(const planner *p, const vnode *entry) {
    double share = (double)arc_width(entry->span) / (double)arc_width(WHOLE_RING);
    return (double)load_of(p, entry)->bytes + share * WIDTH_WEIGHT * (double)p->nodes.table->count;
}

void usage_count(planner *p, const vnode *entry, int sign) {
    uint64_t bytes = load_of(p, entry)->bytes;
    double weight = sign * vnode_weight(p, entry);
    EACH_COPY (copy, entry) {
        node_usage *holder = node_notes(p, node_of(p, copy->node));
        holder->copies += sign;
        holder->moves += copy->node == entry->giver || copy->node == entry->taker ? sign : 0;
        if (copy->state == COPY_LEAVING || copy->node == entry->giver) {
            holder->giving = sign > 0;
            continue;
        }
        holder->bytes += sign * bytes;
        holder->weight += weight;
        if (copy->node == vnode_next_primary(entry))
            holder->primary_weight += weight;
    }
}

void usage_review(planner *p) {
    EACH_MEMBER (node, &p->nodes)
        *node_notes(p, node) = (node_usage){0};
    EACH_VNODE (entry, p->draft) {
        const copy_report *report = report_on(p, entry, vnode_primary(entry));
        notes_of(p, entry)->fresh = report != NULL;
        notes_of(p, entry)->all_reported = true;
        EACH_COPY (copy, entry)
            notes_of(p, entry)->all_reported &= report_on(p, entry, copy->node) != NULL;
        if (report)
            notes_of(p, entry)->load = report->load;
        usage_count(p, entry, +1);
    }
    membership_recount(p);
    total_usage total = {0};
    EACH_MEMBER (node, &p->nodes) {
        total.stranded +=
            node->unreachable && node->state == MEMBER_ACTIVE && node->identity.ticket;
        if (!node_is_active(node))
            continue;
        total.bytes += usage_of(p, node)->bytes;
        total.limit += node->identity.memory_limit;
    }
    p->usage->total = total;
}

bool vnode_is_busy(const vnode *entry) {
    return entry->phase != VNODE_SERVING ||
           vnode_count_copies(entry, COPY_COMPLETE) != entry->copy_count;
}

/* A copy that missed a merge, and saw only a later split, would number its part otherwise than the
 * rest do, and be dropped. */
bool vnode_is_idle(const planner *p, const vnode *entry) {
    if (vnode_is_busy(entry) || !notes_of(p, entry)->all_reported)
        return false;
    EACH_COPY (copy, entry)
        if (node_of(p, copy->node)->dead)
            return false;
    return true;
}

uint64_t node_room(const planner *p, const member *node, unsigned percent) {
    uint64_t limit = node->identity.memory_limit * percent / 100;
    return limit - MIN(limit, usage_of(p, node)->bytes);
}
