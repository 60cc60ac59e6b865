/* Real nodes under hand-made rings, for orders of events that the simulation seldom reaches. */
#pragma once

#include "childnode/node/node.h"
#include "common/protocol/command.h"
#include "common/protocol/reply.h"
#include "tests/unit/unit.h"

#define NODES 3
#define TIMEOUT ((millis)2000)
#define SEED 1

typedef struct rig rig;
typedef struct host host;

typedef struct pipe_end {
    host *owner;
    channel *channel; /* NULL once closed */
    struct pipe_end *other;
    buffer output;
} pipe_end;

struct host {
    rig *rig;
    dataset *data;
    node *node;
    pipe_end link; /* the test's requests come in on this */
};

struct rig {
    host hosts[NODES + 1]; /* by id */
    pipe_end ends[512];
    size_t end_count;
    ring *draft;
    millis now;
    bool partitioned;
};

/* Two halves, on nodes 1 and 2, each followed by the other node. */
rig *open_rig(void);
void close_rig(rig *r);

/* Lets the nodes work, and passes their frames on unless they are partitioned. */
void exchange(rig *r);
/* Gives every entry a new version, and the ring to node `first` ahead of the others. */
void publish(rig *r, member_id first);
void add_follower(rig *r, vnode *entry, member_id id);
/* Hands the second half over to node 1, and announces the merge of the two. */
void begin_merge(rig *r);
/* The follower hears of it first. */
void commit_merge(rig *r);

/* Sends the entry's primary one command, on the `nth` of the keys that lie in the entry. `head`
 * gives the request's id, client and room. `argument` follows the key, unless its data is NULL. */
void send_command(rig *r, const vnode *entry, request head, command_id id, unsigned nth,
                  slice argument);
void send_u64(rig *r, member_id to, frame_type type, uint64_t number);
void send_number(rig *r, member_id to, frame_type type, uint32_t number);
/* Forgets earlier replies, and sends a write of one of the entry's keys, always the same. */
void write_to(rig *r, const vnode *entry);
bool has_answered(const rig *r, member_id id);
/* Takes what the node has sent on its link, and checks it: "1=done 2=room:70005 grant". */
void expect_frames(rig *r, member_id id, const char *expected);
copy_report first_report(const rig *r, member_id id);
