#include "balancer/routing/open_writes.h"

#include "common/base/alloc.h"

void open_writes_init(open_writes *all) {
    *all = (open_writes){.kept = {.previous = &all->kept, .next = &all->kept}};
}

void open_writes_keep(open_writes *all, open_write *write, uint64_t counter) {
    open_write *before = all->kept.previous;
    while (before->counter > counter)
        before = before->previous;
    *write = (open_write){before, before->next, counter, .is_kept = true};
    write->previous->next = write->next->previous = write;
    all->count++;
}

uint64_t open_writes_lowest_of_all(const open_writes *all) {
    uint64_t lowest = all->last_counter + 1;
    for (size_t entry = 0; entry < all->head_count && all->count > 0; entry++)
        lowest = MIN(lowest, open_writes_lowest(all, entry));
    return lowest;
}

static int by_counter(const void *a, const void *b) {
    uint64_t first = (*(open_write *const *)a)->counter,
             second = (*(open_write *const *)b)->counter;
    return (first > second) - (first < second);
}

void open_writes_rearrange(open_writes *all, size_t entries, open_write_placer *entry_of,
                           void *context) {
    open_write **writes = xcalloc(all->count, sizeof(open_write *));
    size_t count = 0;
    for (size_t entry = 0; entry < all->head_count; entry++)
        for (open_write *each = all->heads[entry].next; each->counter; each = each->next)
            writes[count++] = each;
    qsort(writes, count, sizeof(open_write *), by_counter);

    all->heads = xrealloc(all->heads, entries * sizeof *all->heads);
    all->head_count = entries;
    for (open_write *head = all->heads; head < all->heads + entries; head++)
        *head = (open_write){.previous = head, .next = head};
    for (size_t i = 0; i < count; i++) {
        open_write *head = &all->heads[entry_of(context, writes[i])];
        head->pinned = 1; /* something, perhaps: the old heads' counts are lost */
        writes[i]->previous = head->previous;
        writes[i]->next = head;
        head->previous = head->previous->next = writes[i];
    }
    free(writes);
}

void open_writes_free(open_writes *all) {
    free(all->heads);
}
