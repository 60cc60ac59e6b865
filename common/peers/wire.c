#include "common/peers/wire.h"

#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/http/server.h"
#include "common/net/dial.h"

#include <inttypes.h>

#define UPGRADE_NAME "ringcache"
/* The lowest protocol that the dialer speaks, and the highest. The first release knows only the
 * former, and refuses any but 1. */
#define VERSION_HEADER "Ringcache-Protocol"
#define LATEST_HEADER "Ringcache-Latest-Protocol"
#define TO_HEADER "Ringcache-To"
#define FROM_HEADER "Ringcache-From"

enum {
    DIAL_PATIENCE = 10000,
    LONGEST_ANSWER = 8 * KIB,
    PIECE_SIZE = 512 * KIB,
};

/* What a dialled wire needs until its upgrade is through. */
typedef struct {
    dial *dial;
    timer *deadline;
    buffer request;
    rope frames;
    failure expiry; /* the reason to give at the deadline */
} opening;

struct wire {
    loop *loop;
    wire_handlers handlers;
    connection *connection; /* NULL until connected */
    opening *opening;       /* NULL once established */
    rope pieces;            /* large frames that are yet to be sent */
    size_t frame_left;      /* of the first of those, once it has begun */
    buffer assembly;        /* the large frame that is arriving */
    uint64_t peer_token;
    millis patience;
    bool paused, gathers;
    bool in_handler, closed; /* closed from a handler: freed when that returns */
};

static void end_opening(wire *w) {
    if (!w->opening)
        return;
    dial_cancel(w->opening->dial);
    timer_free(w->opening->deadline);
    buffer_free(&w->opening->request);
    rope_free(&w->opening->frames);
    free(w->opening);
    w->opening = NULL;
}

static void destroy(wire *w) {
    if (w->connection)
        connection_close(w->connection);
    end_opening(w);
    rope_free(&w->pieces);
    buffer_free(&w->assembly);
    free(w);
}

static void fail_wire(void *context, const char *reason) {
    wire *w = context;
    w->in_handler = true;
    w->handlers.closed(w->handlers.context, reason);
    destroy(w);
}

/* False if the pieces make no frame. */
static bool take_piece(wire *w, slice piece) {
    frame whole;
    if (piece.size == 0) {
        buffer_free(&w->assembly);
        return true;
    }
    if (!w->assembly.memory && frame_parse(piece, &whole) == FRAME_PARTIAL)
        buffer_reserve(&w->assembly, FRAME_HEADER_SIZE + whole.payload.size);
    buffer_append_slice(&w->assembly, piece);
    frame_status status = frame_parse(buffer_slice(&w->assembly), &whole);
    if (status != FRAME_WHOLE)
        return status == FRAME_PARTIAL;
    whole.source = blob_adopt(&w->assembly);
    w->handlers.frame(w->handlers.context, &whole);
    blob_release(whole.source);
    return true;
}

static size_t take_frames(void *context, slice input) {
    wire *w = context;
    slice rest = input;
    frame next = {0};
    frame_status status = FRAME_PARTIAL;
    size_t previewed = 0;
    w->in_handler = true;
    while (!w->closed && !w->paused && (status = frame_parse(rest, &next)) == FRAME_WHOLE) {
        if (previewed == 0)
            previewed =
                w->handlers.preview ? w->handlers.preview(w->handlers.context, rest) : SIZE_MAX;
        previewed--;
        rest = slice_after(rest, FRAME_HEADER_SIZE + next.payload.size);
        if (next.payload.size >= LARGE_SIZE)
            next.source = connection_share_input(w->connection, next.payload.size);
        if (next.type != FRAME_PIECE) {
            w->handlers.frame(w->handlers.context, &next);
        } else if (!take_piece(w, next.payload)) {
            status = FRAME_OVERSIZED;
            break;
        }
    }
    w->in_handler = false;
    if (w->closed)
        destroy(w);
    else if (status == FRAME_OVERSIZED)
        fail_wire(w, "the peer sent an oversized frame");
    else if (status == FRAME_PARTIAL && !w->paused)
        connection_expect_message(w->connection, FRAME_HEADER_SIZE + next.payload.size);
    return input.size - rest.size;
}

