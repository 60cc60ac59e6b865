/* What a request that writes would take, if it ran now, told from its arguments and the sizes of
 * its items. A write cannot be taken back, so whatever it needs must be there first. */
#pragma once

#include "childnode/commands/dataset.h"

typedef struct {
    size_t growth;       /* of the items' memory */
    size_t reply;        /* the most that stored values add to its reply */
    const char *refusal; /* if it could never run within its node's limits, the error; else NULL */
    bool has_script;     /* so its reply may have any size */
    bool is_one_script;  /* which is refused memory only once it asks for some */
} forecast;

/* `spare` is memory that it may count on: overwrites that fit in it are not looked up. */
forecast dataset_forecast(dataset *data, const request *request, millis wall, size_t spare);
