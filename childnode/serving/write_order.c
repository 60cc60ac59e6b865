#include "childnode/serving/write_order.h"

#include "common/base/alloc.h"

struct held_writes {
    bool any;
    held_write first;
    uint64_t wrote_round; /* the last in which the copy ran a write */
};

struct write_order {
    uint64_t round, last_round; /* the first is 0 between rounds */
};

void write_order_open(node *node) {
    node->write_order = xcalloc(1, sizeof *node->write_order);
}

void write_order_close(node *node) {
    free(node->write_order);
}

void write_order_attach(replica *replica) {
    if (!replica->held)
        replica->held = xcalloc(1, sizeof *replica->held);
}

void write_order_detach(replica *replica) {
    free(replica->held);
}

void write_order_begin_round(node *node) {
    node->write_order->round = ++node->write_order->last_round;
    EACH_REPLICA (replica, node)
        replica->held->any = false;
}

void write_order_end_round(node *node) {
    node->write_order->round = 0;
}

bool write_order_blocks(const node *node, const replica *replica) {
    uint64_t round = node->write_order->round;
    for (int side = -1; side <= 1 && replica->entry->phase == VNODE_MERGING; side += 2) {
        const struct replica *other = replica_other_half(node, replica, side);
        if (other && other->held->any && (!round || replica->held->wrote_round != round))
            return true;
    }
    return replica->held->any;
}

void write_order_hold(replica *replica, held_write write) {
    if (!replica->held->any)
        replica->held->first = write;
    replica->held->any = true;
}

void write_order_note_write(const node *node, replica *replica) {
    replica->held->wrote_round = node->write_order->round;
}

const held_write *write_order_first_held(const replica *replica) {
    return replica->held->any ? &replica->held->first : NULL;
}

size_t write_order_largest_growth(const node *node) {
    size_t largest = 0;
    EACH_REPLICA (replica, node)
        if (replica->held->any)
            largest = MAX(largest, replica->held->first.growth);
    return largest;
}
