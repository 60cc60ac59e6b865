#include "common/net/watchdog.h"

void watchdog_set_patience(watchdog *w, millis patience) {
    w->patience = patience;
    if (patience == 0)
        w->waiting_since = 0;
    else if (w->timer)
        timer_stop(w->timer);
}

void watchdog_update(watchdog *w, bool is_waiting) {
    if (w->patience == 0 || !is_waiting) {
        w->waiting_since = 0;
        return;
    }
    if (!w->waiting_since)
        w->waiting_since = loop_now(w->loop);
    if (!w->timer)
        w->timer = timer_new(w->loop, w->look, w->context);
    if (!timer_running(w->timer))
        timer_start(w->timer, w->waiting_since + w->patience - loop_now(w->loop));
}

bool watchdog_has_expired(const watchdog *w) {
    return w->waiting_since && loop_now(w->loop) - w->waiting_since >= w->patience;
}

void watchdog_free(watchdog *w) {
    timer_free(w->timer);
}
