#include "childnode/replication/lease.h"

#include "childnode/replication/quorum.h"
#include "common/base/alloc.h"

struct lease {
    millis from_master_until;
};

void lease_open(node *node) {
    node->lease = xcalloc(1, sizeof *node->lease);
}

void lease_close(node *node) {
    free(node->lease);
}

/* A little under the failure timeout, which the master waits out, as clocks run at unequal rates.
 */
static millis lease_length(const node *node) {
    return node->ring->settings.failure_timeout * 15 / 16;
}

bool lease_is_held(const node *node, const replica *replica) {
    if (node->steady < node->lease->from_master_until ||
        node->ring->settings.write_ack == WRITE_ACK_PRIMARY)
        return true;
    EACH_FEED (feed, replica)
        if (quorum_counts(feed) && node->steady >= feed->vouched_until)
            return false;
    return true;
}

void lease_renew(node *node, millis asked) {
    node->lease->from_master_until =
        MAX(node->lease->from_master_until, asked + lease_length(node));
}

void lease_renew_by_follower(const node *node, feed *feed, millis asked) {
    feed->vouched_until = MIN(asked, node->steady) + lease_length(node);
}

void lease_vouch(const node *node, replica *replica) {
    replica->vouched_at = node->now;
}

millis lease_vouched_ago(const node *node, const replica *replica) {
    return replica->vouched_at ? node->now - replica->vouched_at : INT32_MAX;
}
