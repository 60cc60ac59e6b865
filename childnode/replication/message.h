/* The messages of a stream, from a virtual node's source to a sink (another copy) and back.
 *
 *     source                                   sink
 *       OFFER     ------------------------------>
 *       <------------------------------     ATTACH    how far it is, and whether it is complete
 *       EFFECTS...         if the backlog reaches back that far, or else
 *       BEGIN, SNAPSHOT... with EFFECTS on what the snapshot has passed; the reply records last
 *       ADVANCE            "you now have everything up to this number"
 *       EFFECTS...         and a PROBE now and then
 *       <------------------------------        ACK    once a turn; it also vouches for the source
 *       MARKER             in a handover: "that was all; you are the primary"
 *
 * A stream belongs to one version of one ring entry. When the entry changes, both ends forget the
 * stream, and it starts again with OFFER. So no message needs to survive a change of the ring. */
#pragma once

#include "common/base/clock.h"
#include "common/protocol/frame.h"

enum {
    MESSAGE_FROM_PRIMARY = 1, /* OFFER: not from the predecessor in a handover */
    MESSAGE_COMPLETE = 2,     /* ATTACH, ACK */
    MESSAGE_AWAITS_ROOM = 4,  /* ACK: hold writes for the excess, rather than evict it */
    MESSAGE_HIDDEN_FULL = 8,  /* ACK: its node has no room for further hidden items */
    MESSAGE_EXHAUSTED = 16,   /* ACK: no copy on its node has anything that may be evicted */
};

/* How far a node may be past its limit while others evict for it. Then writes wait for them. */
#define EXCESS_LIMIT (256 * KIB)

typedef struct {
    frame_type type;
    uint8_t flags;
    uint32_t position;
    uint64_t version;  /* of the ring entry */
    uint64_t sequence; /* the last effects that the sender has, or those that it carries */
    millis stamp;      /* the source's clock; a sink echoes the last one that it saw */
    union {
        uint64_t stable; /* from the source: every copy has this much, so backlogs can drop it */
        uint64_t excess; /* from a sink: this virtual node's share of its bytes over the limit */
    };
    slice body;   /* effects; for ADVANCE, the source's version clock */
    blob *source; /* that a large body lies in; may be NULL */
} message;

/* Starts a frame. Append more of the body, if any, and call frame_end() with what this returns. */
size_t message_begin(buffer *out, const message *message);
void message_put(buffer *out, const message *message);
bool message_parse(const frame *frame, message *out);