/* One at a time, so that any other frame waits for at most one. */
static void send_piece(wire *w) {
    if (rope_size(&w->pieces) == 0)
        return;
    if (w->frame_left == 0) {
        frame first;
        frame_parse(rope_at(&w->pieces, 0).bytes, &first);
        w->frame_left = FRAME_HEADER_SIZE + first.payload.size;
    }
    size_t size = MIN(w->frame_left, PIECE_SIZE);
    rope *out = connection_rope(w->connection);
    frame_end_before(&out->own, frame_begin(&out->own, FRAME_PIECE), size);
    rope_append_part(out, &w->pieces, 0, size);
    rope_consume(&w->pieces, size);
    w->frame_left -= size;
    if (rope_size(&w->pieces) == 0)
        rope_free(&w->pieces);
}

static void report_drained(void *context) {
    wire *w = context;
    send_piece(w);
    if (w->handlers.drained)
        w->handlers.drained(w->handlers.context);
}

static const connection_handlers frame_handlers = {
    .received = take_frames,
    .drained = report_drained,
    .closed = fail_wire,
};

static void establish(wire *w) {
    connection_hand_over(w->connection, &frame_handlers, w);
    if (rope_size(&w->opening->frames) > 0)
        rope_append_rope(connection_rope(w->connection), &w->opening->frames);
    end_opening(w);
    connection_expect_input(w->connection, true);
    connection_set_patience(w->connection, w->patience);
    if (w->paused)
        connection_pause(w->connection);
}

static void report_refusal(wire *w, slice status_line, slice body) {
    failure why;
    cJSON *error = json_parse(body, &why);
    const char *message = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(error, "message"));
    fail(&why, "refused with %.*s%s%s", SLICE_QUOTE(status_line), message ? ": " : "",
         message ? message : "");
    cJSON_Delete(error);
    fail_wire(w, why.text);
}

static size_t take_answer(void *context, slice input) {
    wire *w = context;
    const char *end = memmem(input.data, input.size, "\r\n\r\n", 4);
    if (!end) {
        if (input.size > LONGEST_ANSWER)
            fail_wire(w, "the peer does not speak HTTP");
        return 0;
    }
    size_t head_size = (size_t)(end + 4 - input.data);
    slice head = input;
    if (slice_take_prefix(&head, SLICE("HTTP/1.1 101 ")))
        establish(w);
    else
        report_refusal(w, slice_take_until(&head, '\r'), slice_after(input, head_size));
    return head_size;
}

static const connection_handlers answer_handlers = {.received = take_answer, .closed = fail_wire};

static void on_connected(void *context, transport peer, const char *error) {
    wire *w = context;
    w->opening->dial = NULL;
    if (peer.fd < 0) {
        fail_wire(w, error);
        return;
    }
    w->connection = connection_new(w->loop, peer, &answer_handlers, w);
    if (w->gathers)
        connection_gather_output(w->connection);
    buffer_append_slice(connection_output(w->connection), buffer_slice(&w->opening->request));
}

static void on_deadline(void *context) {
    wire *w = context;
    fail_wire(w, w->opening->expiry.text);
}

wire *wire_dial(loop *l, const char *url, uint64_t token, const char *secret, uint64_t own_token,
                wire_handlers handlers) {
    wire *w = xmalloc(sizeof *w);
    opening *o = xcalloc(1, sizeof *o);
    *w = (wire){.loop = l, .handlers = handlers, .opening = o, .peer_token = token};
    o->deadline = timer_new(l, on_deadline, w);
    address where;
    if (!address_parse_url(slice_of(url), &where, &o->expiry)) {
        timer_start(o->deadline, 0);
        return w;
    }
    buffer_printf(&o->request,
                  "GET " WIRE_PATH " HTTP/1.1\r\nHost: %s\r\n"
                  "Connection: Upgrade\r\nUpgrade: " UPGRADE_NAME "\r\n" VERSION_HEADER
                  ": %d\r\n" LATEST_HEADER ": %d\r\n" TO_HEADER ": %" PRIu64 "\r\n" FROM_HEADER
                  ": %" PRIu64 "\r\n",
                  address_format(&where).text, PROTOCOL_FIRST, PROTOCOL_LATEST, token, own_token);
    if (secret)
        buffer_printf(&o->request, "Authorization: Bearer %s\r\n", secret);
    buffer_append_slice(&o->request, SLICE("\r\n"));
    fail(&o->expiry, "timed out while connecting");
    timer_start(o->deadline, DIAL_PATIENCE);
    o->dial = dial_start(l, &where, on_connected, w);
    return w;
}

