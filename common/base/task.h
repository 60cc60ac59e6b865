/* Work that is put off until the end of a turn. It costs no malloc and no system call: the owner
 * embeds the task, as (task){.run = f, .context = c}, and cancels it before freeing it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct task {
    void (*run)(void *context);
    void *context;
    struct task *next, *previous; /* the queue's; NULL unless it is due */
    uint64_t last_turn;
} task;

/* It must not move once it has been opened. */
typedef struct {
    task head; /* of a circular list */
    uint64_t turn;
} task_queue;

void task_queue_open(task_queue *queue);

static inline bool task_queue_is_empty(const task_queue *queue) {
    return queue->head.next == &queue->head;
}

/* Runs what is due, and what that makes due. A task runs at most once a call: one that defers
 * itself waits for the next, which suits long jobs cut in slices. */
void task_queue_run(task_queue *queue);

/* Does nothing if the task is already due. */
void task_defer(task_queue *queue, task *job);
void task_cancel(task *job);
