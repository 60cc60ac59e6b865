/* A run: elements side by side, each a member's atom and perhaps a second, for its value or score.
 * A small collection is one run, and so is each leaf of a large one. */
#pragma once

#include "childnode/trees/atom.h"

enum {
    /* A hash is also a scan's cursor, which JavaScript must hold exactly. */
    MEMBER_HASH_BITS = 53,
    MOST_SORTED_IN_RUN = 128,
};

typedef enum {
    MEMBERS_ALONE,
    MEMBERS_WITH_VALUES,
    MEMBERS_WITH_SCORES,
} element_shape;

typedef struct {
    piece_pool *pieces;
    element_shape shape;
    slice bytes;
    uint32_t count;
} element_run;

/* Before an element, or at the end. */
typedef struct {
    size_t offset;
    uint32_t index;
} run_place;

/* A member to look for. */
typedef struct {
    slice text;
    uint64_t hash;
    size_t size; /* of its atom; 0 if it is too long to have one */
    char atom[ATOM_MOST_SIZE];
} member_probe;

/* A place in the order of a sorted set: by score, by member, or by both. */
typedef struct {
    bool by_score, by_member;
    bool past_equal; /* it lies after the elements that equal it, not before */
    double score;
    slice member;
} sort_bound;

typedef struct {
    uint32_t count;
    uint32_t widest; /* the most bytes of any one element */
    uint64_t bytes;  /* of their texts, spelt out */
    uint64_t cost;   /* the memory of those texts that lie in pieces */
} run_measure;

static inline size_t element_size(element_shape shape, const char *element) {
    size_t size = atom_size(element);
    return shape == MEMBERS_ALONE ? size : size + atom_size(element + size);
}

static inline const char *run_element(const element_run *r, run_place place) {
    return r->bytes.data + place.offset;
}

static inline void run_advance(const element_run *r, run_place *place) {
    place->offset += element_size(r->shape, run_element(r, *place));
    place->index++;
}

static inline element_run run_between(const element_run *r, run_place from, run_place to) {
    return (element_run){r->pieces,
                         r->shape,
                         {run_element(r, from), to.offset - from.offset},
                         to.index - from.index};
}

static inline run_place run_end(const element_run *r) {
    return (run_place){r->bytes.size, r->count};
}

/* `count` elements further on. */
run_place run_skip(const element_run *r, run_place from, uint32_t count);

uint64_t member_hash(uint64_t seed, slice member);

void probe_for(member_probe *probe, uint64_t seed, slice member);
bool probe_matches_piece(const piece_pool *pool, const member_probe *probe, piece_id text);

static inline bool probe_matches(const piece_pool *pool, const member_probe *probe,
                                 const char *atom) {
    if (atom_tag(atom) == TAG_PIECE)
        return probe_matches_piece(pool, probe, atom_piece(atom));
    /* Members of one collection tend to differ at the end. */
    return atom[0] == probe->atom[0] && atom_size(atom) == probe->size &&
           atom[probe->size - 1] == probe->atom[probe->size - 1] &&
           memcmp(atom, probe->atom, probe->size) == 0;
}

/* These give the end if there is no such element. */
run_place run_find(const element_run *r, const member_probe *probe);
/* In a sorted run: the first that does not come before the bound. */
run_place run_find_bound(const element_run *r, const sort_bound *bound);

/* Below, at or above zero as the element is less than, equal to or more than the bound. */
int element_compare(const piece_pool *pool, const char *element, const sort_bound *bound);
int text_compare(slice a, slice b);

typedef struct {
    uint64_t hash;
    slice bytes;
} hashed_element;

/* Its elements, by their members' hashes. The caller frees the array. */
hashed_element *run_sort_by_hash(const element_run *r, uint64_t seed);

run_measure run_measure_all(const element_run *r);
/* Of the pieces that hold its long texts. */
void run_retain_texts(const element_run *r);
void run_release_texts(const element_run *r);
