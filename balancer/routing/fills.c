#include "balancer/routing/fills.h"

#include "common/base/alloc.h"
#include "common/base/random.h"
#include "common/protocol/reply.h"

#define BUCKETS 4096
/* With many groups each is asked about less often, so that all together cost the nodes little. */
#define SHORTEST_INTERVAL 3
#define PEEKS_PER_MILLISECOND 20
#define SWEEP_INTERVAL 50
/* Once somebody has an early token, readers of that version claim none for this long. */
#define EARLY_REST 20
#define MOST_RESTING_GROUPS 1024

struct fill_group {
    fills *all;
    LIST_ENTRY(fill_group) in_bucket, siblings;
    TAILQ_HEAD(, fill_read) reads;
    account account;
    session session;
    size_t counted;

    bool is_asking, has_answer;
    int64_t answer; /* a fill_status, or one of those below */
    uint64_t token; /* that it claims */
    millis claimed_duration;
    int64_t early_version; /* of the value that was last found near its end */
    millis rests_until;    /* it stays that long without any read */
    size_t key_size;
    char key[];
};

enum {
    NO_ANSWER = -1,
    NO_ROOM = -2,
};

struct fills {
    fills_owner owner;
    LIST_HEAD(group_list, fill_group) groups, buckets[BUCKETS];
    size_t group_count;
    bool is_ticking;
    millis swept_at;
    fill_counts counts;
};

static slice key_of(const fill_group *group) {
    return (slice){group->key, group->key_size};
}

/* Reads */

static void leave(fill_group *group, fill_read *read) {
    TAILQ_REMOVE(&group->reads, read, siblings);
    group->all->counts.waiting--;
    read->group = NULL;
}

static void wake(fill_group *group, fill_read *read, fill_phase phase) {
    leave(group, read);
    read->phase = phase;
    read->resume(read->context);
}

void fill_read_close(fill_read *read) {
    if (read->group)
        leave(read->group, read);
    buffer_free(&read->command);
}

void fill_read_submit(fill_read *read, session *s, operation *op) {
    slice command = buffer_slice(&read->command);
    operation_note_command(op, command_by_id(request_take_command(&(decoder){.rest = command}).id));
    buffer_append_slice(&op->commands.own, command);
    read->phase = FILL_READING;
    session_submit(s, op);
}

/* Groups */

/* The first whose client is surely there, of those that ask for a token of this length, if given.
 */
static fill_read *next_in_line(const fill_group *group, millis duration) {
    fill_read *each, *doubtful = NULL;
    TAILQ_FOREACH (each, &group->reads, siblings) {
        if (duration && each->duration != duration)
            continue;
        if (!each->is_doubtful(each->context))
            return each;
        doubtful = doubtful ? doubtful : each;
    }
    return doubtful;
}

static operation *prepare(fill_group *group, command_id id) {
    const command *what = command_by_id(id);
    operation *op = session_prepare(&group->session);
    operation_put_command(op, what, 0, (uint32_t)what->arity - 1);
    put_bytes(&op->commands.own, key_of(group));
    group->is_asking = true;
    return op;
}

static void claim_token(fill_group *group) {
    const fill_read *first = next_in_line(group, 0);
    operation *op = prepare(group, COMMAND_CLAIM_FILL);
    group->token = random_next(&group->all->owner.seed) | 1;
    group->claimed_duration = first->duration;
    command_put_number(&op->commands.own, group->token);
    command_put_number(&op->commands.own, (uint64_t)first->duration);
    command_put_number(&op->commands.own, first->has_value ? (uint64_t)first->early : 0);
    session_submit(&group->session, op);
}

static void close_group(fill_group *group) {
    LIST_REMOVE(group, in_bucket);
    LIST_REMOVE(group, siblings);
    group->all->group_count--;
    session_close(&group->session);
    account_close(&group->account);
    free(group);
}

static size_t take_answer(void *context, const operation *op, slice values, blob *source) {
    (void)source;
    fill_group *group = context;
    value answer = value_take(&(decoder){.rest = values});
    group->answer = op->fate != FATE_ANSWERED      ? NO_ANSWER
                    : answer.type == VALUE_INTEGER ? answer.integer
                                                   : NO_ROOM;
    group->has_answer = true;
    return 0;
}

/* A read that is woken submits its own operation, or is closed, and leaves the others alone. */
static void act_on_answer(void *context) {
    fill_group *group = context;
    if (!group->has_answer)
        return;
    group->has_answer = group->is_asking = false;
    fill_read *holder =
        group->answer == FILL_GRANTED ? next_in_line(group, group->claimed_duration) : NULL;
    if (holder) {
        holder->token = group->token;
        group->all->counts.granted++;
        wake(group, holder, FILL_READ_DUE);
    }
    for (fill_read *each = TAILQ_FIRST(&group->reads), *next; each; each = next) {
        next = TAILQ_NEXT(each, siblings);
        /* A token for a client that has gone would keep everyone waiting until it runs out. */
        each->takes_miss = group->answer == FILL_OPEN && each->is_doubtful(each->context);
        if (each->has_value || each->takes_miss || group->answer == FILL_PRESENT)
            wake(group, each, FILL_READ_DUE);
        else if (group->answer == NO_ROOM)
            wake(group, each, FILL_REFUSED);
    }
    if (group->answer != FILL_PRESENT && group->all->group_count <= MOST_RESTING_GROUPS)
        group->rests_until = router_now(group->all->owner.router) + EARLY_REST;
    if (group->answer == FILL_OPEN && !TAILQ_EMPTY(&group->reads))
        claim_token(group);
}

