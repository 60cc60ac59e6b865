/* The RESP door, which looks like one stand-alone Redis server. A command's way:
 *
 *     client.c -> parser.c -> dispatch.c -+-> one operation ------------+-> session -> writer.c
 *                                         +-> batch.c, for several -----+
 *                                         +-> local.h, for no node -----+
 */
#pragma once

#include "balancer/balancer.h"
#include "balancer/resp/parser.h"

typedef struct resp_door {
    balancer *balancer;
    listener *listener; /* NULL once it is draining */
    address bound;
    LIST_HEAD(, resp_client) clients;
    uint64_t accepted, commands;

    /* For the command in hand, whoever's it is: */
    resp_words words;
    blob *source; /* that its words lie in, if it is large */
    rope scratch;

    task drained; /* has something to run once it is draining */
} resp_door;

resp_door *resp_door_new(balancer *b, failure *why);
void resp_door_free(resp_door *door); /* takes NULL */

/* Stops listening, and closes each connection once the commands that it has begun are answered.
 * Calls `done`, from the loop, when none is left. */
void resp_door_drain(resp_door *door, loop_callback *done, void *context);

/* For a client, as it goes. */
void resp_door_forget(resp_door *door, struct resp_client *client);
