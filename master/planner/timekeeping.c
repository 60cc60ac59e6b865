#include "master/planner/timekeeping.h"

#define TOLERATED_SKEW 1000
#define SLEW_DIVISOR 100 /* a hundredth of the time that passes */
#define MEASURING_ERROR 10

/* What is known of one process's time of day. */
typedef struct {
    bool known;
    millis offset;       /* from the master's steady clock */
    millis skewed_since; /* 0 while it is near the cluster's clock */
    bool announced;
    bool was_right; /* it has been near the cluster's clock, so a skew is a step of its own */
} wall_clock;

struct timekeeping {
    millis steady, first_heard_at, clock_tended_at;
    bool knows_time, resumed;
    millis time_offset; /* of the cluster's clock from `steady` */
    millis largest_skew;
    wall_clock own_clock;
    notes on_nodes, on_balancers; /* of wall_clock */
};

void timekeeping_open(planner *p) {
    p->timekeeping = xcalloc(1, sizeof *p->timekeeping);
    p->timekeeping->clock_tended_at = p->now;
    p->timekeeping->resumed = p->published != NULL;
    notes_add(&p->nodes.notes, &p->timekeeping->on_nodes, sizeof(wall_clock));
    notes_add(&p->balancers.notes, &p->timekeeping->on_balancers, sizeof(wall_clock));
}

static wall_clock *clock_of(const planner *p, const roster *roster, const member *member) {
    const struct timekeeping *self = p->timekeeping;
    return member_notes(roster == &p->nodes ? &self->on_nodes : &self->on_balancers, roster,
                        member);
}

typedef struct {
    slice host;
    millis skew;
} vote;

void timekeeping_set_clocks(planner *p, millis steady, millis wall) {
    p->timekeeping->steady = steady;
    p->timekeeping->own_clock.offset = wall - steady;
    p->timekeeping->own_clock.known = true;
    if (!p->timekeeping->knows_time)
        p->timekeeping->time_offset = p->timekeeping->own_clock.offset;
    p->timekeeping->knows_time |= !p->timekeeping->resumed;
}

static millis timekeeping_now(const planner *p) {
    return p->timekeeping->knows_time ? p->timekeeping->steady + p->timekeeping->time_offset : 0;
}

millis timekeeping_largest_skew(const planner *p) {
    return p->timekeeping->largest_skew;
}

static bool is_learning(const planner *p) {
    const struct timekeeping *self = p->timekeeping;
    return self->resumed && (!self->first_heard_at ||
                             p->now - self->first_heard_at <= p->policy.settings.failure_timeout);
}

/* What it has learnt so far may come from a heartbeat that was long on its way. */
millis timekeeping_answer(const planner *p, bool asker_has_time) {
    return asker_has_time && is_learning(p) ? 0 : timekeeping_now(p);
}

void timekeeping_hear(planner *p, const roster *roster, const member *sender,
                      const heartbeat *beat) {
    if (!p->timekeeping->first_heard_at)
        p->timekeeping->first_heard_at = p->now;
    /* A heartbeat can only be late, so the latest time that anyone tells is the truest. */
    if (beat->cluster_time &&
        (!p->timekeeping->knows_time ||
         (is_learning(p) && beat->cluster_time > timekeeping_now(p) + MEASURING_ERROR))) {
        p->timekeeping->time_offset = beat->cluster_time - p->timekeeping->steady;
        p->timekeeping->knows_time = true;
    }
    /* It was long on its way, or has yet to hear of a step. */
    if (beat->cluster_time && llabs(beat->cluster_time - timekeeping_now(p)) > TOLERATED_SKEW)
        return;
    wall_clock *clock = clock_of(p, roster, sender);
    clock->known = beat->wall != 0;
    clock->offset = beat->cluster_time
                        ? p->timekeeping->time_offset + beat->wall - beat->cluster_time
                        : beat->wall - p->timekeeping->steady;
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

typedef struct {
    millis skew;
    bool is_agreed; /* by over half of the hosts */
} verdict;

/* Spoils the votes. */
static verdict median_over_hosts(vote *votes, size_t count) {
    qsort(votes, count, sizeof *votes, by_host_and_skew);
    size_t hosts = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && slice_equal(votes[end].host, votes[first].host))
            end++;
        votes[hosts++].skew = median_of(votes + first, end - first);
    }
    qsort(votes, hosts, sizeof *votes, by_skew);
    millis median = median_of(votes, hosts);
    size_t near = 0;
    for (size_t i = 0; i < hosts; i++)
        near += llabs(votes[i].skew - median) <= TOLERATED_SKEW;
    return (verdict){median, near * 2 > hosts};
}

typedef struct {
    vote *votes;
    size_t count;
    millis lowest, highest;
    bool all_were_right;
} ballot;

