#include "master/dump/save_file.h"

#include "common/base/alloc.h"
#include "master/dump/dumper.h"
#include "master/dump/file_jobs.h"
#include "master/dump/loader.h"

#include <inttypes.h>

enum {
    PROGRESS_INTERVAL = 1000,
    SET_ASIDE_RETRY = 1000,
    GATE_PATIENCE = 10000, /* for the state store, at a stop */
};

typedef enum {
    IDLE,
    BEFORE_LOADING, /* until the cluster has settled */
    LOADING,
    BEFORE_SETTING_ASIDE, /* this and the other two below wait until their gate is stored */
    SETTING_ASIDE,
    BEFORE_SAVING,
    SAVING,
    BEFORE_ENDING,
} phase;

struct save_file {
    save_file_options options;
    phase phase;
    millis since, told_at;

    loader *loader;
    dumper *dumper;
    background_call *job;
    uint64_t offset;

    task stopped;
};

static millis now(const save_file *f) {
    return loop_now(f->options.loop);
}

static void enter(save_file *f, phase next) {
    background_cancel(f->job);
    loader_free(f->loader);
    dumper_free(f->dumper);
    f->job = NULL;
    f->loader = NULL;
    f->dumper = NULL;
    f->offset = 0;
    f->phase = next;
    f->since = f->told_at = now(f);
}

static void set_gate(save_file *f, ring_gate gate) {
    planner_set_gate(f->options.planner, gate);
    f->options.wake(f->options.context);
}

static void finish_stop(save_file *f) {
    enter(f, IDLE);
    loop_defer(f->options.loop, &f->stopped);
}

static void give_up(save_file *f, const failure *cause) {
    failure why;
    if (f->phase >= BEFORE_SAVING) {
        fail(&why, "the data was not saved: %s", cause->text);
        save_file_discard_new(f->options.path);
        finish_stop(f);
    } else {
        fail(&why, "cannot load %s: %s (it is left as it is; move it away to start empty)",
             f->options.path, cause->text);
        enter(f, IDLE);
    }
    f->options.failed(f->options.context, &why);
}

static bool is_progress_due(save_file *f) {
    bool is_due = now(f) - f->told_at >= PROGRESS_INTERVAL;
    f->told_at = is_due ? now(f) : f->told_at;
    return is_due;
}

static void announce(const save_file *f, unsigned type, const transfer *over, uint64_t keys) {
    event_log_add(f->options.event_log,
                  &(cluster_event){type, .items = keys, .bytes = over->bytes,
                                   .duration = now(f) - over->began, .reason = f->options.path});
}

static void start_job(save_file *f, file_job_kind kind, buffer *bytes, background_callback *done) {
    failure why;
    f->job =
        file_job_start(f->options.loop, kind, f->options.path, f->offset, bytes, done, f, &why);
    if (!f->job)
        give_up(f, &why);
}

static transfer_owner owner_with(save_file *f, loop_callback *changed) {
    return (transfer_owner){f->options.loop, f->options.planner, f->options.secret, changed, f};
}

/* Loading */

static void on_read(void *context, void *data) {
    save_file *f = context;
    const file_job *job = data;
    f->job = NULL;
    if (job->failed) {
        give_up(f, &job->why);
        return;
    }
    f->offset += buffer_size(&job->bytes);
    if (is_progress_due(f))
        log_info("loading: %" PRIu64 " %%, %" PRIu64 " keys",
                 f->offset * 100 / MAX(job->file_size, 1), f->loader->keys[KEY_LOADED]);
    loader_feed(f->loader, buffer_slice(&job->bytes), buffer_size(&job->bytes) == 0);
}

static void on_loader_changed(void *context) {
    save_file *f = context;
    const loader *l = f->loader;
    if (l->transfer.state == TRANSFER_DONE) {
        /* No client has written, so whatever it skipped was loaded by an earlier try. */
        announce(f, EVENT_LOADED, &l->transfer, l->keys[KEY_LOADED] + l->keys[KEY_SKIPPED]);
        enter(f, BEFORE_SETTING_ASIDE);
        set_gate(f, GATE_READS_ONLY);
    } else if (l->transfer.state != TRANSFER_RUNNING) {
        failure why = l->transfer.why;
        give_up(f, &why);
    } else if (!f->job && loader_wants_input(l)) {
        start_job(f, FILE_READ, NULL, on_read);
    }
}

static void begin_loading(save_file *f) {
    log_info("loading %s; clients wait until that is done", f->options.path);
    enter(f, LOADING);
    f->loader = loader_new(owner_with(f, on_loader_changed));
    f->loader->is_alone = true;
    on_loader_changed(f);
}

/* Under --write-ack primary, a failover too can lose what was loaded. */
void save_file_note_event(save_file *f, const cluster_event *event) {
    bool is_loss = event->type == EVENT_DATA_LOST;
    if (f->phase == LOADING && (is_loss || event->type == EVENT_FAILOVER))
        enter(f, BEFORE_LOADING);
    else if (f->phase == SAVING && is_loss && f->dumper->transfer.state == TRANSFER_RUNNING)
        dumper_note_loss(f->dumper);
}

static void on_set_aside(void *context, void *data) {
    save_file *f = context;
    const file_job *job = data;
    f->job = NULL;
    if (job->failed) {
        log_warn_seldom(job->why.text, "no write is taken until --save-file is set aside: %s",
                        job->why.text);
        return;
    }
    enter(f, IDLE);
    set_gate(f, GATE_OPEN);
}

