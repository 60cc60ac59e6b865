/* A request: one or more commands for one position, which its primary runs as one atomic step.
 *
 *     u32 id | u32 client | u64 version | u32 position | u32 patience | u8 flags
 *            | u32 room | u64 counter, each if the flags say so | commands...
 *     command:  u8 command_id | u8 database | u32 argument count | (u32 size, bytes)...
 *
 * An id of 255 or more is sent as 255 and then a u32. The arguments are those after the command's
 * name. */
#pragma once

#include "common/protocol/frame.h"

enum {
    REQUEST_WRITES = 1,      /* a command may change something */
    REQUEST_GROWS = 2,       /* a command may need more memory, so a full node holds it */
    REQUEST_HAS_ROOM = 4,    /* from PROTOCOL_FLOW_CONTROL on; the node may answer in its terms */
    REQUEST_HAS_COUNTER = 8, /* a write, from PROTOCOL_EXACTLY_ONCE on */
    REQUEST_UNBLOCKS = 16, /* a write in doubt waits behind it, and pins reply records meanwhile */
    REQUEST_WANTS_LEASE = 32, /* it reads only hot keys: see read_lease.h */
};

typedef struct {
    uint32_t id;      /* comes back in the reply */
    uint32_t client;  /* a node keeps one client's requests on one position in order */
    uint64_t version; /* of the ring entry that it was routed by */
    uint32_t position;
    uint32_t patience; /* milliseconds that the node may hold it before refusing it */
    uint8_t flags;
    slice commands;
    uint32_t room;        /* the balancer can take values of this many bytes in the reply */
    blob *source;         /* that large commands lie in; may be NULL */
    uint64_t counter;     /* of its balancer's writes, and the same in each repeat; else 0 */
    bool finds_no_memory; /* this does not travel: a script is run even so, and may delete */
} request;

/* Appends a FRAME_REQUEST, but for `size` bytes of commands that the caller sends after it. */
void request_put_head(buffer *out, const request *request, size_t size);
/* Appends a whole one. */
void request_put(buffer *out, const request *request);

ALWAYS_INLINE bool request_parse(slice payload, request *out) {
    decoder in = {.rest = payload};
    out->id = take_u32(&in);
    out->client = take_u32(&in);
    out->version = take_u64(&in);
    out->position = take_u32(&in);
    out->patience = take_u32(&in);
    out->flags = take_u8(&in);
    out->room = out->flags & REQUEST_HAS_ROOM ? take_u32(&in) : UINT32_MAX;
    out->counter = out->flags & REQUEST_HAS_COUNTER ? take_u64(&in) : 0;
    out->commands = in.rest;
    out->source = NULL;
    return !in.failed;
}

#define WIDE_COMMAND_ID 255

/* Starts a command. Follow it with put_bytes() for each argument. */
static inline void request_put_command(buffer *out, unsigned id, uint8_t database,
                                       uint32_t argument_count) {
    put_u8(out, (uint8_t)MIN(id, WIDE_COMMAND_ID));
    if (id >= WIDE_COMMAND_ID)
        put_u32(out, id);
    put_u8(out, database);
    put_u32(out, argument_count);
}

typedef struct {
    unsigned id;
    uint8_t database;
    uint32_t argument_count;
} command_head;

ALWAYS_INLINE command_head request_take_command(decoder *in) {
    command_head head = {.id = take_u8(in)};
    if (head.id == WIDE_COMMAND_ID)
        head.id = take_u32(in);
    head.database = take_u8(in);
    head.argument_count = take_u32(in);
    return head;
}

/* Passes a command's arguments, and returns them. */
static inline slice request_take_arguments(decoder *in, uint32_t count) {
    slice all = in->rest;
    size_t size = 0;
    for (; count > 0 && size + sizeof(uint32_t) <= all.size; count--) {
        uint32_t length;
        memcpy(&length, all.data + size, sizeof length);
        size += sizeof length + MIN(le32toh(length), all.size);
    }
    return take_raw(in, count > 0 ? SIZE_MAX : size);
}

/* Passes the next command, and returns all of it. */
static inline slice request_take_whole_command(decoder *in) {
    slice all = in->rest;
    request_take_arguments(in, request_take_command(in).argument_count);
    return (slice){all.data, all.size - in->rest.size};
}

/* Of the first of these. For most commands it is the key. */
ALWAYS_INLINE database_key request_first_argument(slice commands) {
    decoder in = {.rest = commands};
    uint8_t database = request_take_command(&in).database;
    return (database_key){take_bytes(&in), database};
}
