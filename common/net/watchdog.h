/* Times a wait on a peer, of which progress starts the count afresh. Progress is frequent, so it
 * only notes the time, and leaves the timer alone. */
#pragma once

#include "common/net/loop.h"

typedef struct {
    loop *loop;
    loop_callback *look; /* called when the wait may have expired */
    void *context;

    millis patience;      /* 0 is for ever */
    millis waiting_since; /* the last progress; 0 while not waiting */
    timer *timer;         /* made at the first wait, which most connections never have */
} watchdog;

void watchdog_set_patience(watchdog *w, millis patience);
/* Call it after anything has happened, and after `look`. */
void watchdog_update(watchdog *w, bool is_waiting);
bool watchdog_has_expired(const watchdog *w);
void watchdog_free(watchdog *w);

static inline void watchdog_note_progress(watchdog *w) {
    if (w->waiting_since)
        w->waiting_since = loop_now(w->loop);
}
