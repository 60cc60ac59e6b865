#include "master/leader/leader.h"

#include "common/base/alloc.h"
#include "common/base/random.h"
#include "common/cluster/ring_json.h"
#include "master/dump/save_file.h"

#include <inttypes.h>
#include <stdio.h>

#define LONGEST_TICK 200
#define SAVE_RETRY_DELAY 100
#define REFUSAL_LOG_INTERVAL 10000

struct leader {
    leader_options options;
    planner *planner;
    provisioner *provisioner;
    pusher *pusher;
    save_file *save_file; /* NULL without the flag */
    task step;
    timer *tick;
    millis elected_at;
    bool resumed, ready, halted;

    bool saving;
    buffer record; /* what is being saved */
    ring *draft;   /* the ring in it, unless that is the published one */
    int64_t save_began;
    timer *save_retry;
    bool save_failing;
    buffer requests;        /* the tickets of those that are not yet stored */
    size_t requests_saving; /* how many of them `record` holds */
    millis next_refusal_log;

    loop_callback *stopped;
    void *stopped_context;
    leader_counts counts;
};

static void wake(void *context) {
    leader *l = context;
    loop_defer(l->options.loop, &l->step);
}

static void on_tick(void *context) {
    leader *l = context;
    timer_start(l->tick,
                MIN(l->options.config->policy.settings.failure_timeout / 10, LONGEST_TICK));
    wake(l);
}

static void on_event(void *context, const cluster_event *event) {
    const leader *l = context;
    event_log_add(l->options.event_log, event);
    if (l->save_file)
        save_file_note_event(l->save_file, event);
}

static void add_own_event(leader *l, unsigned type, const char *text) {
    on_event(l, &(cluster_event){.type = type, .reason = text});
}

static void give_up(void *context, const failure *why) {
    leader *l = context;
    if (l->halted)
        return;
    l->halted = true;
    l->options.failed(l->options.context, why);
}

static void on_spawn_failure(void *context, const failure *why, bool fatal) {
    if (fatal)
        give_up(context, why);
    else
        add_own_event(context, EVENT_SPAWN_FAILED, why->text);
}

static size_t count_requests(const leader *l) {
    return buffer_size(&l->requests) / sizeof(http_ticket);
}

typedef enum {
    REQUEST_STORED,
    REQUEST_PENDING, /* the store is failing, so only this master knows of it */
    REQUEST_DROPPED,
} request_fate;

static void answer_requests(leader *l, size_t count, request_fate fate) {
    slice body = fate == REQUEST_STORED ? SLICE("{\"accepted\":true}\n")
                                        : SLICE("{\"accepted\":true,\"stored\":false}\n");
    for (http_ticket ticket; count > 0; count--) {
        memcpy(&ticket, buffer_data(&l->requests), sizeof ticket);
        buffer_consume(&l->requests, sizeof ticket);
        if (fate == REQUEST_DROPPED)
            http_respond_error(ticket, 503, "leader_changed",
                               "this master stopped leading while it stored that; see /v1/cluster "
                               "before you ask again");
        else
            http_respond(ticket, &(http_response){202, CONTENT_JSON, .body = body});
    }
    l->requests_saving = 0;
}

static void attempt_save(void *context) {
    leader *l = context;
    l->options.store->methods->save(l->options.store, buffer_slice(&l->record));
}

static void begin_save(leader *l, ring *newest) {
    record state = {.ring = ring_retain(newest),
                    .last_event = event_log_last_id(l->options.event_log)};
    provisioner_describe(l->provisioner, &state);
    buffer_clear(&l->record);
    record_print(&state, &l->record);
    record_free(&state);
    l->saving = true;
    l->requests_saving = count_requests(l);
    l->save_began = clock_steady_micros();
    attempt_save(l);
}

static void retry_save(leader *l, const failure *why) {
    l->counts.save_failures++;
    answer_requests(l, count_requests(l), REQUEST_PENDING);
    if (!planner_ring(l->planner) && !l->options.store->shared)
        give_up(l, why);
    if (l->halted)
        return;
    if (!l->save_failing) {
        failure consequence;
        fail(&consequence, "%s; the ring cannot change until that is mended", why->text);
        add_own_event(l, EVENT_STATE_STORE_FAILED, consequence.text);
    }
    l->save_failing = true;
    timer_start(l->save_retry, SAVE_RETRY_DELAY);
}

