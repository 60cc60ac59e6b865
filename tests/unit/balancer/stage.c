#include "tests/unit/unit.h"

#include "tests/unit/balancer/stage.h"

#include "common/base/alloc.h"

#include <stdio.h>

static void on_frame(void *context, const frame *received) {
    scripted_node *node = context;
    if (received->type == FRAME_PING) {
        buffer *out = wire_output(node->wire);
        frame_end(out, frame_begin(out, FRAME_PONG));
    } else if (received->type == FRAME_REQUEST) {
        ck_assert_uint_lt(node->count, MOST_REQUESTS);
        ck_assert(request_parse(received->payload, &node->requests[node->count++]));
    } else if (received->type == FRAME_WATERMARK) {
        watermark mark = watermark_take(&(decoder){.rest = received->payload});
        node->watermark = MAX(node->watermark, mark.span.first == 0 ? mark.counter : 0);
    }
}

static void on_closed(void *context, const char *reason) {
    (void)reason;
    ((scripted_node *)context)->wire = NULL;
}

static void on_link(void *context, const http_request *upgrade) {
    scripted_node *node = context;
    node_hang_up(node);
    node->wire =
        wire_accept(upgrade, node->id, PROTOCOL_FIRST,
                    (wire_handlers){.frame = on_frame, .closed = on_closed, .context = node});
}

static void open_node(stage *s, scripted_node *node, ring *first) {
    static const http_route route = {METHOD_GET, WIRE_PATH, HTTP_CLUSTER, .handler = on_link};
    failure why;
    http_server_options options = {
        {"127.0.0.1", .port = 0}, .routes = &route, .route_count = 1, .context = node};
    node->server = http_server_new(s->loop, &options, &why);
    ck_assert_msg(node->server, "%s", why.text);
    member_identity identity = {.token = first->nodes.count + 1, .memory_limit = MIB};
    snprintf(identity.url, sizeof identity.url, "%s",
             address_url(http_server_address(node->server)).text);
    node->id = member_add(&first->nodes, &identity, MEMBER_ACTIVE)->id;
}

void node_answer(scripted_node *node, size_t index, const char *text, size_t size) {
    buffer *out = wire_output(node->wire);
    size_t start = reply_begin(out, node->requests[index].id, OUTCOME_DONE);
    size = MAX(size, strlen(text) + 1);
    strncpy(buffer_reserve(out, size), text, size);
    buffer_commit(out, size);
    frame_end(out, start);
}

void node_decline(scripted_node *node, size_t index, outcome result) {
    buffer *out = wire_output(node->wire);
    frame_end(out, reply_begin(out, node->requests[index].id, result));
}

void node_share_ring(scripted_node *node, ring *newer) {
    frame_share_ring(wire_output(node->wire), newer, newer->version, &(uint64_t){0});
    ring_release(newer);
}

void node_hang_up(scripted_node *node) {
    wire_close(node->wire);
    node->wire = NULL;
}

static size_t deliver(void *context, const operation *op, slice values, blob *source) {
    (void)source;
    scripted_client *c = context;
    const char *words[] = {values.data, "503", "504"};
    buffer_printf(&c->log, "%s%s", c->delivered++ ? " " : "", words[op->fate]);
    return values.size;
}

static void do_nothing(void *context) {
    (void)context;
}

/* Gives the key a suffix that puts it in the half of the ring that its first letter names. */
static operation *prepare(scripted_client *c, command_id id, const char *name) {
    char key[32];
    unsigned suffix = 0;
    do
        snprintf(key, sizeof key, "%s%u", name, suffix++);
    while ((key_order((key_hashing){.seed = 0}, 0, slice_of(key)) >> 63) != (name[0] == 'h'));
    operation *op = session_prepare(&c->session);
    operation_put_command(op, command_by_id(id), 0, id == COMMAND_GET ? 1 : 2);
    put_bytes(&op->commands.own, slice_of(key));
    return op;
}

void client_read(scripted_client *c, const char *key) {
    session_submit(&c->session, prepare(c, COMMAND_GET, key));
}

void client_write(scripted_client *c, const char *key, size_t value_size) {
    operation *op = prepare(c, COMMAND_SET, key);
    char *zeros = xcalloc(value_size, 1);
    put_bytes(&op->commands.own, (slice){zeros, value_size});
    free(zeros);
    session_submit(&c->session, op);
}

void client_expect(scripted_client *c, const char *log) {
    *buffer_reserve(&c->log, 1) = '\0';
    ck_assert_str_eq(buffer_data(&c->log), log);
}

ring *stage_draft(const stage *s) {
    ring *draft = ring_clone(s->router->ring);
    draft->version++;
    return draft;
}

void stage_move(ring *draft, int entry, const scripted_node *to) {
    vnode *moved = &draft->vnodes[entry];
    moved->version = moved->epoch = draft->version;
    moved->copy_count = 1;
    moved->copies[0] = (vnode_copy){.node = to->id, .since = draft->version};
}

void stage_install(stage *s, ring *draft) {
    router_install(s->router, draft);
    ring_release(draft);
}

void stage_await(stage *s, const size_t *count, size_t wanted) {
    for (millis limit = clock_steady() + 20000; *count < wanted && clock_steady() < limit;)
        loop_turn(s->loop);
    ck_assert_uint_eq(*count, wanted);
}

static bool is_sending(const scripted_node *node) {
    return node->wire && wire_unsent(node->wire) > 0;
}

/* Loopback delivers at once, so what is under way needs turns rather than time. */
void stage_settle(stage *s) {
    task keep_awake = {.run = do_nothing};
    for (int calm = 0; calm < 200; calm = is_sending(&s->a) || is_sending(&s->b) ? 0 : calm + 1) {
        loop_defer(s->loop, &keep_awake);
        loop_turn(s->loop);
    }
    task_cancel(&keep_awake);
}

stage *stage_new(millis request_timeout) {
    static const session_handlers handlers = {deliver, do_nothing};
    stage *s = xcalloc(1, sizeof *s);
    s->loop = loop_new();
    s->connections = (node_connections){s->loop, .token = 99, .changed = do_nothing};
    s->router = node_connections_open(&s->connections);
    budget_resize(&s->budget, 256 * MIB);
    account_open(&s->one.account, &s->budget);
    account_open(&s->two.account, &s->budget);
    session_open(&s->one.session, s->router, &s->one.account, &handlers, &s->one);
    session_open(&s->two.session, s->router, &s->two.account, &handlers, &s->two);

    ring *first = ring_new(7, (ring_settings){.failure_timeout = 2000,
                                              .request_timeout = request_timeout,
                                              .max_value = 16 * MIB});
    first->version = 1;
    open_node(s, &s->a, first);
    open_node(s, &s->b, first);
    first->vnode_count = 2;
    first->vnodes = xcalloc(2, sizeof *first->vnodes);
    first->vnodes[LOW].span = (arc){0, INT32_MAX};
    first->vnodes[HIGH].span = (arc){(uint32_t)INT32_MAX + 1, UINT32_MAX};
    stage_move(first, LOW, &s->a);
    stage_move(first, HIGH, &s->b);
    stage_install(s, first);
    return s;
}

void stage_free(stage *s) {
    scripted_client *clients[] = {&s->one, &s->two};
    scripted_node *nodes[] = {&s->a, &s->b};
    for (int i = 0; i < 2; i++) {
        session_close(&clients[i]->session);
        buffer_free(&clients[i]->log);
        node_hang_up(nodes[i]);
        http_server_free(nodes[i]->server);
    }
    node_connections_close(&s->connections);
    loop_free(s->loop);
    free(s);
}
