#include "childnode/server/server.h"

#include "common/base/alloc.h"

/* A burst is over after this long without a request. Spare buffers have been freed by then. */
#define QUIET_TIME 1200

node *server_enter(server *self) {
    loop_defer(self->loop, &self->work);
    /* Once for all the frames of a turn. */
    int64_t turn = loop_steady_micros(self->loop);
    if (turn != self->timed_at)
        node_set_time(self->node, master_client_time(self->master));
    self->timed_at = turn;
    busy_meter_note_running(turn);
    return self->node;
}

static void work(void *context) {
    server *self = context;
    millis now = loop_now(self->loop);
    node_set_time(self->node, master_client_time(self->master));
    millis delay = node_work(self->node);
    if (node_has_news(self->node))
        master_client_hurry(self->master);
    if (delay <= 0) {
        loop_defer(self->loop, &self->work);
    } else if (!timer_running(self->work_timer) || now + delay < self->work_at) {
        self->work_at = now + delay;
        timer_start(self->work_timer, delay);
    }
}

static void on_work_timer(void *context) {
    server_enter(context);
}

static void trim_after_burst(server *self, uint64_t requests) {
    millis now = loop_now(self->loop);
    if (requests != self->quiet.requests) {
        self->quiet.requests = requests;
        self->quiet.trim_at = now + QUIET_TIME;
    } else if (self->quiet.trim_at && now >= self->quiet.trim_at) {
        self->quiet.trim_at = 0;
        alloc_trim();
    }
}

void server_describe(server *self, heartbeat *beat) {
    node_describe(server_enter(self), beat);
    trim_after_burst(self, beat->activity.requests);
    beat->busy_percent = busy_meter_read(&self->busy, loop_steady_micros(self->loop));
    beat->standby = self->config->standby;
    beat->leaving = self->leaving;
}

void server_start_work(server *self) {
    busy_meter_start(&self->busy, loop_steady_micros(self->loop));
    self->work = (task){.run = work, .context = self};
    self->work_timer = timer_new(self->loop, on_work_timer, self);
}

void server_stop_work(server *self) {
    task_cancel(&self->work);
    timer_free(self->work_timer);
}
