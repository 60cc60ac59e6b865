#include "common/base/task.h"

#include <stddef.h>

void task_queue_open(task_queue *queue) {
    *queue = (task_queue){.head = {.next = &queue->head, .previous = &queue->head}};
}

void task_defer(task_queue *queue, task *job) {
    if (job->next)
        return;
    job->next = &queue->head;
    job->previous = queue->head.previous;
    queue->head.previous->next = job;
    queue->head.previous = job;
}

void task_cancel(task *job) {
    if (!job->next)
        return;
    job->previous->next = job->next;
    job->next->previous = job->previous;
    job->next = job->previous = NULL;
}

void task_queue_run(task_queue *queue) {
    task_queue later;
    task_queue_open(&later);
    queue->turn++;
    while (!task_queue_is_empty(queue)) {
        task *job = queue->head.next;
        task_cancel(job);
        if (job->last_turn == queue->turn) {
            task_defer(&later, job);
        } else {
            job->last_turn = queue->turn;
            job->run(job->context);
        }
    }
    while (!task_queue_is_empty(&later)) {
        task *job = later.head.next;
        task_cancel(job);
        task_defer(queue, job);
    }
}
