/* Where a key falls on the ring, and in the one order that stores, snapshots and scans share. */
#pragma once

#include "common/base/slice.h"
#include "common/base/util.h"

#define KEY_MAX_SIZE (8 * KIB)
/* A hot key is reported by this much of its name. */
#define KEY_SHOWN_SIZE 512
#define DATABASE_COUNT 16

/* A run of positions, both ends included. */
typedef struct {
    uint32_t first, last;
} arc;

#define WHOLE_RING ((arc){0, UINT32_MAX})

typedef struct {
    slice key;
    uint8_t database;
} database_key;

/* Fixed when a cluster is made. */
typedef struct {
    uint64_t seed;
    uint16_t whole_databases; /* a bit for each that lies at one position */
} key_hashing;

/* The top 32 bits are the key's position: those of the hash of its database, if that is whole; else
 * of its {tag}, if it has one; else of the key. The rest always come from the whole key. */
uint64_t key_order(key_hashing hashing, uint8_t database, slice key);

static inline uint32_t order_position(uint64_t order) {
    return (uint32_t)(order >> 32);
}

static inline uint64_t arc_first_order(arc span) {
    return (uint64_t)span.first << 32;
}

static inline uint64_t arc_last_order(arc span) {
    return (uint64_t)span.last << 32 | UINT32_MAX;
}

static inline bool arc_contains(arc span, uint32_t position) {
    return span.first <= position && position <= span.last;
}

static inline bool arcs_overlap(arc a, arc b) {
    return a.first <= b.last && b.first <= a.last;
}

/* Of two that do. */
static inline arc arc_overlap(arc a, arc b) {
    return (arc){MAX(a.first, b.first), MIN(a.last, b.last)};
}

static inline uint64_t arc_width(arc span) {
    return (uint64_t)span.last - span.first + 1;
}

/* A scan cursor is the top 53 bits of an order, which JavaScript holds exactly. */
#define CURSOR_SHIFT 11
#define CURSOR_MAX (UINT64_MAX >> CURSOR_SHIFT)

typedef struct {
    uint64_t keys, expiring;
} key_counts;

/* How much lies in an arc, and where it could be cut. A cut at `position` leaves that position in
 * the first part. A cut with no `items` does not exist. */
typedef struct {
    uint32_t position;
    uint64_t items, bytes; /* of the first part */
} arc_cut;

/* The commands that an arc's primary runs, a second. */
typedef struct {
    uint64_t rate;
    uint64_t top_rate;   /* at its busiest position */
    uint32_t median;     /* the cut that comes closest to halving them */
    uint64_t first_rate; /* of its first part; 0 if there is no such cut */
} arc_traffic;

typedef struct {
    uint64_t items, bytes;
    arc_cut median;  /* after item floor(n/2); if that would take all, before their last position */
    arc_cut balance; /* the cut that comes closest to halving the bytes */
    arc_traffic traffic;
} arc_load;
