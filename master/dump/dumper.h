/* Makes a dump, by going round the ring with a cursor as SCAN does. It runs at most about a
 * megabyte, or one value, ahead of its owner. */
#pragma once

#include "master/dump/framing.h"
#include "master/dump/transfer.h"

typedef struct {
    /* Its owner reads these, and consumes the output: */
    transfer transfer;
    buffer output;
    uint64_t keys, cursor;

    dump_writer writer;
    bool has_passed_all;
    buffer left_out;        /* the large keys of the last step; the first is in hand */
    uint64_t version, rank; /* that its node holds of that, and where its next part begins */
} dumper;

dumper *dumper_new(transfer_owner owner);
void dumper_free(dumper *d); /* takes NULL */

/* Some virtual node has restarted empty, so it fails rather than end as if it were whole. */
void dumper_note_loss(dumper *d);
/* Output has been consumed. */
void dumper_continue(dumper *d);
