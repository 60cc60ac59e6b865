#include "childnode/replication/replica.h"

size_t replica_search(const replica *replicas, size_t count, uint32_t position) {
    size_t low = 0;
    while (low < count) {
        size_t middle = (low + count) / 2;
        if (replicas[middle].entry->span.last < position)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

replica *replica_at(const node *node, uint32_t position) {
    size_t index = replica_search(node->replicas, node->replica_count, position);
    if (index == node->replica_count || node->replicas[index].entry->span.first > position)
        return NULL;
    return &node->replicas[index];
}

void replica_trim_backlog(replica *replica, uint64_t stable) {
    const queued_frame *oldest;
    while ((oldest = frame_queue_front(&replica->backlog)) && oldest->sequence <= stable) {
        replica->backlog_floor = oldest->sequence;
        frame_queue_pop(&replica->backlog);
    }
}

const replica *replica_other_half(const node *node, const replica *half, int side) {
    size_t index = (size_t)(half - node->replicas) + (size_t)side;
    if (half->entry->phase != VNODE_MERGING || index >= node->replica_count)
        return NULL;
    const replica *other = &node->replicas[index];
    return other->entry == half->entry + side && other->entry->phase == VNODE_MERGING ? other
                                                                                      : NULL;
}
