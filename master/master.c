#include "master/master.h"

#include "master/admin/admin.h"
#include "master/admin/dump_requests.h"
#include "master/admin/node_poll.h"
#include "master/banner.h"
#include "master/base/machine.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>

typedef struct {
    admin parts;
    loop *loop;
    task stop;
    bool stopping, announced, record_lost;
    int status;
} master;

/* --- Stopping: save the data, end the children, then give up the store, then leave the loop --- */

static void ask_to_stop(void *context) {
    master *m = context;
    if (!m->stopping)
        loop_defer(m->loop, &m->stop);
    m->stopping = true;
}

static void refuse_to_run(void *context, const failure *why) {
    master *m = context;
    m->status = program_refuse(m->parts.config->program, EXIT_FAILURE, "%s", why->text);
    ask_to_stop(m);
}

/* A cluster that failed to start is not worth keeping. */
static bool keeps_children(const master *m) {
    return m->parts.config->keep_children && m->status == EXIT_SUCCESS;
}

static void close_store(void *context) {
    master *m = context;
    m->parts.store->methods->close(m->parts.store, m->parts.leader && !keeps_children(m));
}

static void end_cluster(void *context) {
    master *m = context;
    event_log_end_streams(m->parts.event_log);
    if (m->parts.leader)
        leader_stop(m->parts.leader, keeps_children(m), close_store, m);
    else
        close_store(m);
}

static void stop(void *context) {
    master *m = context;
    dump_requests_end(&m->parts);
    if (m->parts.leader && !keeps_children(m))
        leader_save_data(m->parts.leader, end_cluster, m);
    else
        end_cluster(m);
}

static void on_closed(void *context) {
    const master *m = context;
    loop_stop(m->loop);
}

/* --- Leading --- */

static void on_ready(void *context, const ring *ring) {
    master *m = context;
    if (!m->announced)
        banner_print(m->parts.config, ring);
    m->announced = true;
}

static void on_elected(void *context, slice stored) {
    master *m = context;
    if (m->stopping)
        return;
    leader_options options = {
        .loop = m->loop,
        .config = m->parts.config,
        .store = m->parts.store,
        .event_log = m->parts.event_log,
        .ready = on_ready,
        .failed = refuse_to_run,
        .context = m,
    };
    failure why;
    m->parts.leader = leader_new(&options, stored, &why);
    if (!m->parts.leader)
        refuse_to_run(m, &why);
}

static void on_deposed(void *context) {
    master *m = context;
    /* A leader that is stopping decides nothing more, but has its children to wait for. */
    if (m->stopping)
        return;
    dump_requests_end(&m->parts);
    leader_free(m->parts.leader);
    m->parts.leader = NULL;
    event_log_end_streams(m->parts.event_log);
}

static void on_saved(void *context, const failure *why) {
    master *m = context;
    m->record_lost &= why != NULL;
    leader_saved(m->parts.leader, why);
}

static void on_lost(void *context) {
    master *m = context;
    if (m->stopping)
        return;
    if (!m->record_lost)
        log_warn("%s or its lock was removed or replaced; writing it anew", m->parts.store->name);
    m->record_lost = true;
    provisioner_record_lost(leader_provisioner(m->parts.leader));
}

/* A master that has been deposed is still its children's parent. */
static void reap_children(void *context) {
    const master *m = context;
    int wait_status;
    for (pid_t pid; (pid = waitpid(-1, &wait_status, WNOHANG)) > 0;)
        if (m->parts.leader)
            provisioner_reaped(leader_provisioner(m->parts.leader), (uint32_t)pid, wait_status);
}

/* --- Starting --- */

static void handle_signals(master *m) {
    loop_on_signal(m->loop, SIGCHLD, reap_children, m);
    loop_on_signal(m->loop, SIGINT, ask_to_stop, m);
    loop_on_signal(m->loop, SIGTERM, ask_to_stop, m);
    /* The children have sessions of their own, so a closed terminal would not reach them. */
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
        loop_on_signal(m->loop, SIGHUP, ask_to_stop, m);
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
}

/* Better now than when this master is elected, or a node is urgently needed. */
static bool find_programs(const config *c, failure *why) {
    char path[PATH_MAX];
    return (c->spawn != SPAWN_LOCAL || machine_find_program("childnode", path, why)) &&
           (c->balancers == 0 || machine_find_program("balancer", path, why));
}

static bool open_server(master *m, config *c, failure *why) {
    http_server_options options = {
        .listen = c->listen,
        .access = config_access(c),
        .routes = admin_routes,
        .route_count = admin_route_count,
        .context = &m->parts,
        .drained = dump_request_drained,
        .closed = dump_request_closed,
    };
    failure cause;
    m->parts.server = http_server_new(m->loop, &options, &cause);
    if (!m->parts.server)
        return fail(why, "%s (try --listen)", cause.text);
    c->listen = *http_server_address(m->parts.server);
    c->listen_number = address_to_number(&c->listen);
    return address_advertised(&c->listen, c->advertise, c->etcd, &c->advertised, why);
}

static bool open_store(master *m, const config *c, failure *why) {
    state_owner owner = {on_elected, on_deposed, on_saved, on_lost, on_closed, m};
    m->parts.store = c->etcd ? etcd_store_new(m->loop, c->etcd, &c->etcd_tls, c->cluster_name,
                                              &c->advertised, owner)
                             : file_store_new(m->loop, c->state_dir, c->listen.port, owner, why);
    return m->parts.store != NULL;
}

static void release(master *m) {
    if (m->parts.store)
        m->parts.store->methods->free(m->parts.store);
    dump_requests_end(&m->parts);
    leader_free(m->parts.leader);
    node_poller_free(m->parts.node_poller);
    event_log_free(m->parts.event_log);
    http_server_free(m->parts.server);
    task_cancel(&m->stop);
}

int master_run(config *c) {
    master m = {.parts.config = c, .loop = c->program->loop, .stop = {.run = stop, .context = &m}};
    m.parts.event_log = event_log_new(m.loop, c->webhook);
    m.parts.node_poller = node_poller_new(m.loop, c->program->secret);
    handle_signals(&m);

    failure why;
    if (find_programs(c, &why) && open_server(&m, c, &why) && open_store(&m, c, &why)) {
        m.parts.store->methods->start(m.parts.store);
        if (!m.stopping)
            log_info("listening on %s", address_url(&c->listen).text);
        loop_run(m.loop);
    } else {
        refuse_to_run(&m, &why);
    }
    release(&m);
    return m.status;
}
