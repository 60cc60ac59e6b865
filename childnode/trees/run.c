#include "childnode/trees/run.h"

#include "common/base/alloc.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

uint64_t member_hash(uint64_t seed, slice member) {
    return XXH3_64bits_withSeed(member.data, member.size, seed) >> (64 - MEMBER_HASH_BITS);
}

static uint64_t element_hash(const piece_pool *pool, uint64_t seed, const char *element) {
    digits room;
    return atom_piece(element) ? piece_hash(piece_at(pool, atom_piece(element)))
                               : member_hash(seed, atom_text(pool, element, &room).bytes);
}

static int by_hash(const void *a, const void *b) {
    uint64_t x = ((const hashed_element *)a)->hash, y = ((const hashed_element *)b)->hash;
    return (x > y) - (x < y);
}

hashed_element *run_sort_by_hash(const element_run *r, uint64_t seed) {
    hashed_element *all = xmalloc(r->count * sizeof *all);
    for (run_place at = {0}; at.index < r->count; run_advance(r, &at)) {
        const char *element = run_element(r, at);
        all[at.index] = (hashed_element){element_hash(r->pieces, seed, element),
                                         {element, element_size(r->shape, element)}};
    }
    qsort(all, r->count, sizeof *all, by_hash);
    return all;
}

run_place run_skip(const element_run *r, run_place from, uint32_t count) {
    if (from.index + count == r->count)
        return run_end(r);
    while (count-- > 0)
        run_advance(r, &from);
    return from;
}

void probe_for(member_probe *probe, uint64_t seed, slice member) {
    probe->hash = member_hash(seed, member);
    probe->text = member;
    probe->atom[0] = (char)TAG_PIECE;
    probe->size = member.size <= ATOM_LONGEST_TEXT ? atom_put_text(probe->atom, member) : 0;
}

bool probe_matches_piece(const piece_pool *pool, const member_probe *probe, piece_id text) {
    const piece *p = piece_at(pool, text);
    return piece_hash(p) == probe->hash && slice_equal(piece_text(p).bytes, probe->text);
}

run_place run_find(const element_run *r, const member_probe *probe) {
    run_place place = {0};
    while (place.index < r->count && !probe_matches(r->pieces, probe, run_element(r, place)))
        run_advance(r, &place);
    return place;
}

int text_compare(slice a, slice b) {
    int order = memcmp(a.data, b.data, MIN(a.size, b.size));
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

int element_compare(const piece_pool *pool, const char *element, const sort_bound *bound) {
    if (bound->by_score) {
        double score = atom_score(element + atom_size(element));
        if (score != bound->score)
            return score < bound->score ? -1 : 1;
    }
    digits room;
    return bound->by_member ? text_compare(atom_text(pool, element, &room).bytes, bound->member)
                            : 0;
}

/* By halving, since to compare two members may take long. */
run_place run_find_bound(const element_run *r, const sort_bound *bound) {
    uint32_t offsets[MOST_SORTED_IN_RUN + 1], low = 0;
    for (run_place at = {0}; at.index < r->count; run_advance(r, &at))
        offsets[at.index] = (uint32_t)at.offset;
    offsets[r->count] = (uint32_t)r->bytes.size;
    for (uint32_t high = r->count; low < high;) {
        uint32_t middle = (low + high) / 2;
        if (element_compare(r->pieces, r->bytes.data + offsets[middle], bound) <
            (int)bound->past_equal)
            low = middle + 1;
        else
            high = middle;
    }
    return (run_place){offsets[low], low};
}

static size_t measure_text(const element_run *r, const char *atom, run_measure *sum) {
    digits room;
    if (atom_piece(atom))
        sum->cost += piece_cost(piece_at(r->pieces, atom_piece(atom)));
    return atom_text(r->pieces, atom, &room).bytes.size;
}

run_measure run_measure_all(const element_run *r) {
    run_measure sum = {.count = r->count};
    for (run_place place = {0}; place.index < r->count; run_advance(r, &place)) {
        const char *element = run_element(r, place);
        size_t bytes = measure_text(r, element, &sum);
        if (r->shape == MEMBERS_WITH_VALUES)
            bytes += measure_text(r, element + atom_size(element), &sum);
        sum.bytes += bytes;
        sum.widest = MAX(sum.widest, (uint32_t)bytes);
    }
    return sum;
}

static void each_text_piece(const element_run *r, void (*visit)(piece_pool *pool, piece_id id)) {
    for (size_t at = 0; at < r->bytes.size; at += atom_size(r->bytes.data + at))
        if (atom_piece(r->bytes.data + at))
            visit(r->pieces, atom_piece(r->bytes.data + at));
}

void run_retain_texts(const element_run *r) {
    each_text_piece(r, piece_retain);
}

void run_release_texts(const element_run *r) {
    each_text_piece(r, piece_release);
}