void leader_saved(leader *l, const failure *why) {
    if (why) {
        retry_save(l, why);
        return;
    }
    if (l->save_failing)
        log_info("the state is being stored again");
    l->saving = l->save_failing = false;
    histogram_record(&l->counts.save_time, clock_steady_micros() - l->save_began);
    if (l->draft)
        planner_published(l->planner, l->draft);
    ring_release(l->draft);
    l->draft = NULL;
    answer_requests(l, l->requests_saving, REQUEST_STORED);
    if (!l->halted)
        provisioner_recorded(l->provisioner);
    wake(l);
}

/* The provisioner looks at the draft, since that is what the planner's wants are relative to. */
static void carry_out(leader *l) {
    l->draft = planner_take_draft(l->planner);
    ring *newest = l->draft ? l->draft : planner_ring(l->planner);
    provisioner_tend(l->provisioner, newest);
    if (l->draft || provisioner_changed(l->provisioner))
        begin_save(l, newest);
    else
        answer_requests(l, count_requests(l), REQUEST_STORED);
}

static bool is_at_rest(const leader *l) {
    return !l->saving && planner_settled(l->planner) && provisioner_settled(l->provisioner);
}

/* A resumed cluster is serving already, and may be in the middle of a long move. So it waits only
 * until every live member has had the time to report. */
static void check_ready(leader *l, millis now) {
    const ring *ring = planner_ring(l->planner);
    if (l->ready || !ring || ring->vnode_count == 0 || ring->gate != GATE_OPEN)
        return;
    bool all_reported = l->resumed && now - l->elected_at >= 2 * ring_heartbeat_interval(ring);
    l->ready = all_reported || leader_settled(l);
    if (l->ready)
        l->options.ready(l->options.context, ring);
}

static void check_stopped(leader *l) {
    if (!l->stopped || !provisioner_idle(l->provisioner))
        return;
    loop_callback *done = l->stopped;
    l->stopped = NULL;
    done(l->stopped_context);
}

static void tell_time(const leader *l) {
    planner_set_clocks(l->planner, loop_steady(l->options.loop), loop_wall(l->options.loop));
}

static void run_step(void *context) {
    leader *l = context;
    provisioner_report(l->provisioner);
    if (l->halted || !state_store_leads(l->options.store)) {
        check_stopped(l);
        return;
    }
    int64_t began = clock_steady_micros();
    millis now = loop_now(l->options.loop);
    tell_time(l);
    planner_plan(l->planner, now);
    histogram_record(&l->counts.plan_time, clock_steady_micros() - began);
    if (!l->saving)
        carry_out(l);
    pusher_push(l->pusher);
    if (l->save_file)
        save_file_tend(l->save_file, is_at_rest(l));
    check_ready(l, now);
}

void leader_confirm_request(leader *l, http_ticket ticket) {
    buffer_append(&l->requests, &ticket, sizeof ticket);
    wake(l);
}

/* Leaves `state` empty if there is nothing to resume. */
static bool recall(const leader_options *options, slice stored, record *state, failure *why) {
    *state = (record){0};
    if (!stored.data)
        return true;
    failure cause;
    if (!record_parse(stored, state, &cause))
        return fail(why, "%s %s (it is left untouched; remove it to start an empty cluster)",
                    options->store->name, cause.text);
    if (provisioner_all_gone(options->loop, state, options->store->shared)) {
        log_info("every process of the stored cluster is gone, so this one starts afresh");
        record_free(state);
    }
    return true;
}

/* `resumed` is NULL for a fresh cluster. */
static void take_office(leader *l, const ring *resumed) {
    address_text own_url = address_url(&l->options.config->advertised);
    if (resumed) {
        log_info("resuming from ring version %" PRIu64, resumed->version);
        pusher_introduce(l->pusher, own_url.text);
    }
    if (resumed || l->options.store->shared)
        add_own_event(l, EVENT_LEADER_CHANGED, own_url.text);
    on_tick(l);
}

