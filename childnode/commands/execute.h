/* From a request's bytes to its commands' handlers. */
#pragma once

#include "childnode/commands/call.h"
#include "childnode/commands/dataset.h"

/* Runs a request's commands, which must lie in `span`: the arc of the virtual node that owns its
 * position. Appends one value to `values` for each command; a malformed one gets an error. Appends
 * what changed to `effects`, which is NULL if no other copy needs to know. Commands that scan the
 * ring (list, count, flush) do about a millisecond's work, and stop at the end of `span`. */
void dataset_execute(dataset *data, const request *request, arc span, millis wall, rope *values,
                     rope *effects);

typedef struct {
    size_t size; /* of the values. If that is more than the room, none was appended */
    slice tail;  /* their last bytes, left uncopied: borrowed until the next call */
} read_result;

/* The same for a request that only reads, with that much room for its values. */
read_result dataset_read(dataset *data, const request *request, arc span, millis wall, size_t room,
                         rope *values);

/* For a script: runs these as further commands of its request, each on a copy of `blank`. */
void execute_nested(const call *blank, slice commands);

/* Appends an error for each of the request's commands. */
void dataset_refuse(const request *request, const char *error, rope *values);

/* Appends the recorded values of a write that has run. A step of a flush is taken to have got no
 * further than `span`: after a split, the other half's copy may lack its effects. */
void dataset_repeat(const request *request, arc span, rope *recorded, rope *values);

/* Whether it goes beyond the request's position. */
bool request_scans(const request *request);
