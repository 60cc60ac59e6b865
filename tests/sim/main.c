#include "tests/sim/scenarios.h"

#include "common/program/options.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    uint64_t seed, seeds;
    unsigned scale;
    sabotage sabotage;
    bool windows, first_failure, verbose;
} settings;

#define FIELD(name) OPTION_FIELD(settings, name)

static const char *const sabotage_names[] = {"none", "lose-items", NULL};

static const option options[] = {
    {"seed", OPTION_COUNT, FIELD(seed), "1", .help = "the first seed"},
    {"seeds", OPTION_COUNT, FIELD(seeds), "1",
     .help = "how many seeds to run; with --windows, 0 is each case once"},
    {"windows", OPTION_FLAG, FIELD(windows), NULL, .help = "run directed scenarios, not storms"},
    {"scale", OPTION_COUNT, FIELD(scale), "0", .help = "grow to this many nodes, with no storm"},
    {"sabotage", OPTION_CHOICE, FIELD(sabotage), "none",
     "plant a fault, and pass only if a check catches it", .choices = sabotage_names},
    {"first-failure", OPTION_FLAG, FIELD(first_failure), NULL, .help = "stop at a seed that fails"},
    {"verbose", OPTION_FLAG, FIELD(verbose), NULL, .help = "tell everything that happens"},
};

static bool passes(const settings *given, uint64_t seed, world_totals *sum) {
    world w = {.seed = seed, .random = seed, .sabotage = given->sabotage};
    w.verbose = given->verbose;
    if (given->scale)
        run_scale(&w, given->scale);
    else if (given->windows)
        run_window(&w);
    else
        run_storm(&w);
    sum->accesses += w.totals.accesses;
    sum->excused += w.totals.excused;
    sum->retries += w.totals.retries;
    sum->repeats += w.totals.repeats;
    sum->evictions += w.totals.evictions;
    sum->expiries += w.totals.expiries;
    sum->leased_reads += w.totals.leased_reads;
    sum->revocations += w.totals.revocations;
    sum->fill_tokens += w.totals.fill_tokens;
    return !w.failed;
}

int main(int argc, char **argv) {
    settings given = {0};
    option_table table = {options, COUNT_OF(options), .settings = &given};
    failure why;
    if (!options_parse(&table, 1, argv + 1, (size_t)argc - 1, &why)) {
        buffer help = {0};
        options_describe(&table, &help);
        fprintf(stderr, "%s\n%.*s", why.text, (int)buffer_size(&help), buffer_data(&help));
        buffer_free(&help);
        return 2;
    }
    setlinebuf(stdout);
    if (given.windows && given.seeds == 0)
        given.seeds = windows_count_cases();
    uint64_t failed = 0;
    world_totals sum = {0};
    for (uint64_t i = 0; i < given.seeds && !(failed && (given.sabotage || given.first_failure));
         i++)
        failed += !passes(&given, given.seed + i, &sum);
    if (given.sabotage) {
        puts(failed ? "the planted fault was caught" : "the planted fault went unnoticed");
        return failed ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    printf("%" PRIu64 " accesses (%" PRIu64 " after an announced loss), %" PRIu64
           " retries (%" PRIu64 " answered from a record), %" PRIu64 " evictions, %" PRIu64
           " expiries, %" PRIu64 " reads under a lease (%" PRIu64 " revocations), %" PRIu64
           " fill tokens\n",
           sum.accesses, sum.excused, sum.retries, sum.repeats, sum.evictions, sum.expiries,
           sum.leased_reads, sum.revocations, sum.fill_tokens);
    printf("%" PRIu64 " of %" PRIu64 " seeds failed\n", failed, given.seeds);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
