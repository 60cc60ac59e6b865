/* Unions, intersections and differences of sets and sorted sets. */
#pragma once

#include "childnode/types/collection.h"

typedef enum {
    ALGEBRA_UNION,
    ALGEBRA_INTERSECTION,
    ALGEBRA_DIFFERENCE,
} algebra_operation;

typedef enum {
    AGGREGATE_SUM,
    AGGREGATE_MIN,
    AGGREGATE_MAX,
} aggregate;

typedef struct {
    const item *item; /* NULL if it is absent */
    double weight;
    uint32_t count, place; /* filled in by algebra_arrange() */
    uint64_t bytes;
} algebra_source;

typedef struct {
    store *items;
    algebra_operation operation;
    aggregate how;
    uint64_t limit; /* on an intersection's members; 0 for none */
    algebra_source *sources;
    uint32_t source_count;
} algebra;

typedef struct {
    rope_run member;
    double score;
} algebra_member;

/* Its members borrow from the sources. */
typedef struct {
    algebra_member *members;
    uint32_t count;
    digits *spelt;
    uint64_t bytes;
} algebra_result;

/* Measures the sources, and puts them in the order in which Redis adds their scores up. Returns the
 * work (heap/work.h) that algebra_compute() then takes, at most. */
uint64_t algebra_arrange(algebra *job);
algebra_result algebra_compute(const algebra *job);

/* By score, and then by member. */
void algebra_sort(algebra_result *result);
/* If it is few enough integers, puts them in the order that a set of them has. */
void algebra_sort_integers(algebra_result *result);
void algebra_result_free(algebra_result *result);
