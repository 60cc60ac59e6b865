/* The sums of a forecast (forecast.h), which each of the request's commands adds to. */
#pragma once

#include "childnode/commands/call.h"

/* About what an item costs beside its key and value. */
#define ITEM_OVERHEAD (ITEM_HEADER_SIZE + 2 * sizeof(uint64_t))

/* A key, as the commands so far would leave it. */
typedef struct {
    uint64_t identity; /* 0 in a free slot */
    size_t size;       /* of its value; at most this */
    unsigned type;     /* those that it may have; 0 if it does not exist */
    bool changed;      /* so its item tells nothing more */
    bool popped;       /* all that it holds is counted in the reply */
} forecast_key;

typedef struct {
    int64_t growth, peak;
    size_t strings, elements; /* returned: the first is nearly exact, the second an upper bound */
    size_t work;
} forecast_tally;

/* A key that does not exist is made, with the command's type. */
static inline void forecast_resize(forecast_tally *tally, const call *c, forecast_key *key,
                                   size_t size) {
    tally->growth += (int64_t)size - (int64_t)key->size;
    tally->growth += key->type ? 0 : (int64_t)(c->name.key.size + ITEM_OVERHEAD);
    tally->peak = MAX(tally->peak, tally->growth);
    key->size = size;
    key->type = key->type ? key->type : c->command->types;
    key->changed = true;
}
