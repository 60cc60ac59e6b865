#include "master/leader/pusher.h"

#include "common/base/alloc.h"
#include "common/cluster/ring_json.h"
#include "common/log/log.h"

#include <stdio.h>

#define FIRST_REST 20
#define LEAST_TIMEOUT 1000

/* A member that is being pushed to, or is resting after a push that failed. */
typedef struct push {
    pusher *pusher;
    struct push *next;
    bool is_balancer;
    member_id id;
    ring *in_flight; /* the call borrows its text */
    timer *rest;
    millis last_rest;
    bool needed;
} push;

struct pusher {
    loop *loop;
    planner *planner;
    const char *secret;
    loop_callback *wake;
    void *context;
    http_client *client;
    char introduction[sizeof MASTERS_HEADER + MEMBER_URL_SIZE + 2]; /* a header, or empty */
    push *first;
    push_counts counts;
};

pusher *pusher_new(loop *loop, planner *planner, const char *secret, loop_callback *wake,
                   void *context) {
    pusher *p = xmalloc(sizeof *p);
    *p = (pusher){loop, planner, secret, wake, context, .client = http_client_for_peers(loop)};
    return p;
}

static void remove_push(push **link) {
    push *old = *link;
    *link = old->next;
    ring_release(old->in_flight);
    timer_free(old->rest);
    free(old);
}

void pusher_free(pusher *p) {
    http_client_free(p->client);
    while (p->first)
        remove_push(&p->first);
    free(p);
}

void pusher_introduce(pusher *p, const char *own_url) {
    snprintf(p->introduction, sizeof p->introduction, MASTERS_HEADER ": %s", own_url);
}

static void answered(void *context, const http_result *result) {
    push *target = context;
    pusher *p = target->pusher;
    ring *sent = target->in_flight;
    target->in_flight = NULL;
    if (result->status / 100 == 2) {
        target->last_rest = 0;
        planner_pushed(p->planner, target->is_balancer, target->id, sent->version);
        p->wake(p->context);
    } else {
        log_debug("cannot push the ring to %s: %s",
                  member_name_of(target->is_balancer ? 'b' : 'n', target->id).text, result->error);
        p->counts.failures++;
        millis longer = MAX(2 * target->last_rest, FIRST_REST);
        target->last_rest = MIN(longer, ring_heartbeat_interval(sent));
        timer_start(target->rest, target->last_rest);
    }
    ring_release(sent);
}

static void send_ring(push *target, const member *to, ring *ring) {
    pusher *p = target->pusher;
    char url[MEMBER_URL_SIZE + sizeof "/internal/ring"];
    snprintf(url, sizeof url, "%s/internal/ring", to->identity.url);
    target->in_flight = ring_retain(ring);
    p->counts.pushes++;
    p->counts.bytes += ring_text(ring).size;
    http_client_send(p->client, &(http_call_options){
                                    .url = url,
                                    .bearer = p->secret,
                                    .header = p->introduction[0] ? p->introduction : NULL,
                                    .body = ring_text(ring),
                                    .borrow_body = true,
                                    .timeout = MAX(ring->settings.failure_timeout, LEAST_TIMEOUT),
                                    .done = answered,
                                    .context = target,
                                });
}

static push *push_for(pusher *p, bool is_balancer, member_id id) {
    for (push *known = p->first; known; known = known->next)
        if (known->is_balancer == is_balancer && known->id == id)
            return known;
    push *added = xmalloc(sizeof *added);
    *added = (push){p, p->first, is_balancer, id, .rest = timer_new(p->loop, p->wake, p->context)};
    return p->first = added;
}

static void push_to_table(pusher *p, ring *ring, bool is_balancer) {
    const member_table *table = is_balancer ? &ring->balancers : &ring->nodes;
    for (size_t i = 0; i < table->count; i++) {
        const member *m = &table->members[i];
        if (!planner_should_push(p->planner, is_balancer, m->id))
            continue;
        push *target = push_for(p, is_balancer, m->id);
        target->needed = true;
        if (!target->in_flight && !timer_running(target->rest))
            send_ring(target, m, ring);
    }
}

void pusher_push(pusher *p) {
    ring *ring = planner_ring(p->planner);
    if (!ring)
        return;
    /* Nodes first: a balancer that is ahead of a node has its requests held there. */
    push_to_table(p, ring, false);
    push_to_table(p, ring, true);
    for (push **link = &p->first; *link;) {
        push *target = *link;
        if (target->needed || target->in_flight) {
            target->needed = false;
            link = &target->next;
        } else {
            remove_push(link);
        }
    }
}

push_counts pusher_counts(const pusher *p) {
    return p->counts;
}