static void tick_soon(fills *all) {
    if (all->is_ticking || all->group_count == 0)
        return;
    all->is_ticking = true;
    all->owner.tick_after(all->owner.context,
                          MAX((millis)all->group_count / PEEKS_PER_MILLISECOND, SHORTEST_INTERVAL));
}

static fill_group *group_for(fills *all, slice key) {
    static const session_handlers handlers = {take_answer, act_on_answer};
    struct group_list *bucket =
        &all->buckets[key_order((key_hashing){.seed = (uintptr_t)all}, 0, key) % BUCKETS];
    fill_group *group;
    LIST_FOREACH (group, bucket, in_bucket)
        if (slice_equal(key_of(group), key))
            return group;
    group = xmalloc(sizeof *group + key.size);
    *group = (fill_group){all, .key_size = key.size};
    memcpy(group->key, key.data, key.size);
    TAILQ_INIT(&group->reads);
    LIST_INSERT_HEAD(bucket, group, in_bucket);
    LIST_INSERT_HEAD(&all->groups, group, siblings);
    all->group_count++;
    account_open(&group->account, all->owner.budget);
    session_open(&group->session, all->owner.router, &group->account, &handlers, group);
    session_count_requests(&group->session, &group->counted, sizeof *group + key.size);
    tick_soon(all);
    return group;
}

bool fill_read_take(fills *all, fill_read *read, operation_fate fate, slice values) {
    decoder reply = {.rest = values};
    value_type type = value_take(&reply).type;
    if (fate != FATE_ANSWERED || type == VALUE_ERROR || read->takes_miss)
        return true;
    read->has_value = type != VALUE_NIL;
    int64_t result = value_take(&reply).integer;
    int64_t version = value_take(&reply).integer, left = value_take(&reply).integer;
    bool is_refused = result == RESULT_FAILED || result == RESULT_BEYOND;
    bool is_near = read->has_value && !is_refused && left >= 0 && left < read->early;
    if (read->has_value && !is_near)
        read->token = 0; /* a write has voided it */
    if (read->token || (read->has_value && (!is_near || read->has_tried_early)))
        return true;
    fill_group *group = group_for(all, request_first_argument(buffer_slice(&read->command)).key);
    bool is_idle = !group->is_asking && TAILQ_EMPTY(&group->reads);
    bool rests =
        version == group->early_version && router_now(all->owner.router) < group->rests_until;
    if (read->has_value && (!is_idle || rests))
        return true;
    group->early_version = version;
    read->has_tried_early |= read->has_value;
    read->phase = FILL_WAITING;
    read->group = group;
    TAILQ_INSERT_TAIL(&group->reads, read, siblings);
    all->counts.waiting++;
    if (is_idle)
        claim_token(group);
    return false;
}

static void time_out_reads(fill_group *group, millis now) {
    for (fill_read *each = TAILQ_FIRST(&group->reads), *next; each; each = next) {
        next = TAILQ_NEXT(each, siblings);
        if (now >= each->deadline)
            wake(group, each, each->has_value ? FILL_READ_DUE : FILL_TIMED_OUT);
    }
}

void fills_tick(fills *all) {
    millis now = router_now(all->owner.router);
    bool sweeps = now - all->swept_at >= SWEEP_INTERVAL;
    all->swept_at = sweeps ? now : all->swept_at;
    for (fill_group *group = LIST_FIRST(&all->groups), *next; group; group = next) {
        next = LIST_NEXT(group, siblings);
        if (sweeps)
            time_out_reads(group, now);
        if (TAILQ_EMPTY(&group->reads) && now >= group->rests_until)
            close_group(group);
        else if (!TAILQ_EMPTY(&group->reads) && !group->is_asking)
            session_submit(&group->session, prepare(group, COMMAND_PEEK_FILL));
    }
    all->is_ticking = false;
    tick_soon(all);
}

fills *fills_new(fills_owner owner) {
    fills *all = xcalloc(1, sizeof *all);
    all->owner = owner;
    return all;
}

void fills_free(fills *all) {
    for (fill_group *group = LIST_FIRST(&all->groups), *next; group; group = next) {
        next = LIST_NEXT(group, siblings);
        close_group(group);
    }
    free(all);
}

fill_counts fills_count(const fills *all) {
    return all->counts;
}
