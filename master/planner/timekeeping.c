/* The cluster's clock, which items' deadlines follow. No one wrong clock can move it.
 *
 * It runs on the master's steady clock, and slews toward the median of the hosts' times of day. It
 * steps only when every process has made the same step, or while there is no data. It is not
 * stored: a master that resumes learns it from the members, and tells no time until then. */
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

static millis timekeeping_now(const cluster *c) {
    return c->knows_time ? c->steady + c->time_offset : 0;
}

millis cluster_largest_skew(const cluster *cluster) {
    return cluster->largest_skew;
}

static bool is_learning(const cluster *c) {
    return c->resumed &&
           (!c->first_heard_at || c->now - c->first_heard_at <= c->policy.settings.failure_timeout);
}

/* What it has learnt so far may come from a heartbeat that was long on its way. */
millis timekeeping_answer(const cluster *c, bool asker_has_time) {
    return asker_has_time && is_learning(c) ? 0 : timekeeping_now(c);
}

void timekeeping_hear(cluster *c, profile *sender, const heartbeat *beat) {
    if (!c->first_heard_at)
        c->first_heard_at = c->now;
    /* A heartbeat can only be late, so the latest time that anyone tells is the truest. */
    if (beat->cluster_time &&
        (!c->knows_time ||
         (is_learning(c) && beat->cluster_time > timekeeping_now(c) + MEASURING_ERROR))) {
        c->time_offset = beat->cluster_time - c->steady;
        c->knows_time = true;
    }
    /* It was long on its way, or has yet to hear of a step. */
    if (beat->cluster_time && llabs(beat->cluster_time - timekeeping_now(c)) > TOLERATED_SKEW)
        return;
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
    bool all_were_right;
} ballot;

/* A skew must last to be announced, since a step reaches the members one heartbeat at a time. */
static void watch_skew(cluster *c, wall_clock *clock, cluster_event event) {
    c->largest_skew = MAX(c->largest_skew, llabs(event.skew));
    if (llabs(event.skew) <= TOLERATED_SKEW) {
        clock->skewed_since = 0;
        clock->was_right = true;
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
    all->all_were_right &= clock->known && clock->was_right;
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
    ballot all = {xcalloc(most, sizeof(vote)), 0, INT64_MAX, INT64_MIN, .all_were_right = true};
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

/* No member has the cluster's time, so any deadlines were set by the nodes' own clocks. Those of
 * the first release do not tell theirs. */
static void adopt_time_of_nodes(cluster *c) {
    vote *votes = xcalloc(c->nodes.table->count, sizeof(vote));
    size_t count = 0;
    bool all_told = true;
    EACH_MEMBER (node, &c->nodes) {
        const wall_clock *clock = &profile_of(c, node)->clock;
        if (node->dead)
            continue;
        all_told &= clock->known;
        votes[count++] =
            (vote){url_without_port(node->identity.url), clock->offset - c->time_offset};
    }
    c->knows_time = all_told && count > 0;
    if (c->knows_time)
        c->time_offset += median_over_hosts(votes, count);
    free(votes);
}

static bool holds_no_items(const cluster *c) {
    EACH_MEMBER (node, &c->nodes)
        if (!node->exited &&
            (node->dead || !profile_of(c, node)->heard || profile_of(c, node)->beat.items > 0))
            return false;
    return true;
}

void timekeeping_review(cluster *c) {
    millis elapsed = c->now - c->clock_tended_at;
    if (!c->own_clock.known || is_learning(c))
        return;
    if (!c->knows_time)
        adopt_time_of_nodes(c);
    bool is_empty = holds_no_items(c);
    if (!c->knows_time ||
        (!is_empty && elapsed < MAX(ring_heartbeat_interval(c->draft), SLEW_DIVISOR)))
        return;
    c->clock_tended_at = c->now;

    ballot all = hold_ballot(c);
    millis median = median_over_hosts(all.votes, all.count);
    bool all_stepped = all.count > 1 && all.all_were_right &&
                       all.highest - all.lowest <= TOLERATED_SKEW &&
                       (all.lowest > TOLERATED_SKEW || all.highest < -TOLERATED_SKEW);
    millis most = MIN(elapsed, c->policy.settings.failure_timeout + SLEW_DIVISOR) / SLEW_DIVISOR;
    if (all_stepped || (is_empty && llabs(median) > TOLERATED_SKEW))
        c->time_offset += median;
    else if (llabs(median) > MEASURING_ERROR)
        c->time_offset += MIN(MAX(median, -most), most);
    free(all.votes);
}
