/* Link and stream frames, into two nodes that move a virtual node between them. The input is a
 * script. After each line, every connection delivers what it holds:
 *
 *     >COMMAND   sends a request down both links (script.h)
 *     +COMMAND   sends it as a write with the next counter
 *     -COMMAND   as a write with the last counter again
 *     kCOMMAND   as a write under an idempotency key
 *     w          sends a watermark that passes every counter
 *     =BYTES     sends those bytes down both links
 *     !PLAN      damages what is delivered next (script.h)
 *     r          publishes the next ring of the move
 *     t          lets time pass
 *     x          cuts every connection
 */
#include "childnode/node/node.h"
#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/protocol/command.h"
#include "common/protocol/watermark.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/script.h"

enum {
    NODES = 2,
    MOST_LINES = 200,
    BALANCER_TOKEN = 99,
};

typedef struct pipe_end {
    struct pipe_end *next, *other;
    node *owner; /* NULL at a balancer's end */
    channel *channel;
    uint64_t dialer; /* the token of the process at the other end, until this one has accepted */
    bool closed;
    buffer output;
} pipe_end;

typedef struct {
    node *nodes[NODES];
    dataset *datasets[NODES];
    pipe_end *links[NODES]; /* the balancer's ends */
    pipe_end *ends;
    ring *draft;
    millis elapsed;
    uint64_t counter;
} world;

/* Returns the dialer's end. */
static pipe_end *open_pipe(world *w, node *from, uint64_t token, node *to) {
    pipe_end *near = xmalloc(sizeof *near);
    pipe_end *far = xmalloc(sizeof *far);
    *far = (pipe_end){.next = w->ends, .other = near, .owner = to, .dialer = token};
    *near = (pipe_end){.next = far, .other = far, .owner = from};
    w->ends = near;
    return near;
}

/* A node's token is its id. */
static void *dial_peer(void *context, channel *opened, const member *peer) {
    world *w = context;
    size_t to = (peer->id - 1) % NODES;
    pipe_end *near = open_pipe(w, w->nodes[1 - to], NODES - to, w->nodes[to]);
    near->channel = opened;
    return near;
}

static void close_end(void *handle) {
    pipe_end *end = handle;
    end->closed = true;
    end->channel = NULL;
}

static buffer *output_of(void *handle) {
    pipe_end *end = handle;
    require(!end->closed, "a node does not write to a connection that is closed");
    return &end->output;
}

static void append_to(void *handle, slice bytes) {
    buffer_append_slice(output_of(handle), bytes);
}

static size_t unsent_of(void *handle) {
    return buffer_size(output_of(handle));
}

static void send_to(void *handle, rope *bytes, bool in_pieces) {
    (void)in_pieces;
    rope_flatten(bytes, output_of(handle));
}

static void cut(pipe_end *end) {
    if (end->channel)
        node_channel_closed(end->owner, end->channel);
    close_end(end);
}

static void deliver(pipe_end *to, slice plan) {
    if (to->dialer && !to->closed)
        to->channel = node_accept(to->owner, to, to->dialer);
    to->dialer = 0;
    buffer bytes = to->other->output;
    to->other->output = (buffer){0};
    script_damage(&bytes, plan);
    frame next;
    while (frame_parse(buffer_slice(&bytes), &next) == FRAME_WHOLE) {
        /* An allocation of its own lets the sanitizer see a read past the payload. */
        char *payload = xmemdup(next.payload.data, next.payload.size);
        if (to->channel)
            node_receive(to->owner, to->channel, &(frame){next.type, {payload, next.payload.size}});
        free(payload);
        buffer_consume(&bytes, FRAME_HEADER_SIZE + next.payload.size);
    }
    require(buffer_size(&bytes) == 0 || plan.size > 0 || !to->other->owner,
            "a node sends whole frames");
    if (buffer_size(&bytes) > 0 || to->other->closed)
        cut(to);
    buffer_free(&bytes);
}

/* Node 2 gets a copy, is handed the virtual node, and is left alone with it. Then they swap roles.
 */
static void publish_next_ring(world *w) {
    vnode *entry = w->draft->vnodes;
    uint64_t version = entry->version = ++w->draft->version;
    vnode_copy *copies = entry->copies;
    if (entry->copy_count == 0) {
        copies[entry->copy_count++] = (vnode_copy){1, COPY_COMPLETE, version};
        entry->epoch = version;
    } else if (entry->copy_count == 1) {
        copies[entry->copy_count++] = (vnode_copy){3 - copies[0].node, COPY_JOINING, version};
    } else if (copies[1].state == COPY_JOINING) {
        copies[1].state = COPY_COMPLETE;
    } else if (copies[1].state == COPY_LEAVING) {
        entry->copy_count--;
    } else if (entry->phase == VNODE_SERVING) {
        vnode_copy former = copies[0];
        copies[0] = copies[1];
        copies[1] = former;
        entry->phase = VNODE_HANDOVER;
        entry->predecessor = former.node;
        entry->epoch = version;
    } else {
        entry->phase = VNODE_SERVING;
        entry->predecessor = 0;
        copies[1].state = COPY_LEAVING;
    }
    ring *published = ring_clone(w->draft);
    for (size_t i = 0; i < NODES; i++)
        node_install_ring(w->nodes[i], published);
    ring_release(published);
}

