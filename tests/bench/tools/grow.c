/* grow ITEMS
 *
 * Fills the real dataset, with no network in the way, and prints the longest that a batch of
 * writes took, and the mean cost of a write and of a random read. It counts processor time, page
 * faults included, so that another process taking the core is not mistaken for a stall. */
#include "tests/bench/tools/tool.h"

#include "common/base/random.h"

#include <stdio.h>
#include <sys/mman.h>
#include <time.h>

#define READS 2000000
#define BATCH 100

static int64_t processor_micros(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* A control. Under a hypervisor that backs memory lazily, one page fault can take many
 * milliseconds, whatever the program. It asks for huge pages, as a large store does. */
static int64_t longest_fault(size_t bytes) {
    char *fresh = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (fresh == MAP_FAILED)
        tool_give_up("no memory for the control");
    madvise(fresh, bytes, MADV_HUGEPAGE);
    int64_t before = processor_micros(), longest = 0;
    for (size_t at = 0; at < bytes; at += 4 * KIB) {
        ((volatile char *)fresh)[at] = 1;
        int64_t now = processor_micros();
        longest = MAX(longest, now - before);
        before = now;
    }
    munmap(fresh, bytes);
    return longest;
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fprintf(stderr, "usage: %s ITEMS\n", argv[0]);
        return 2;
    }
    uint32_t items = (uint32_t)tool_number(argv[1]);
    tool_cache cache = tool_cache_new();

    int64_t started = processor_micros(), filled = started, longest = 0;
    for (uint32_t key = 0; key < items; key++) {
        tool_cache_set(&cache, key, 100);
        if (key % BATCH != BATCH - 1)
            continue;
        int64_t now = processor_micros();
        longest = MAX(longest, now - filled);
        filled = now;
    }

    uint64_t random = 1;
    for (int i = 0; i < READS; i++) {
        if (!tool_cache_get(&cache, random_below(&random, items))) {
            fprintf(stderr, "a key is missing\n");
            return 1;
        }
    }
    int64_t read = processor_micros();
    printf("{\"longest_ms\": %.3f, \"machine_ms\": %.3f, \"write_ns\": %.0f, \"read_ns\": %.0f}\n",
           (double)longest / 1e3,
           (double)longest_fault(dataset_count(cache.data).memory_used) / 1e3,
           (double)(filled - started) * 1e3 / items, (double)(read - filled) * 1e3 / READS);
    tool_cache_free(&cache);
    return 0;
}