static bool check_upgrade(const http_request *request, uint64_t own_token, unsigned protocol,
                          uint64_t *from) {
    uint64_t version, to, latest = PROTOCOL_FIRST;
    parse_unsigned(http_header(request, LATEST_HEADER), &latest);
    if (!slice_is_word(http_header(request, "Upgrade"), UPGRADE_NAME) ||
        !parse_unsigned(http_header(request, VERSION_HEADER), &version))
        http_respond_error(request->ticket, 400, "not_an_upgrade",
                           "this route only opens links between ringcache processes");
    else if (version != PROTOCOL_FIRST)
        http_respond_error(request->ticket, 400, "wrong_protocol",
                           "this process speaks link protocol %d, not %" PRIu64, PROTOCOL_FIRST,
                           version);
    else if (latest < protocol)
        http_respond_error(request->ticket, 400, "wrong_protocol",
                           "the cluster has moved to protocol %u, and the caller speaks protocol "
                           "%" PRIu64 "; upgrade it",
                           protocol, latest);
    else if (!parse_unsigned(http_header(request, FROM_HEADER), from) ||
             !parse_unsigned(http_header(request, TO_HEADER), &to) || to != own_token)
        http_respond_error(request->ticket, 409, "wrong_process",
                           "another process has this address now");
    else
        return true;
    return false;
}

wire *wire_accept(const http_request *request, uint64_t own_token, unsigned protocol,
                  wire_handlers handlers) {
    uint64_t from;
    if (!check_upgrade(request, own_token, protocol, &from))
        return NULL;
    wire *w = xmalloc(sizeof *w);
    *w = (wire){
        .loop = http_server_loop(request->ticket.server),
        .handlers = handlers,
        .connection = http_upgrade(request, UPGRADE_NAME, &frame_handlers, w),
        .peer_token = from,
    };
    if (!w->connection) {
        free(w);
        return NULL;
    }
    connection_expect_input(w->connection, true);
    return w;
}

void wire_close(wire *w) {
    if (w && w->in_handler)
        w->closed = true;
    else if (w)
        destroy(w);
}

uint64_t wire_peer_token(const wire *w) {
    return w->peer_token;
}

buffer *wire_output(wire *w) {
    return w->opening ? &w->opening->frames.own : connection_output(w->connection);
}

void wire_write(wire *w, slice bytes) {
    if (wire_established(w))
        connection_write(w->connection, bytes, NULL);
    else
        buffer_append_slice(wire_output(w), bytes);
}

void wire_send(wire *w, rope *bytes) {
    rope_append_rope(w->opening ? &w->opening->frames : connection_rope(w->connection), bytes);
}

void wire_send_in_pieces(wire *w, rope *frame) {
    rope_append_rope(&w->pieces, frame);
    if (connection_unsent(w->connection) == 0)
        send_piece(w);
}

size_t wire_unsent_pieces(const wire *w) {
    return rope_size(&w->pieces);
}

void wire_withdraw_pieces(wire *w) {
    frame_put_empty(wire_output(w), FRAME_PIECE);
    rope_free(&w->pieces);
    w->frame_left = 0;
}

size_t wire_unsent(const wire *w) {
    return w->opening ? rope_size(&w->opening->frames) : connection_unsent(w->connection);
}

bool wire_established(const wire *w) {
    return !w->opening;
}

void wire_pause(wire *w) {
    w->paused = true;
    if (!w->opening)
        connection_pause(w->connection);
}

void wire_resume(wire *w) {
    w->paused = false;
    if (!w->opening)
        connection_resume(w->connection);
}

void wire_gather_output(wire *w) {
    w->gathers = true;
    if (w->connection)
        connection_gather_output(w->connection);
}

void wire_set_patience(wire *w, millis patience) {
    if (patience == w->patience)
        return;
    w->patience = patience;
    if (!w->opening)
        connection_set_patience(w->connection, patience);
    else if (w->opening->dial || w->connection)
        timer_start(w->opening->deadline, patience ? patience : DIAL_PATIENCE);
}
