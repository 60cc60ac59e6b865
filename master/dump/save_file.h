/* --save-file: loading it at the start, and saving it at the end. The rule is that the cluster
 * takes no write while the file exists, so the file is never older than anything acknowledged. The
 * ring's gate, which is stored before each step, tells a master that resumes where it stands:
 *
 *     start  LOADING -> load -> READS_ONLY -> set the file aside -> OPEN
 *     stop   OPEN -> READS_ONLY -> write the file -> LOADING -> end the processes
 *
 * The last gate is for a stop that is cut short when some nodes have ended: the next master loads
 * what they held. */
#pragma once

#include "master/dump/transfer.h"
#include "master/events/event_log.h"

typedef struct save_file save_file;

typedef struct {
    loop *loop;
    planner *planner;
    event_log *event_log;
    const char *path, *secret;

    loop_callback *wake; /* the planner has a new draft */
    /* The load cannot succeed, or the save has not. */
    void (*failed)(void *context, const failure *why);
    void *context;
} save_file_options;

/* Before the planner's first draft is taken. NULL if nothing could be saved there. */
save_file *save_file_new(const save_file_options *options, bool is_resumed, failure *why);
void save_file_free(save_file *file); /* takes NULL */

/* After each step of the leader. */
void save_file_tend(save_file *file, bool is_settled);
/* For each of the planner's events. */
void save_file_note_event(save_file *file, const cluster_event *event);

/* Saves, unless the file has yet to be loaded. Then calls `done`, also after `failed`. */
void save_file_save(save_file *file, loop_callback *done, void *context);
