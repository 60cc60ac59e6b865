/* The leader's hands: it spawns, adopts, replaces and ends processes, and tells the planner what it
 * can supply and what has exited. */
#pragma once

#include "master/provision/spawner.h"

typedef struct provisioner provisioner;

typedef struct {
    loop_callback *wake; /* there is news for the planner */
    /* A process could not be started. It is `fatal` if a fresh cluster cannot come up as asked. */
    void (*failed)(void *context, const failure *why, bool fatal);
    void *context;
} provisioner_owner;

typedef struct {
    loop *loop;
    const config *config;
    planner *planner;
    const buffer *other_masters; /* ",URL" for each */
    bool shared;                 /* stored processes may be running on other machines */
    provisioner_owner owner;
} provisioner_options;

/* Whether nothing that `stored` names can still be running, as after a reboot. */
bool provisioner_all_gone(loop *loop, const record *stored, bool shared);

/* Adopts the processes of `stored`. If that is NULL it prepares a fresh cluster, which can fail. */
provisioner *provisioner_new(const provisioner_options *options, const record *stored,
                             failure *why);
/* Leaves the processes running. */
void provisioner_free(provisioner *p);

/* Call the first before each plan, and the second after it, with the newest ring. */
void provisioner_report(provisioner *p);
void provisioner_tend(provisioner *p, const ring *ring);

/* What was spawned starts running only once a description that includes it has been stored. */
bool provisioner_changed(const provisioner *p);
void provisioner_describe(provisioner *p, record *state);
void provisioner_recorded(provisioner *p);
/* The stored description is gone, so provisioner_changed() holds until the next one. */
void provisioner_record_lost(provisioner *p);

/* What waitpid() reported. */
void provisioner_reaped(provisioner *p, uint32_t pid, int wait_status);

bool provisioner_add_balancer(provisioner *p, failure *why);
void provisioner_release_balancer(provisioner *p, uint64_t ticket);

/* No process is on its way in, and no balancer on its way out. */
bool provisioner_settled(const provisioner *p);

/* Ends every process on this machine. Go on calling provisioner_reaped() and provisioner_report()
 * until provisioner_idle(). */
void provisioner_end_all(provisioner *p);
bool provisioner_idle(const provisioner *p);
