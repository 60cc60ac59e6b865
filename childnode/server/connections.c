#include "childnode/server/connections.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/peers/wire.h"

/* A peer that is this far behind in reading gets no further requests read. */
#define UNSENT_LIMIT MIB

typedef struct {
    server *server;
    wire *wire;
    channel *channel;
    bool paused;
} peer;

static void on_frame(void *context, const frame *frame) {
    peer *self = context;
    node_receive(server_enter(self->server), self->channel, frame);
    if (frame->type == FRAME_REQUEST && wire_unsent(self->wire) > UNSENT_LIMIT) {
        self->paused = true;
        wire_pause(self->wire);
    }
}

static size_t on_preview(void *context, slice frames) {
    const peer *self = context;
    return node_preview(self->server->node, frames);
}

static void on_drained(void *context) {
    peer *self = context;
    if (self->paused)
        wire_resume(self->wire);
    self->paused = false;
    if (node_output_drained(self->server->node))
        server_enter(self->server);
}

static void on_closed(void *context, const char *reason) {
    peer *self = context;
    log_debug("a connection closed: %s", reason);
    node_channel_closed(server_enter(self->server), self->channel);
    free(self);
}

static void *dial(void *context, channel *channel, const member *target) {
    server *server = context;
    peer *self = xmalloc(sizeof *self);
    *self = (peer){.server = server, .channel = channel};
    wire_handlers handlers = {on_frame, on_drained, on_closed, .context = self};
    self->wire = wire_dial(server->loop, target->identity.url, target->identity.token,
                           server->config->access.secret, server->identity.token, handlers);
    wire_set_patience(self->wire, silence_limit(&node_ring(server->node)->settings));
    return self;
}

static void hang_up(void *handle) {
    peer *self = handle;
    wire_close(self->wire);
    free(self);
}

static buffer *output(void *handle) {
    return wire_output(((peer *)handle)->wire);
}

static void write_through(void *handle, slice bytes) {
    wire_write(((peer *)handle)->wire, bytes);
}

static size_t unsent(void *handle) {
    return wire_unsent(((peer *)handle)->wire);
}

static void send_shared(void *handle, rope *bytes, bool in_pieces) {
    (in_pieces ? wire_send_in_pieces : wire_send)(((peer *)handle)->wire, bytes);
}

static size_t unsent_pieces(void *handle) {
    return wire_unsent_pieces(((peer *)handle)->wire);
}

node_io connections_io(server *server) {
    return (node_io){dial,          hang_up, output, write_through, unsent, send_shared,
                     unsent_pieces, server,  MIB};
}

void connections_accept(void *server, const http_request *request) {
    /* A peer's ring would put it to work before it knows the cluster's time. */
    const ring *ring = node_ring(((const struct server *)server)->node);
    if (!ring) {
        http_respond_error(request->ticket, 503, "not_ready", "no master has answered this node");
        return;
    }
    peer *self = xmalloc(sizeof *self);
    *self = (peer){.server = server};
    wire_handlers handlers = {on_frame, on_drained, on_closed, self, on_preview};
    self->wire = wire_accept(request, self->server->identity.token, ring->protocol, handlers);
    if (self->wire)
        self->channel = node_accept(server_enter(server), self, wire_peer_token(self->wire));
    else
        free(self);
}