static void set_aside(save_file *f) {
    enter(f, SETTING_ASIDE);
    failure why;
    f->job = file_job_start(f->options.loop, FILE_SET_ASIDE, f->options.path, 0, NULL, on_set_aside,
                            f, &why);
}

/* Saving */

static loop_callback on_dumper_changed;

static void on_written(void *context, void *data) {
    save_file *f = context;
    const file_job *job = data;
    f->job = NULL;
    f->offset += buffer_size(&job->bytes);
    if (job->failed) {
        give_up(f, &job->why);
    } else if (job->kind == FILE_COMMIT) {
        announce(f, EVENT_SAVED, &f->dumper->transfer, f->dumper->keys);
        enter(f, BEFORE_ENDING);
        set_gate(f, GATE_LOADING);
    } else {
        on_dumper_changed(f);
    }
}

static void on_dumper_changed(void *context) {
    save_file *f = context;
    dumper *d = f->dumper;
    bool is_done = d->transfer.state == TRANSFER_DONE;
    if (f->job)
        return;
    if (!is_done && d->transfer.state != TRANSFER_RUNNING) {
        failure why = d->transfer.why;
        give_up(f, &why);
        return;
    }
    if (is_progress_due(f) && !d->has_passed_all)
        log_info("saving: %" PRIu64 " %%, %" PRIu64 " keys", d->cursor * 100 / CURSOR_MAX, d->keys);
    if (is_done || buffer_size(&d->output) >= MIB / 2)
        start_job(f, is_done ? FILE_COMMIT : FILE_WRITE, &d->output, on_written);
    if (f->dumper)
        dumper_continue(f->dumper);
}

void save_file_save(save_file *f, loop_callback *done, void *context) {
    f->stopped = (task){.run = done, .context = context};
    const ring *ring = planner_ring(f->options.planner);
    if (f->phase == BEFORE_LOADING || f->phase == LOADING) {
        log_info("%s is left as it is, since it has not been loaded", f->options.path);
        finish_stop(f);
        return;
    }
    if (!ring || ring->vnode_count == 0) {
        finish_stop(f);
        return;
    }
    enter(f, BEFORE_SAVING);
    failure cause, why;
    if (!ring_speaks(ring, PROTOCOL_DUMPS, &cause)) {
        fail(&why, "--save-file is %s", cause.text);
        give_up(f, &why);
        return;
    }
    log_info("saving to %s; writes wait until the end", f->options.path);
    set_gate(f, GATE_READS_ONLY);
}

/* The steps between */

void save_file_tend(save_file *f, bool is_settled) {
    const ring *ring = planner_ring(f->options.planner);
    bool has_gate = planner_gate_is_published(f->options.planner);
    bool is_overdue = now(f) - f->since >= GATE_PATIENCE;
    if (f->phase == BEFORE_LOADING && is_settled && ring && ring->vnode_count > 0) {
        begin_loading(f);
    } else if ((f->phase == BEFORE_SETTING_ASIDE && has_gate) ||
               (f->phase == SETTING_ASIDE && !f->job && now(f) - f->since >= SET_ASIDE_RETRY)) {
        set_aside(f);
    } else if (f->phase == BEFORE_SAVING && has_gate) {
        enter(f, SAVING);
        f->dumper = dumper_new(owner_with(f, on_dumper_changed));
    } else if (f->phase == BEFORE_SAVING && is_overdue) {
        give_up(f, &(failure){"writes cannot be stopped, since the state cannot be stored"});
    } else if (f->phase == BEFORE_ENDING && (has_gate || is_overdue)) {
        finish_stop(f);
    }
}

static phase first_phase(const save_file_options *options, bool is_resumed, bool exists,
                         bool was_cut_short) {
    ring *stored = is_resumed ? planner_ring(options->planner) : NULL;
    if (stored ? stored->gate == GATE_LOADING : exists) {
        planner_set_gate(options->planner, GATE_LOADING);
        return BEFORE_LOADING;
    }
    if (!stored)
        log_write(was_cut_short ? LOG_LEVEL_WARN : LOG_LEVEL_INFO,
                  "there is no %s%s, so the cluster starts empty", options->path,
                  was_cut_short ? " (the last save was cut short)" : "");
    if (!stored || (stored->gate == GATE_OPEN && !exists))
        return IDLE;
    if (exists)
        log_warn("the cluster is still running, so %s is set aside and not loaded", options->path);
    if (stored->protocol < PROTOCOL_DUMPS)
        return SETTING_ASIDE;
    planner_set_gate(options->planner, GATE_READS_ONLY);
    return BEFORE_SETTING_ASIDE;
}

save_file *save_file_new(const save_file_options *options, bool is_resumed, failure *why) {
    bool exists, was_cut_short;
    if (!save_file_check(options->path, &exists, &was_cut_short, why))
        return NULL;
    save_file *f = xcalloc(1, sizeof *f);
    f->options = *options;
    enter(f, first_phase(options, is_resumed, exists, was_cut_short));
    return f;
}

void save_file_free(save_file *f) {
    if (!f)
        return;
    enter(f, IDLE);
    task_cancel(&f->stopped);
    free(f);
}
