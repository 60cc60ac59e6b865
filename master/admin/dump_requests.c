#include "master/admin/dump_requests.h"

#include "common/base/alloc.h"
#include "master/admin/handlers.h"
#include "master/dump/dumper.h"
#include "master/dump/loader.h"

#include <inttypes.h>

#define MOST_UNSENT (512 * KIB)

typedef struct dump_request {
    admin *admin;
    http_peer *peer;
    http_ticket ticket; /* all zeros until an upload has ended */
    dumper *dumper;
    uint64_t losses; /* of data, before that began */
    loader *loader;
} dump_request;

static dump_request *open_request(admin *a, const http_request *request) {
    dump_request *r = xmalloc(sizeof *r);
    *r = (dump_request){a, .peer = request->peer};
    http_peer_set_state(r->peer, r);
    return r;
}

static void close_request(dump_request *r) {
    *(r->dumper ? &r->admin->download : &r->admin->upload) = NULL;
    http_peer_set_state(r->peer, NULL);
    dumper_free(r->dumper);
    loader_free(r->loader);
    free(r);
}

static transfer_owner owner_for(dump_request *r, loop_callback *changed) {
    const admin *a = r->admin;
    return (transfer_owner){http_server_loop(a->server), leader_planner(a->leader),
                            a->config->program->secret, changed, r};
}

/* Why one cannot begin, other than that this master does not lead. Status 0 if it can. */
static access_refusal judge(const admin *a, const dump_request *other, failure *why) {
    const ring *ring = planner_ring(leader_planner(a->leader));
    failure cause;
    if (ring->vnode_count == 0 || ring->gate != GATE_OPEN ||
        !planner_gate_is_published(leader_planner(a->leader)))
        return (access_refusal){503, "not_ready", "the cluster is starting or stopping"};
    if (other)
        return (access_refusal){409, "dump_under_way", "another such request has yet to end"};
    if (ring_speaks(ring, PROTOCOL_DUMPS, &cause))
        return (access_refusal){0};
    fail(why, "/v1/dump is %s", cause.text);
    return (access_refusal){503, "unavailable", why->text};
}

static bool admit(const admin *a, const dump_request *other, const http_request *request) {
    failure why;
    bool leads = a->leader && leader_in_office(a->leader) && !a->store->leader.text[0];
    access_refusal refusal = leads ? judge(a, other, &why) : (access_refusal){0};
    if (leads && !refusal.status)
        return true;
    http_request refused = *request;
    refused.ticket = request->is_partial ? http_peer_refuse_rest(request->peer) : request->ticket;
    if (require_leader(a, &refused))
        http_respond_error(refused.ticket, refusal.status, refusal.code, "%s", refusal.message);
    return false;
}

/* GET */

static uint64_t count_losses(const admin *a) {
    return event_log_count(a->event_log, EVENT_DATA_LOST);
}

static void pass_output(void *context) {
    dump_request *r = context;
    dumper *d = r->dumper;
    if (d->transfer.state == TRANSFER_RUNNING && count_losses(r->admin) > r->losses)
        dumper_note_loss(d);
    size_t unsent = http_peer_unsent(r->peer);
    size_t size = unsent < MOST_UNSENT ? MIN(buffer_size(&d->output), MOST_UNSENT) : 0;
    bool is_wanted = http_stream_write(r->ticket, (slice){buffer_data(&d->output), size});
    buffer_consume(&d->output, size);
    transfer_state state = d->transfer.state;
    if (is_wanted && state == TRANSFER_RUNNING) {
        dumper_continue(d);
    } else if (is_wanted && state != TRANSFER_DONE) {
        log_warn("a dump is broken off: %s", d->transfer.why.text);
        http_stream_break(r->ticket);
        close_request(r);
    } else if (!is_wanted || buffer_size(&d->output) == 0) {
        http_stream_end(r->ticket);
        close_request(r);
    }
}

void get_dump(void *context, const http_request *request) {
    admin *a = context;
    if (!admit(a, a->download, request))
        return;
    http_stream_begin(request->ticket, CONTENT_BYTES);
    if (request->method == METHOD_HEAD)
        return;
    dump_request *r = a->download = open_request(a, request);
    r->ticket = request->ticket;
    r->losses = count_losses(a);
    r->dumper = dumper_new(owner_for(r, pass_output));
}

/* POST */

static http_ticket ticket_of(const dump_request *r) {
    return r->ticket.server ? r->ticket : http_peer_refuse_rest(r->peer);
}

static void answer_upload(const dump_request *r) {
    static const access_refusal refusals[] = {
        [TRANSFER_BAD_INPUT] = {400, "bad_dump", "cannot load the body"},
        [TRANSFER_REFUSED] = {507, "does_not_fit", "cannot load all of it"},
        [TRANSFER_UNAVAILABLE] = {503, "unavailable", "cannot load all of it"},
    };
    const transfer *over = &r->loader->transfer;
    const uint64_t *keys = r->loader->keys;
    if (over->state != TRANSFER_DONE) {
        access_refusal refusal = refusals[over->state];
        http_respond_error(ticket_of(r), refusal.status, refusal.code,
                           "%s: %s; %" PRIu64 " keys were loaded before that", refusal.message,
                           over->why.text, keys[KEY_LOADED]);
        return;
    }
    event_log_add(r->admin->event_log,
                  &(cluster_event){(cluster_event_type)EVENT_LOADED, .items = keys[KEY_LOADED],
                                   .bytes = over->bytes,
                                   .duration = loop_now(over->owner.loop) - over->began});
    cJSON *json = cJSON_CreateObject();
    json_add_number(json, "loaded", keys[KEY_LOADED]);
    json_add_number(json, "skipped", keys[KEY_SKIPPED]);
    json_add_number(json, "expired", keys[KEY_EXPIRED]);
    http_respond_json(r->ticket, 200, json);
}

static void on_loader_changed(void *context) {
    dump_request *r = context;
    bool is_over = r->loader->transfer.state != TRANSFER_RUNNING;
    if (is_over || loader_wants_input(r->loader))
        http_peer_resume(r->peer);
    if (is_over) {
        answer_upload(r);
        close_request(r);
    }
}

void post_dump(void *context, const http_request *request) {
    admin *a = context;
    dump_request *r = http_peer_state(request->peer);
    if (!r) {
        if (!admit(a, a->upload, request))
            return;
        r = a->upload = open_request(a, request);
        r->loader = loader_new(owner_for(r, on_loader_changed));
    }
    if (!request->is_partial)
        r->ticket = request->ticket;
    loader_feed(r->loader, request->body, !request->is_partial);
    if (request->is_partial && !loader_wants_input(r->loader))
        http_peer_pause(r->peer);
}

/* Both */

void dump_request_drained(void *context, void *state) {
    (void)context;
    dump_request *r = state;
    if (r->dumper)
        transfer_tell_owner(&r->dumper->transfer);
}

void dump_request_closed(void *context, void *state) {
    (void)context;
    close_request(state);
}

void dump_requests_end(admin *a) {
    if (a->download) {
        http_stream_break(a->download->ticket);
        close_request(a->download);
    }
    if (a->upload) {
        http_respond_error(ticket_of(a->upload), 503, "no_leader",
                           "this master stopped leading; post the dump again");
        close_request(a->upload);
    }
}
