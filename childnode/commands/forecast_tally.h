/* The sums of a forecast (forecast.h), which each of the request's commands adds to. Whatever it
 * cannot know, it overestimates. */
#pragma once

#include "childnode/commands/call.h"

/* At most so many elements, with so many bytes in all, and in any one. */
typedef struct {
    uint64_t count, bytes, widest;
} forecast_elements;

/* A key, as the commands so far would leave it. */
typedef struct {
    uint64_t identity; /* 0 in a free slot */
    const item *item;  /* as it is now */
    size_t size;       /* of its value, or the memory of its collection; at most this */
    size_t paid;       /* the part of that which is in memory now, or counted in the growth */
    unsigned type;     /* those that it may have; 0 if it does not exist */
    bool changed;      /* so its item is not exact */
    bool is_measured;
    forecast_elements held, added; /* by its item, once that is measured; and since */
    uint64_t popped;               /* the bytes of those that are counted in the reply */
} forecast_key;

typedef struct {
    int64_t growth, peak;
    size_t strings, elements; /* returned: the first is nearly exact, the second an upper bound */
    size_t work;
    size_t effects; /* the bytes of those that did not come in the request, and are kept till its
                       end */
    const char *refusal; /* even for a sole command */
    bool has_script;

    forecast_key *keys; /* a table of those named so far; NULL for a sole command, */
    size_t mask, count;
    forecast_key latest; /* which has just this */
} forecast_tally;

/* For several commands. Call forecast_close() afterwards. */
void forecast_remember_keys(forecast_tally *tally);
void forecast_close(forecast_tally *tally);

/* Makes it the call's key. Borrowed until the next. */
forecast_key *forecast_select(forecast_tally *tally, call *c, slice key);

/* Up to `count` of its elements. */
forecast_elements forecast_some(const call *c, forecast_key *key, uint64_t count);
/* How many lie between two indexes, at most. */
uint64_t forecast_most_between(const call *c, forecast_key *key, int64_t first, int64_t last);
/* They are in the reply. */
void forecast_return(forecast_tally *tally, const call *c, forecast_elements returned);

/* The next four change the call's key, which is made if it does not exist. */
void forecast_resize(forecast_tally *tally, const call *c, forecast_key *key, size_t size);
/* A string is written up to `end`. */
void forecast_patch(forecast_tally *tally, const call *c, forecast_key *key, uint64_t end);
void forecast_add(forecast_tally *tally, const call *c, forecast_key *key, forecast_elements added);
/* It may get such a value, or keep its own. */
void forecast_replace(forecast_tally *tally, const call *c, forecast_key *key, unsigned type,
                      size_t size, forecast_elements elements);

/* A collection of the command's type is made, from sources that take that much memory. */
void forecast_store(forecast_tally *tally, call *c, slice destination, forecast_elements elements,
                    size_t sources);
/* Refuses a command whose result could only be made room for by evicting its sources. */
void forecast_need_beside(forecast_tally *tally, const call *c, size_t result, size_t sources);
