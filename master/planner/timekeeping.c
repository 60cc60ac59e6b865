/* The cluster's clock, which items' deadlines follow. No one wrong clock can move it.
 *
 * It runs on the master's steady clock, and slews toward the median of the hosts' times of day. It
 * steps only when every process has made the same step, or before there is any data. It is not
 * stored: a master that resumes learns it from the members. */
#include "master/planner/state.h"

#include "common/base/alloc.h"

#define TOLERATED_SKEW 1000
#define SLEW_DIVISOR 100 /* a hundredth of the time that passes */
#define MEASURING_ERROR 10

typedef struct {
    slice host;
    millis skew;
} vote;

void cluster_set_clocks(cluster *cluster, millis steady, millis wall) {
    cluster->steady = steady;
    cluster->own_clock.offset = wall - steady;
    cluster->own_clock.known = true;
    if (!cluster->knows_time)
        cluster->time_offset = cluster->own_clock.offset;
    cluster->knows_time |= !cluster->resumed;
}

millis timekeeping_now(const cluster *c) {
    return c->knows_time ? c->steady + c->time_offset : 0;
}

millis cluster_largest_skew(const cluster *cluster) {
    return cluster->largest_skew;
}

static bool is_learning(const cluster *c) {
    return c->resumed && c->now - c->elected_at <= c->policy.settings.failure_timeout;
}

void timekeeping_hear(cluster *c, profile *sender, const heartbeat *beat) {
    /* A heartbeat can only be late, so the latest time that anyone tells is the truest. */
    if (beat->cluster_time && is_learning(c) &&
        (!c->knows_time || beat->cluster_time > timekeeping_now(c) + MEASURING_ERROR)) {
        c->time_offset = beat->cluster_time - c->steady;
        c->knows_time = true;
    }
    sender->clock.known = beat->wall != 0;
    sender->clock.offset = beat->cluster_time ? c->time_offset + beat->wall - beat->cluster_time
                                              : beat->wall - c->steady;
}

static int by_skew(const void *a, const void *b) {
    millis x = ((const vote *)a)->skew, y = ((const vote *)b)->skew;
    return (x > y) - (x < y);
}

static int by_host_and_skew(const void *a, const void *b) {
    slice x = ((const vote *)a)->host, y = ((const vote *)b)->host;
    if (x.size != y.size)
        return x.size < y.size ? -1 : 1;
    int order = memcmp(x.data, y.data, x.size);
    return order ? order : by_skew(a, b);
}

/* Where half say one thing and half another, any value between is a median: this is the one that
 * moves the clock least. */
static millis median_of(const vote *sorted, size_t count) {
    return MIN(MAX(0, sorted[(count - 1) / 2].skew), sorted[count / 2].skew);
}

/* Spoils the votes. */
static millis median_over_hosts(vote *votes, size_t count) {
    qsort(votes, count, sizeof *votes, by_host_and_skew);
    size_t hosts = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && slice_equal(votes[end].host, votes[first].host))
            end++;
        votes[hosts++].skew = median_of(votes + first, end - first);
    }
    qsort(votes, hosts, sizeof *votes, by_skew);
    return median_of(votes, hosts);
}

typedef struct {
    vote *votes;
    size_t count;
    millis lowest, highest;
    bool anyone_missing;
} ballot;

/* A skew must last to be announced, since a step reaches the members one heartbeat at a time. */
static void watch_skew(cluster *c, wall_clock *clock, cluster_event event) {
    c->largest_skew = MAX(c->largest_skew, llabs(event.skew));
    if (llabs(event.skew) <= TOLERATED_SKEW) {
        clock->skewed_since = 0;
        clock->announced &= llabs(event.skew) > TOLERATED_SKEW / 2;
    } else if (!clock->skewed_since) {
        clock->skewed_since = c->now;
    } else if (!clock->announced &&
               c->now - clock->skewed_since > 2 * ring_heartbeat_interval(c->draft)) {
        clock->announced = true;
        event.type = EVENT_CLOCK_SKEW;
        event.reason =
            event.node || event.balancer
                ? "its time of day is wrong; deadlines follow the cluster's clock"
                : "the master's time of day is wrong; deadlines follow the cluster's clock";
        cluster_announce(c, event);
    }
}

static void cast_vote(cluster *c, ballot *all, const char *url, wall_clock *clock,
                      cluster_event subject) {
    all->anyone_missing |= !clock->known;
    if (!clock->known)
        return;
    subject.skew = clock->offset - c->time_offset;
    all->votes[all->count++] = (vote){url_without_port(url), subject.skew};
    all->lowest = MIN(all->lowest, subject.skew);
    all->highest = MAX(all->highest, subject.skew);
    watch_skew(c, clock, subject);
}

static ballot hold_ballot(cluster *c) {
    size_t most = 1 + c->nodes.table->count + c->balancers.table->count;
    ballot all = {xcalloc(most, sizeof(vote)), .lowest = INT64_MAX, .highest = INT64_MIN};
    c->largest_skew = 0;
    cast_vote(c, &all, c->policy.url, &c->own_clock, (cluster_event){0});
    EACH_MEMBER (node, &c->nodes)
        if (!node->dead)
            cast_vote(c, &all, node->identity.url, &profile_of(c, node)->clock,
                      (cluster_event){.node = node->id});
    EACH_MEMBER (balancer, &c->balancers)
        if (!balancer->dead)
            cast_vote(c, &all, balancer->identity.url, &profile_in(&c->balancers, balancer)->clock,
                      (cluster_event){.balancer = balancer->id});
    return all;
}

void timekeeping_review(cluster *c) {
    millis elapsed = c->now - c->clock_tended_at;
    bool is_empty = c->draft->vnode_count == 0;
    if (!c->own_clock.known || is_learning(c) ||
        (!is_empty && elapsed < MAX(ring_heartbeat_interval(c->draft), SLEW_DIVISOR)))
        return;
    c->clock_tended_at = c->now;
    c->knows_time = true;

    ballot all = hold_ballot(c);
    millis median = median_over_hosts(all.votes, all.count);
    bool all_stepped = all.count > 1 && !all.anyone_missing &&
                       all.highest - all.lowest <= TOLERATED_SKEW &&
                       (all.lowest > TOLERATED_SKEW || all.highest < -TOLERATED_SKEW);
    millis most = elapsed / SLEW_DIVISOR;
    if (all_stepped || (is_empty && llabs(median) > TOLERATED_SKEW))
        c->time_offset += median;
    else if (llabs(median) > MEASURING_ERROR)
        c->time_offset += MIN(MAX(median, -most), most);
    free(all.votes);
}