/* A skew must last to be announced, since a step reaches the members one heartbeat at a time. */
static void watch_skew(planner *p, wall_clock *clock, cluster_event event) {
    p->timekeeping->largest_skew = MAX(p->timekeeping->largest_skew, llabs(event.skew));
    if (llabs(event.skew) <= TOLERATED_SKEW) {
        clock->skewed_since = 0;
        clock->was_right = true;
        clock->announced &= llabs(event.skew) > TOLERATED_SKEW / 2;
    } else if (!clock->skewed_since) {
        clock->skewed_since = p->now;
    } else if (!clock->announced &&
               p->now - clock->skewed_since > 2 * ring_heartbeat_interval(p->draft)) {
        clock->announced = true;
        event.type = EVENT_CLOCK_SKEW;
        event.reason =
            event.node || event.balancer
                ? "its time of day is wrong; deadlines follow the cluster's clock"
                : "the master's time of day is wrong; deadlines follow the cluster's clock";
        planner_announce(p, event);
    }
}

static void cast_vote(planner *p, ballot *all, const char *url, wall_clock *clock,
                      cluster_event subject) {
    all->all_were_right &= clock->known && clock->was_right;
    if (!clock->known)
        return;
    subject.skew = clock->offset - p->timekeeping->time_offset;
    all->votes[all->count++] = (vote){url_without_port(url), subject.skew};
    all->lowest = MIN(all->lowest, subject.skew);
    all->highest = MAX(all->highest, subject.skew);
    watch_skew(p, clock, subject);
}

static ballot hold_ballot(planner *p) {
    size_t most = 1 + p->nodes.table->count + p->balancers.table->count;
    ballot all = {xcalloc(most, sizeof(vote)), 0, INT64_MAX, INT64_MIN, .all_were_right = true};
    p->timekeeping->largest_skew = 0;
    cast_vote(p, &all, p->policy.url, &p->timekeeping->own_clock, (cluster_event){0});
    EACH_MEMBER (node, &p->nodes)
        if (!node->dead)
            cast_vote(p, &all, node->identity.url, clock_of(p, &p->nodes, node),
                      (cluster_event){.node = node->id});
    EACH_MEMBER (balancer, &p->balancers)
        if (!balancer->dead)
            cast_vote(p, &all, balancer->identity.url, clock_of(p, &p->balancers, balancer),
                      (cluster_event){.balancer = balancer->id});
    return all;
}

/* No member has the cluster's time, so any deadlines were set by the nodes' own clocks. Those of
 * the first release do not tell theirs. */
static void adopt_time_of_nodes(planner *p) {
    vote *votes = xcalloc(p->nodes.table->count, sizeof(vote));
    size_t count = 0;
    bool all_told = true;
    EACH_MEMBER (node, &p->nodes) {
        const wall_clock *clock = clock_of(p, &p->nodes, node);
        /* A silent one may have it, and deadlines that were set by it. */
        all_told &= !node->dead || node->exited || node->identity.protocol == PROTOCOL_FIRST;
        if (node->dead)
            continue;
        all_told &= clock->known;
        votes[count++] = (vote){url_without_port(node->identity.url),
                                clock->offset - p->timekeeping->time_offset};
    }
    p->timekeeping->knows_time = all_told && count > 0;
    if (p->timekeeping->knows_time)
        p->timekeeping->time_offset += median_over_hosts(votes, count).skew;
    free(votes);
}

static bool holds_no_items(const planner *p) {
    EACH_MEMBER (node, &p->nodes)
        if (!node->exited && (node->dead || !node_presence(p, node)->heard ||
                              node_presence(p, node)->beat.items > 0))
            return false;
    return true;
}

void timekeeping_review(planner *p) {
    millis elapsed = p->now - p->timekeeping->clock_tended_at;
    if (!p->timekeeping->own_clock.known || is_learning(p))
        return;
    if (!p->timekeeping->knows_time)
        adopt_time_of_nodes(p);
    bool is_empty = holds_no_items(p);
    if (!p->timekeeping->knows_time ||
        (!is_empty && elapsed < MAX(ring_heartbeat_interval(p->draft), SLEW_DIVISOR)))
        return;
    p->timekeeping->clock_tended_at = p->now;

    ballot all = hold_ballot(p);
    verdict found = median_over_hosts(all.votes, all.count);
    millis median = found.skew;
    bool all_stepped = all.count > 1 && all.all_were_right &&
                       all.highest - all.lowest <= TOLERATED_SKEW &&
                       (all.lowest > TOLERATED_SKEW || all.highest < -TOLERATED_SKEW);
    millis most = MIN(elapsed, p->policy.settings.failure_timeout + SLEW_DIVISOR) / SLEW_DIVISOR;
    if (all_stepped || (is_empty && found.is_agreed && llabs(median) > TOLERATED_SKEW))
        p->timekeeping->time_offset += median;
    else if (llabs(median) > MEASURING_ERROR)
        p->timekeeping->time_offset += MIN(MAX(median, -most), most);
    free(all.votes);
}
