/* One term of leadership. It turns the planner's decisions into deeds, in steps:
 *
 *     planner_plan -> provisioner_tend -> the store saves -> planner_published -> pusher_push
 *
 * A step runs at the end of any turn of the loop that brought news, and on a tick. Nobody sees a
 * ring, and no spawned process runs, before it is stored. */
#pragma once

#include "common/program/metrics.h"
#include "master/events/event_log.h"
#include "master/leader/pusher.h"
#include "master/provision/provisioner.h"
#include "master/state/state_store.h"

typedef struct leader leader;

typedef struct {
    loop *loop;
    const config *config;
    state_store *store;
    event_log *event_log;

    /* The cluster serves, for the first time in this term. */
    void (*ready)(void *context, const ring *ring);
    /* A fresh cluster cannot come up, or --save-file cannot be loaded or saved. No further step
     * runs. */
    void (*failed)(void *context, const failure *why);
    void *context;
} leader_options;

/* Resumes from `stored`, or starts a fresh cluster if its `data` is NULL or its processes are all
 * gone. NULL if the record is unreadable, or the fresh cluster's ports are taken. */
leader *leader_new(const leader_options *options, slice stored, failure *why);
/* Leaves the spawned processes running. Takes NULL. */
void leader_free(leader *leader);

/* The store's verdict on the last save. */
void leader_saved(leader *leader, const failure *why);

/* Writes --save-file, if there is one, while it goes on leading. Then calls `done`. */
void leader_save_data(leader *leader, loop_callback *done, void *context);
/* Ends the steps and, unless `keep_children`, the spawned processes. Then calls `done`. */
void leader_stop(leader *leader, bool keep_children, loop_callback *done, void *context);

/* Whether it may answer for the cluster: a ring is published, and by this machine's clock no other
 * master can have been elected. */
bool leader_in_office(const leader *leader);
bool leader_ready(const leader *leader);
bool leader_settled(const leader *leader);

/* Takes over the heartbeat's arrays, and appends the answer unless `out` is NULL. False if the
 * sender is too old for the cluster. */
bool leader_hear(leader *leader, heartbeat *beat, buffer *out, failure *why);

/* For operators' questions and requests. */
planner *leader_planner(const leader *leader);
provisioner *leader_provisioner(const leader *leader);
/* Answers an accepted admin request, once a successor would find it stored, or the
 * store has failed. */
void leader_confirm_request(leader *leader, http_ticket ticket);

/* Of this term. */
typedef struct {
    uint64_t heartbeats, save_failures;
    histogram plan_time, save_time;
    push_counts ring;
} leader_counts;

leader_counts leader_count(const leader *leader);
