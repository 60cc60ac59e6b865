#include "balancer/resp/reader.h"

#include "balancer/resp/dispatch.h"
#include "common/base/alloc.h"
#include "common/log/log.h"

#define PATIENCE 30000
#define KEPT_WORDS 1024
#define KEPT_SCRATCH (64 * KIB)

/* Submits what there is room for. True once nothing is left to submit. */
static bool feed(resp_client *c) {
    return TAILQ_EMPTY(&c->batches) || batch_feed(TAILQ_LAST(&c->batches, batch_queue));
}

static bool ready_for_command(resp_client *c) {
    return feed(c) && !c->quitting && !c->is_waiting && session_takes_request(&c->session) &&
           !session_congested(&c->session);
}

static void refuse(resp_client *c, resp_status status, const failure *why) {
    c->quitting = true;
    if (status == RESP_HTTP) {
        log_debug("closed a RESP connection that sent an HTTP request");
        return;
    }
    resp_writer w = {&c->server->scratch, .resp3 = c->resp3};
    rope_clear(w.out);
    resp_put_error(w, "%s", why->text);
    resp_client_say(c, w.out);
}

/* Runs the command at the front of `input`, and returns its size: 0 if there is no whole one, or it
 * has to wait. */
static size_t run_next(resp_client *c, slice input) {
    resp_server *server = c->server;
    resp_limits limits = {!c->logged_in, server->balancer->router->settings.max_value};
    size_t size = 0;
    failure why;
    resp_status status = resp_parse(&c->parser, input, limits, &server->words, &size, &why);
    if (status == RESP_BROKEN || status == RESP_HTTP)
        refuse(c, status, &why);
    if (status != RESP_COMMAND)
        return 0;
    size_t count = server->words.count;
    size_t more = c->multi.bulk > 0 ? BULKY_REPLY : 0;
    if ((count > FEW_WORDS || more) && !resp_client_afford(c, count, more))
        return 0;
    return count == 0 || resp_dispatch(c, server->words.items, count, size) ? size : 0;
}

/* Decides, after anything has happened, whether to read, to wait or to close. */
static void steer(resp_client *c) {
    bool between_requests = c->starved && c->backlog == 0 && !c->multi.open;
    if ((c->ended && c->starved) || (c->server->balancer->stopping && between_requests))
        c->quitting = true;
    if (ready_for_command(c)) {
        if (!c->starved)
            connection_pause(c->connection); /* so that resuming offers the backlog again */
        connection_resume(c->connection);
    } else if (c->quitting && session_idle(&c->session) && !c->is_waiting) {
        connection_finish(c->connection);
    } else {
        connection_pause(c->connection);
    }
}

static size_t on_received(void *context, slice input) {
    resp_client *c = context;
    size_t used = 0;
    c->starved = false;
    while (!c->starved && ready_for_command(c)) {
        size_t size = run_next(c, (slice){input.data + used, input.size - used});
        used += size;
        c->starved = (size == 0 && !c->is_waiting) || used == input.size;
    }
    c->backlog = input.size - used;
    if (c->starved)
        connection_expect_message(c->connection, c->parser.least_size);
    resp_client_count_gathered(c);
    if (c->logged_in)
        connection_allow_read_ahead(c->connection);
    if (c->server->words.capacity > KEPT_WORDS)
        resp_words_free(&c->server->words);
    rope_clear(&c->server->scratch);
    buffer_trim(&c->server->scratch.own, KEPT_SCRATCH);
    steer(c);
    return used;
}

static void on_ended(void *context) {
    resp_client *c = context;
    c->ended = true;
    steer(c);
}

static void on_drained(void *context) {
    resp_client *c = context;
    session_drained(&c->session);
    steer(c);
}

static void on_crowded_out(void *context) {
    resp_client *c = context;
    failure why;
    fail(&why, "ERR " CROWDED_OUT_TEXT);
    resp_client_end_transaction(c);
    if (!c->quitting)
        refuse(c, RESP_BROKEN, &why);
    steer(c);
}

static void on_progress(void *context) {
    steer(context);
}

/* Coming and going */

void resp_report_if_drained(resp_server *server) {
    if (server->drained.run && LIST_EMPTY(&server->clients))
        loop_defer(server->balancer->loop, &server->drained);
}

static void destroy(resp_client *c) {
    LIST_REMOVE(c, siblings);
    c->server->balancer->clients.count--;
    resp_report_if_drained(c->server);
    for (batch *open = TAILQ_FIRST(&c->batches), *next; open; open = next) {
        next = TAILQ_NEXT(open, queue);
        batch_free(open);
    }
    session_close(&c->session);
    resp_client_end_transaction(c);
    timer_free(c->script.flush_timer);
    free(c->name);
    free(c->addresses);
    free(c);
}

static void on_closed(void *context, const char *reason) {
    (void)reason;
    destroy(context);
}

resp_client *resp_client_new(resp_server *server, transport peer, uint64_t id) {
    static const connection_handlers socket_side = {on_received, on_ended, on_drained, on_closed,
                                                    on_crowded_out};
    static const session_handlers session_side = {resp_client_deliver, on_progress};
    balancer *b = server->balancer;
    resp_client *c = xmalloc(sizeof *c);
    *c = (resp_client){
        .server = server,
        .connection = connection_new(b->loop, peer, &socket_side, c),
        .id = id,
        .logged_in = !b->config.access.token,
        .opened_at = loop_now(b->loop),
        .active_at = loop_now(b->loop),
        .starved = true,
    };
    TAILQ_INIT(&c->batches);
    session_open(&c->session, b->router, connection_meter(c->connection, &b->budget), &session_side,
                 c);
    connection_set_patience(c->connection, PATIENCE);
    return c;
}

void resp_client_close(resp_client *c) {
    connection *socket = c->connection;
    destroy(c);
    connection_close(socket);
}

void resp_client_dismiss(resp_client *c) {
    bool at_rest = session_idle(&c->session) && c->backlog == 0 && !c->multi.open &&
                   !c->is_waiting && connection_unsent(c->connection) == 0;
    if (at_rest)
        resp_client_close(c);
    else
        steer(c);
}
