/* What a node or a balancer tells the master (POST /internal/heartbeat), and what it hears back. */
#pragma once

#include "common/base/json.h"
#include "common/cluster/ring.h"

/* A node is overloaded once its memory passes this share of its limit. */
#define OVERLOAD_PERCENT 70
/* Or if it is this busy, over this many milliseconds. */
#define BUSY_PERCENT 80
#define BUSY_SPAN 10000
/* Its hidden items may take this part of its limit, on top of it. */
#define HIDDEN_SHARE 8

/* URLs of masters, with commas between: on an answer to a heartbeat, and on a successor's pushes.
 */
#define MASTERS_HEADER "Ringcache-Masters"

/* One copy on a node, as of the entry's `version`. */
typedef struct {
    uint32_t position;
    uint64_t version;
    bool complete;
    uint64_t sequence;
    millis vouched_ago; /* since it last vouched for a primary */
    arc_load load;      /* the cuts and the traffic come from the primary only */

    /* From whoever is the source of the stream: */
    bool confirmed;    /* the change that the entry announces is safe to commit */
    member_id stalled; /* a copy that the stream cannot reach or catch up; else 0 */
    millis pause;      /* how long the last handover held requests */
} copy_report;

/* Totals since the node started. */
typedef struct {
    uint64_t requests, hits, misses, evictions;
} node_activity;

#define MOST_HOT_KEYS 10

typedef struct {
    char *key;   /* percent-encoded; the heartbeat owns it */
    bool is_cut; /* to KEY_SHOWN_SIZE */
    uint8_t database;
    uint32_t position;
    uint64_t reads, writes; /* a second */
    uint64_t absorbed;      /* those of the reads that balancers answered */
} hot_key;

typedef struct {
    bool is_balancer;
    member_identity identity;
    uint64_t cluster, ring_version; /* both 0 until it has a ring */
    bool leaving;                   /* it got SIGTERM: a node asks to be drained */
    bool gone;                      /* its last heartbeat: it serves nothing more */

    /* Nodes: */
    bool standby; /* started with --standby */
    uint64_t items, memory_used;
    uint64_t hidden_bytes;
    uint64_t version_clock; /* the highest item version that it has seen */
    node_activity activity;
    copy_report *copies; /* by position */
    size_t copy_count;
    unsigned busy_percent;  /* of the last BUSY_SPAN, its loop ran or was ready to */
    uint64_t absorbed_rate; /* reads a second that balancers answer under its leases */
    hot_key *hot_keys;      /* hottest first */
    size_t hot_key_count;

    member_list reachable;   /* from a balancer: nodes that the ring calls dead, but that answer */
    member_list unreachable; /* nodes that the ring calls alive, but that do not */

    /* Its time of day, and the cluster's clock at that moment. 0 for one that it does not tell. */
    millis wall, cluster_time;
} heartbeat;

typedef struct {
    uint64_t cluster;
    uint64_t ring_version; /* a node has the master's lease only once it holds this version */
    uint64_t version_clock;
    bool relief; /* if this node fills up, room will come: it should hold writes, not evict */
    bool retire; /* its work is done, and it should exit */
    millis cluster_time; /* 0 if the master does not know it */
} heartbeat_answer;

cJSON *heartbeat_to_json(const heartbeat *beat);
/* On success the caller owns the arrays: see heartbeat_free(). */
bool heartbeat_from_json(const cJSON *json, heartbeat *beat, failure *why);
void heartbeat_free(heartbeat *beat);

/* `ring` is the ring's text, for a sender that is behind; else it is empty. */
void heartbeat_answer_print(const heartbeat_answer *answer, slice ring, buffer *out);
/* `*ring` is a new reference, or NULL if none came along. */
bool heartbeat_answer_parse(slice text, heartbeat_answer *answer, ring **ring, failure *why);
