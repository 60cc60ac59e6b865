/* A random sample of the items of an arc, for eviction to choose from. */
#pragma once

#include "childnode/store/store.h"

enum {
    SAMPLE_RUN = 4, /* neighbouring slots are unrelated items, and cost one cache miss together */
    SAMPLE_SIZE = 16,
    SAMPLE_EXTRAS = 4,
};

/* Where an item was seen. Unlike a pointer it is safe to keep: at worst another is there now. */
typedef struct {
    uint32_t page, slot;
} item_place;

typedef struct {
    item *item;
    item_place place;
} sampled_item;

typedef struct {
    /* Set by the caller. */
    const directory *index;
    arc span;
    size_t wanted;      /* at most SAMPLE_SIZE */
    bool only_expiring; /* items without a deadline are left out */

    sampled_item items[SAMPLE_SIZE + SAMPLE_EXTRAS]; /* one may be here twice */
    size_t count;
    double population;    /* about how many they were drawn from */
    uint64_t passed_over; /* how many were left out for having no deadline */
} item_sample;

/* Draws up to so many items, and none only if there are none. */
void sample_draw(item_sample *sample, uint64_t *random);

/* Adds what is at a place now, if it could have been drawn. At most SAMPLE_EXTRAS times. */
void sample_add(item_sample *sample, item_place place);
