/* Loads a dump. Each frame's records are sorted by virtual node, and sent in batches; the parts of
 * a large collection go one at a time. It holds about two megabytes, or one value. */
#pragma once

#include "master/dump/framing.h"
#include "master/dump/transfer.h"

typedef struct {
    /* Its owner reads these: */
    transfer transfer;
    uint64_t keys[KEY_OUTCOME_COUNT];

    bool is_alone; /* its owner sets this, if the cluster has served no client */

    dump_reader reader;
    buffer input;
    size_t checked; /* the records at its front, which are yet to be sent */
    bool has_all, is_hungry;
    transfer_state verdict; /* on the input, once that has ended or is bad */
    failure fault;
    buffer returned; /* records to send again */
    size_t bytes_out;

    size_t part_out;   /* the size of the first record, while that is a part that has been sent */
    uint64_t elements; /* of its key, so far */
    bool skips_parts;  /* of that key, which is not wanted */
} loader;

loader *loader_new(transfer_owner owner);
void loader_free(loader *l); /* takes NULL */

bool loader_wants_input(const loader *l);
void loader_feed(loader *l, slice bytes, bool is_last);
