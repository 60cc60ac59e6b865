/* When a request runs. Nearly all run as they arrive. A client gets a queue once one of its
 * requests cannot run, or its work has been heavy, or this turn of the loop has done enough. Its
 * later requests wait there, so they keep their order.
 *
 * Each turn ends with a round of the queues, which gives each client a slice. So heavy clients
 * share what is left of the node with each other, and the rest never wait behind them. */
#pragma once

#include "childnode/base/channel.h"

void scheduler_open(node *node);
/* Once every channel is forgotten. */
void scheduler_close(node *node);

/* Takes a FRAME_REQUEST, a FRAME_RESUME and a FRAME_ECHO. */
void scheduler_receive(node *node, channel *channel, const frame *frame);
void scheduler_resume(node *node, const channel *channel, uint32_t client);
void scheduler_take_echo(node *node, const channel *channel, uint32_t client);
void scheduler_forget_channel(node *node, const channel *channel);

/* Something has changed that a held request may wait for. */
void scheduler_wake(node *node);
/* Some output has gone. */
void scheduler_note_drained(node *node);
void scheduler_tick(node *node);

bool scheduler_has_round_due(const node *node);
/* Gives each waiting client a slice, as far as this turn of the loop allows. */
void scheduler_run_round(node *node);

size_t scheduler_count_queued(const node *node);
size_t scheduler_count_heavy(const node *node);
