/* Connections: what one end writes reaches the other in order, late, or while they are cut, never.
 */
#include "tests/sim/world.h"

#include "common/base/alloc.h"

struct socket_end {
    LIST_ENTRY(socket_end) siblings;
    process *owner;
    socket_end *other;               /* NULL once that end is gone */
    process *peer;                   /* NULL if nobody has that token */
    const socket_handlers *handlers; /* NULL until it is accepted */
    void *context;
    buffer output;
    buffer in_flight; /* to this end */
    size_t arriving;  /* how much of that arrives next */
    millis arrives_at, heard_at, patience;
    bool established, closed;
};

bool network_reaches(const process *from, const process *to) {
    const world *w = from->world;
    for (size_t i = 0; i < w->cut_count; i++)
        if (w->cuts[i].from == from && w->cuts[i].to == to && w->now < w->cuts[i].until)
            return false;
    return true;
}

void network_cut(process *from, process *to, millis duration) {
    world *w = from->world;
    size_t at = 0;
    while (at < w->cut_count && w->now < w->cuts[at].until)
        at++;
    if (at == w->cut_count)
        w->cuts = xrealloc(w->cuts, ++w->cut_count * sizeof(cut));
    w->cuts[at] = (cut){from, to, w->now + duration};
}

/* Mostly short, with a long tail. */
millis network_delay(world *w) {
    return world_below(w, world_below(w, 16) ? 2 : (uint32_t)w->longest_delay + 1);
}

static socket_end *open_end(process *owner, process *peer) {
    socket_end *end = xcalloc(1, sizeof *end);
    *end = (socket_end){.owner = owner, .peer = peer, .heard_at = process_awake(owner)};
    LIST_INSERT_HEAD(&owner->world->sockets, end, siblings);
    return end;
}

socket_end *network_dial(process *from, uint64_t token, const socket_handlers *handlers,
                         void *context, millis patience) {
    process *to = process_by_token(from->world, token);
    socket_end *end = open_end(from, to);
    end->handlers = handlers;
    end->context = context;
    end->patience = patience;
    if (!to->exited) {
        end->other = open_end(to, from);
        end->other->other = end;
    }
    return end;
}

buffer *network_output(socket_end *end) {
    return &end->output;
}

/* What is already in flight still arrives; what was not yet sent is lost. */
void network_close(socket_end *end) {
    if (end->other)
        end->other->other = NULL;
    end->other = NULL;
    end->closed = true;
}

void network_close_all(process *owner) {
    socket_end *end;
    LIST_FOREACH (end, &owner->world->sockets, siblings)
        if (end->owner == owner)
            network_close(end);
}

void network_reset(process *a, const process *b) {
    socket_end *end;
    LIST_FOREACH (end, &a->world->sockets, siblings) {
        if (end->owner != a || end->peer != b || !end->other)
            continue;
        end->other->other = NULL;
        end->other = NULL;
        buffer_clear(&end->in_flight);
        end->arriving = 0;
    }
}

static void node_frame(void *channel, socket_end *end, frame frame) {
    node_receive(process_enter(end->owner), channel, &frame);
}

static void node_closed(void *channel, socket_end *end) {
    node_channel_closed(process_enter(end->owner), channel);
}

static const socket_handlers node_handlers = {node_frame, node_closed};

static void *node_dial(void *context, channel *channel, const member *peer) {
    process *from = context;
    return network_dial(from, peer->identity.token, &node_handlers, channel,
                        silence_limit(&from->world->policy.settings));
}

static void close_end(void *handle) {
    network_close(handle);
}

static buffer *output(void *handle) {
    return network_output(handle);
}

static void write_bytes(void *handle, slice bytes) {
    buffer_append_slice(network_output(handle), bytes);
}

static size_t unsent(void *handle) {
    const socket_end *end = handle;
    return buffer_size(&end->output) + (end->other ? buffer_size(&end->other->in_flight) : 0);
}

/* No value here is large enough to go in pieces. */
static void send_whole(void *handle, rope *bytes, bool in_pieces) {
    (void)in_pieces;
    rope_flatten(bytes, network_output(handle));
}

static size_t unsent_pieces(void *handle) {
    (void)handle;
    return 0;
}

static bool is_established(void *handle) {
    return ((const socket_end *)handle)->established;
}

static void set_patience(void *handle, millis patience) {
    ((socket_end *)handle)->patience = patience;
}

node_io network_node_io(process *p) {
    return (node_io){node_dial,  close_end,     output, write_bytes,         unsent,
                     send_whole, unsent_pieces, p,      p->world->queue_unit};
}

router_io network_router_io(void) {
    return (router_io){.close = close_end,
                       .is_established = is_established,
                       .set_patience = set_patience,
                       .output = output,
                       .send = send_whole,
                       .unsent_pieces = unsent_pieces};
}

static void report_drained(const socket_end *end) {
    if (end && end->handlers == &node_handlers && process_runs(end->owner) &&
        node_output_drained(end->owner->node))
        process_enter(end->owner);
}

static void deliver(socket_end *end) {
    if (!end->handlers) {
        /* No frame follows a handshake that its dialer has given up on, or that is refused. */
        if (!end->other || !node_ring(end->owner->node)) {
            network_close(end);
            return;
        }
        end->handlers = &node_handlers;
        end->context = node_accept(process_enter(end->owner), end, end->peer->identity.token);
    }
    end->heard_at = process_awake(end->owner);
    end->established = true;
    frame next;
    while (!end->closed && end->arriving > 0 &&
           frame_parse(buffer_slice(&end->in_flight), &next) == FRAME_WHOLE) {
        end->handlers->frame(end->context, end, next);
        buffer_consume(&end->in_flight, FRAME_HEADER_SIZE + next.payload.size);
        end->arriving -= FRAME_HEADER_SIZE + next.payload.size;
    }
    buffer_trim(&end->in_flight, 16 * KIB);
    report_drained(end->other);
}

static void tend(world *w, socket_end *end) {
    if (end->other && buffer_size(&end->output) > 0) {
        buffer_append_slice(&end->other->in_flight, buffer_slice(&end->output));
        buffer_clear(&end->output);
        buffer_trim(&end->output, 16 * KIB);
    }
    if (!process_runs(end->owner))
        return;
    if (end->arriving == 0 && buffer_size(&end->in_flight) > 0) {
        end->arriving = buffer_size(&end->in_flight);
        end->arrives_at = w->now + network_delay(w);
    }
    bool due = end->arriving > 0 ? w->now >= end->arrives_at : !end->other;
    bool arrives = due && network_reaches(end->peer, end->owner);
    if (arrives && end->arriving > 0) {
        deliver(end);
    } else if (arrives ||
               (end->patience && process_awake(end->owner) - end->heard_at > end->patience)) {
        network_close(end);
        if (end->handlers)
            end->handlers->closed(end->context, end);
    }
}

void network_step(world *w) {
    for (socket_end *end = LIST_FIRST(&w->sockets), *next; end; end = next) {
        if (!end->closed)
            tend(w, end);
        next = LIST_NEXT(end, siblings);
        if (!end->closed)
            continue;
        LIST_REMOVE(end, siblings);
        buffer_free(&end->output);
        buffer_free(&end->in_flight);
        free(end);
    }
}
