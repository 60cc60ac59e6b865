/* A virtual node's writes run in the order in which they were held, or small ones could starve a
 * large one. The two halves of a merge take turns, and a turn is one round of the queues. */
#pragma once

#include "childnode/replication/replica.h"

typedef struct {
    uint32_t position;
    size_t growth;
} held_write;

void write_order_open(node *node);
void write_order_close(node *node);
/* Every copy is attached while the node holds it. Attaching it again does nothing. */
void write_order_attach(replica *replica);
void write_order_detach(replica *replica);

/* In a round, the held writes are tried again, in order. */
void write_order_begin_round(node *node);
void write_order_end_round(node *node);

/* Whether another write should go before a further one of this copy's. */
bool write_order_blocks(const node *node, const replica *replica);
void write_order_hold(replica *replica, held_write write);
void write_order_note_write(const node *node, replica *replica);

/* The first that cannot run yet; NULL if there is none. */
const held_write *write_order_first_held(const replica *replica);
/* The most that any of those would add. */
size_t write_order_largest_growth(const node *node);
