#include "childnode/store/ghosts.h"

#include "common/base/alloc.h"
#include "common/base/random.h"

enum {
    GHOSTS_PER_ITEM = 2,
    MEMORY_SHARE = 32,
    FINGERPRINTS = (1 << 13) - 1,
    FINGERPRINT_MASK = FINGERPRINTS * USAGE_GRADES,
    STAMP_SHIFT = 32 - ITEM_USAGE_BITS,
};

#define STAMP_MASK UINT32_C(0xffff0000)

void ghosts_init(ghost_table *ghosts, uint64_t memory_limit) {
    *ghosts =
        (ghost_table){.most = MIN(memory_limit / MEMORY_SHARE / sizeof *ghosts->places, INT32_MAX)};
}

void ghosts_free(ghost_table *ghosts) {
    free(ghosts->places);
    *ghosts = (ghost_table){.most = ghosts->most};
}

static size_t places_wanted(const ghost_table *ghosts, uint64_t items) {
    return MAX(MIN(items * GHOSTS_PER_ITEM, ghosts->most) / GHOST_NEIGHBOURS, 1) * GHOST_NEIGHBOURS;
}

void ghosts_reserve(ghost_table *ghosts, uint64_t items) {
    size_t wanted = places_wanted(ghosts, items);
    if (wanted <= ghosts->count * 2)
        return;
    free(ghosts->places);
    ghosts->places = xcalloc(wanted, sizeof *ghosts->places);
    ghosts->count = wanted;
}

void ghosts_trim(ghost_table *ghosts, uint64_t items) {
    if (places_wanted(ghosts, items) < ghosts->count / 4)
        ghosts_free(ghosts);
}

typedef struct {
    size_t place;
    uint32_t fingerprint; /* in its bits, and never 0 */
} ghost_name;

static ghost_name name_of(const ghost_table *ghosts, uint64_t order) {
    uint64_t mixed = random_next(&order);
    return (ghost_name){(mixed >> 32) * ghosts->count >> 32,
                        (1 + (uint32_t)mixed % FINGERPRINTS) * USAGE_GRADES};
}

/* The stamp is rounded down, so that it is never in the future. */
static uint32_t usage_of(uint32_t ghost) {
    return (ghost & STAMP_MASK) >> STAMP_SHIFT | ghost % USAGE_GRADES;
}

void ghosts_add(ghost_table *ghosts, uint64_t order, uint32_t bits) {
    ghost_name name = name_of(ghosts, order);
    ghosts->places[name.place] =
        (bits << STAMP_SHIFT & STAMP_MASK) | name.fingerprint | bits % USAGE_GRADES;
}

bool ghosts_take(ghost_table *ghosts, uint64_t order, uint32_t *bits) {
    if (!ghosts->places)
        return false;
    ghost_name name = name_of(ghosts, order);
    uint32_t *ghost = &ghosts->places[name.place];
    if ((*ghost & FINGERPRINT_MASK) != name.fingerprint)
        return false;
    *bits = usage_of(*ghost);
    *ghost = 0;
    return true;
}

size_t ghosts_sample(const ghost_table *ghosts, uint64_t order, uint32_t bits[GHOST_NEIGHBOURS]) {
    size_t first = name_of(ghosts, order).place / GHOST_NEIGHBOURS * GHOST_NEIGHBOURS, count = 0;
    for (size_t i = first; i < first + GHOST_NEIGHBOURS; i++)
        if (ghosts->places[i])
            bits[count++] = usage_of(ghosts->places[i]);
    return count;
}