leader *leader_new(const leader_options *options, slice stored, failure *why) {
    record state;
    if (!recall(options, stored, &state, why))
        return NULL;
    loop *loop = options->loop;
    const config *config = options->config;
    if (state.ring && !config_fits_cluster(config, state.ring, why)) {
        record_free(&state);
        return NULL;
    }
    if (state.ring && state.ring->protocol < PROTOCOL_COLLECTIONS &&
        config->policy.settings.evict != EVICT_ALL)
        log_warn("--evict takes effect only once every process is upgraded");
    leader *l = xmalloc(sizeof *l);
    *l = (leader){
        .options = *options,
        .step = {.run = run_step, .context = l},
        .tick = timer_new(loop, on_tick, l),
        .save_retry = timer_new(loop, attempt_save, l),
        .elected_at = loop_now(loop),
        .resumed = state.ring != NULL,
    };
    if (l->resumed)
        event_log_continue_from(options->event_log, state.last_event);
    cluster_policy policy = config->policy;
    snprintf(policy.url, sizeof policy.url, "%s", address_url(&config->advertised).text);
    loop_set_pulse(loop, policy.settings.failure_timeout / 4);
    l->planner = planner_new(&policy, state.ring, random_identity(), l->elected_at, on_event, l);
    l->pusher = pusher_new(loop, l->planner, config->program->secret, wake, l);
    provisioner_options hands = {
        .loop = loop,
        .config = config,
        .planner = l->planner,
        .other_masters = &options->store->other_masters,
        .shared = options->store->shared,
        .owner = {wake, on_spawn_failure, l},
    };
    save_file_options saving = {
        loop,    l->planner, options->event_log, config->save_file, config->program->secret, wake,
        give_up, l};
    l->save_file = config->save_file ? save_file_new(&saving, l->resumed, why) : NULL;
    if (l->save_file || !config->save_file)
        l->provisioner = provisioner_new(&hands, l->resumed ? &state : NULL, why);
    if (l->provisioner) {
        take_office(l, state.ring);
    } else {
        leader_free(l);
        l = NULL;
    }
    record_free(&state);
    return l;
}

void leader_free(leader *l) {
    if (!l)
        return;
    answer_requests(l, count_requests(l), REQUEST_DROPPED);
    buffer_free(&l->requests);
    task_cancel(&l->step);
    timer_free(l->tick);
    timer_free(l->save_retry);
    if (l->provisioner)
        provisioner_free(l->provisioner);
    save_file_free(l->save_file);
    pusher_free(l->pusher);
    planner_free(l->planner);
    ring_release(l->draft);
    buffer_free(&l->record);
    free(l);
}

void leader_save_data(leader *l, loop_callback *done, void *context) {
    if (l->save_file && !l->halted)
        save_file_save(l->save_file, done, context);
    else
        done(context);
}

void leader_stop(leader *l, bool keep_children, loop_callback *done, void *context) {
    l->halted = true;
    save_file_free(l->save_file);
    l->save_file = NULL;
    timer_stop(l->save_retry);
    if (keep_children) {
        done(context);
        return;
    }
    l->stopped = done;
    l->stopped_context = context;
    provisioner_end_all(l->provisioner);
    wake(l);
}

bool leader_in_office(const leader *l) {
    return !l->halted && planner_ring(l->planner) && state_store_leads(l->options.store);
}

bool leader_ready(const leader *l) {
    return l->ready && leader_in_office(l) && planner_ring(l->planner)->gate == GATE_OPEN;
}

bool leader_settled(const leader *l) {
    return is_at_rest(l) && planner_ring(l->planner)->gate == GATE_OPEN;
}

static void log_refusal(leader *l, const failure *why) {
    millis now = loop_now(l->options.loop);
    if (now < l->next_refusal_log)
        return;
    l->next_refusal_log = now + REFUSAL_LOG_INTERVAL;
    log_warn("%s", why->text);
}

bool leader_hear(leader *l, heartbeat *beat, buffer *out, failure *why) {
    if (!planner_accepts(l->planner, &beat->identity, why)) {
        if (!beat->gone)
            log_refusal(l, why);
        heartbeat_free(beat);
        return false;
    }
    tell_time(l);
    uint64_t their_cluster = beat->cluster;
    uint64_t their_version = beat->ring_version;
    heartbeat_answer answer = planner_hear(l->planner, beat, loop_now(l->options.loop));
    l->counts.heartbeats++;
    wake(l);
    bool behind = their_cluster != answer.cluster || their_version < answer.ring_version;
    if (out)
        heartbeat_answer_print(&answer, behind ? ring_text(planner_ring(l->planner)) : SLICE(""),
                               out);
    return true;
}

planner *leader_planner(const leader *l) {
    return l->planner;
}

provisioner *leader_provisioner(const leader *l) {
    return l->provisioner;
}

leader_counts leader_count(const leader *l) {
    leader_counts counts = l->counts;
    counts.ring = pusher_counts(l->pusher);
    return counts;
}
