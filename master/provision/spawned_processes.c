#include "master/provision/spawned_processes.h"

#include "common/base/alloc.h"

#include <event2/event.h>
#include <signal.h>
#include <unistd.h>

#define GRACE_PERIOD 2000

struct children {
    loop *loop;
    child_exit_callback *exited;
    void *context;
    child *first;
    bool changed;
};

children *children_new(loop *loop, child_exit_callback *exited, void *context) {
    children *family = xmalloc(sizeof *family);
    *family = (children){.loop = loop, .exited = exited, .context = context};
    return family;
}

static void unlink_child(child *c) {
    child **link = &c->family->first;
    while (*link != c)
        link = &(*link)->next;
    *link = c->next;
    c->family->changed = true;
}

static void free_child(child *c) {
    if (c->gate >= 0)
        close(c->gate);
    if (c->watch) {
        int descriptor = event_get_fd(c->watch);
        event_free(c->watch);
        close(descriptor);
    }
    timer_free(c->last_resort);
    free(c);
}

void children_free(children *family) {
    for (child *c = family->first, *next; c; c = next) {
        next = c->next;
        free_child(c);
    }
    free(family);
}

static void report_exit(child *c, int wait_status) {
    unlink_child(c);
    c->family->exited(c->family->context, c, wait_status);
    free_child(c);
}

static void kill_child(void *context) {
    const child *c = context;
    process_signal(&c->record.process, SIGKILL);
}

static child *add_child(children *family, const child_record *what, int gate) {
    child *c = xmalloc(sizeof *c);
    *c = (child){.record = *what, .family = family, .next = family->first, .gate = gate};
    c->born = c->last_listed = loop_now(family->loop);
    c->last_resort = timer_new(family->loop, kill_child, c);
    family->first = c;
    return c;
}

bool children_spawn(children *family, const launch *what, failure *why) {
    child_record spawned = {.kind = what->kind, .ticket = what->ticket};
    int gate;
    if (!process_fork(what->arguments.words, what->environment.words, &spawned.process, &gate, why))
        return false;
    add_child(family, &spawned, gate);
    family->changed = true;
    return true;
}

static void watch_fired(evutil_socket_t descriptor, short what, void *context) {
    (void)descriptor;
    (void)what;
    report_exit(context, EXIT_UNKNOWN);
}

/* The check comes after the descriptor is open, so that it cannot be a later process's. */
static void watch(child *c) {
    int descriptor = process_watch(&c->record.process);
    if (descriptor < 0)
        return;
    if (process_check(&c->record.process) != PROCESS_RUNNING) {
        close(descriptor);
        return;
    }
    c->watch = event_new(loop_events(c->family->loop), descriptor, EV_READ, watch_fired, c);
    event_add(c->watch, NULL);
}

child *children_adopt(children *family, const child_record *stored, bool elsewhere) {
    child *c = add_child(family, stored, -1);
    c->elsewhere = elsewhere;
    if (!elsewhere)
        watch(c);
    c->polled = !elsewhere && !c->watch;
    return c;
}

child *children_first(const children *family) {
    return family->first;
}

child *children_find(const children *family, uint64_t ticket) {
    child *c = family->first;
    while (c && c->record.ticket != ticket)
        c = c->next;
    return c;
}

bool children_changed(const children *family) {
    return family->changed;
}

void children_describe(children *family, record *state) {
    size_t count = 0;
    for (const child *c = family->first; c; c = c->next)
        count++;
    state->children = xcalloc(count, sizeof *state->children);
    for (child *c = family->first; c; c = c->next) {
        state->children[state->child_count++] = c->record;
        c->described = true;
    }
    family->changed = false;
}

void children_recorded(children *family) {
    for (child *c = family->first; c; c = c->next) {
        if (c->gate >= 0 && c->described) {
            process_open_gate(c->gate);
            c->gate = -1;
        }
    }
}

void children_reaped(children *family, uint32_t pid, int wait_status) {
    child *c = family->first;
    while (c && (c->elsewhere || c->record.process.pid != pid))
        c = c->next;
    if (c)
        report_exit(c, wait_status);
}

void children_poll(children *family) {
    for (child *c = family->first, *next; c; c = next) {
        next = c->next;
        if (c->polled && process_check(&c->record.process) == PROCESS_GONE)
            report_exit(c, EXIT_UNKNOWN);
    }
}

void child_end(child *c) {
    if (c->elsewhere) {
        unlink_child(c);
        free_child(c);
    } else if (!c->ending) {
        c->ending = true;
        /* Not SIGTERM, at which a node would first try to hand its data over. */
        process_signal(&c->record.process, SIGINT);
        process_signal(&c->record.process, SIGCONT);
        timer_start(c->last_resort, GRACE_PERIOD);
    }
}