static void pass_time(world *w, millis period) {
    w->elapsed += period;
    heartbeat_answer answer = {.cluster = w->draft->cluster, .ring_version = w->draft->version};
    for (size_t i = 0; i < NODES; i++) {
        heartbeat beat;
        node_set_time(w->nodes[i],
                      (moment){w->elapsed, w->elapsed, SCRIPT_START_TIME + w->elapsed});
        node_describe(w->nodes[i], &beat);
        heartbeat_free(&beat);
        node_answered(w->nodes[i], &answer, w->elapsed);
    }
}

static void send_down_links(world *w, slice bytes) {
    for (size_t i = 0; i < NODES; i++) {
        if (!w->links[i] || w->links[i]->closed)
            w->links[i] = open_pipe(w, NULL, BALANCER_TOKEN, w->nodes[i]);
        buffer_append_slice(&w->links[i]->output, bytes);
    }
}

static void wrap_as_idempotent(buffer *commands) {
    static const char name[IDEMPOTENCY_NAME_SIZE] = "the only name";
    buffer wrapped = {0};
    request_put_command(&wrapped, COMMAND_IDEMPOTENT, 0, 4);
    put_bytes(&wrapped, SLICE("k"));
    put_bytes(&wrapped, (slice){name, sizeof name});
    command_put_number(&wrapped, buffer_size(commands));
    put_bytes(&wrapped, buffer_slice(commands));
    buffer_free(commands);
    *commands = wrapped;
}

static void send_request(world *w, slice line, uint64_t counter, bool idempotent) {
    buffer commands = {0};
    buffer whole = {0};
    script_put_command(line, &commands);
    if (idempotent)
        wrap_as_idempotent(&commands);
    uint8_t flags = counter || line.size % 2 ? REQUEST_WRITES | REQUEST_GROWS : 0;
    request_put(&whole, &(request){.version = w->draft->version,
                                   .patience = 1000,
                                   .flags = flags | (counter ? REQUEST_HAS_COUNTER : 0),
                                   .counter = counter,
                                   .commands = buffer_slice(&commands)});
    send_down_links(w, buffer_slice(&whole));
    buffer_free(&commands);
    buffer_free(&whole);
}

static void send_watermark(world *w) {
    buffer whole = {0};
    frame_put_watermark(&whole, (watermark){WHOLE_RING, .counter = w->counter + 1});
    send_down_links(w, buffer_slice(&whole));
    buffer_free(&whole);
}

static void run_line(world *w, slice line) {
    slice plan = {0};
    if (slice_take_prefix(&line, SLICE(">")))
        send_request(w, line, 0, false);
    else if (slice_take_prefix(&line, SLICE("+")))
        send_request(w, line, ++w->counter, false);
    else if (slice_take_prefix(&line, SLICE("-")))
        send_request(w, line, w->counter, false);
    else if (slice_take_prefix(&line, SLICE("k")))
        send_request(w, line, ++w->counter, true);
    else if (slice_take_prefix(&line, SLICE("w")))
        send_watermark(w);
    else if (slice_take_prefix(&line, SLICE("=")))
        send_down_links(w, line);
    else if (slice_take_prefix(&line, SLICE("r")))
        publish_next_ring(w);
    else if (slice_take_prefix(&line, SLICE("t")))
        pass_time(w, 400);
    else if (slice_take_prefix(&line, SLICE("x")))
        for (pipe_end *end = w->ends; end; end = end->next)
            cut(end);
    else if (slice_take_prefix(&line, SLICE("!")))
        plan = line;

    for (pipe_end *end = w->ends; end; end = end->next)
        deliver(end, plan);
    for (size_t i = 0; i < NODES; i++)
        node_work(w->nodes[i]);
}

static void build_world(world *w) {
    w->draft = ring_new(1, (ring_settings){.write_ack = WRITE_ACK_ALL,
                                           .failure_timeout = 2000,
                                           .request_timeout = 1000,
                                           .max_value = 64 * KIB});
    w->draft->vnodes = xmemdup(&(vnode){.span = WHOLE_RING}, sizeof(vnode));
    w->draft->vnode_count = 1;
    for (size_t i = 0; i < NODES; i++) {
        member_identity identity = {.token = i + 1, .memory_limit = MIB, .url = "http://node"};
        member_add(&w->draft->nodes, &identity, MEMBER_ACTIVE);
        w->datasets[i] = dataset_new(identity.memory_limit, 1);
        w->nodes[i] = node_new(&identity, w->datasets[i],
                               (node_io){dial_peer, close_end, output_of, append_to, unsent_of,
                                         send_to, unsent_of, w, MIB});
    }
    pass_time(w, 1);
    publish_next_ring(w);
}

static void free_world(world *w) {
    for (size_t i = 0; i < NODES; i++) {
        node_free(w->nodes[i]);
        dataset_free(w->datasets[i]);
    }
    while (w->ends) {
        pipe_end *end = w->ends;
        w->ends = end->next;
        buffer_free(&end->output);
        free(end);
    }
    ring_release(w->draft);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    world w = {0};
    build_world(&w);
    for (int i = 0; i < MOST_LINES && input.size > 0; i++)
        run_line(&w, slice_take_until(&input, '\n'));
    free_world(&w);
    return 0;
}
