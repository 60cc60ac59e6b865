/* The writes that a node may have run, and whose reply is still awaited. Each has a counter, by
 * which a node knows it again. They are listed by ring entry, oldest first, which gives each
 * entry's watermark (common/protocol/watermark.h). Those whose reply is kept for them are listed
 * apart, and are what that spares. */
#pragma once

#include "common/protocol/watermark.h"

/* A link of a circular list. Its operation embeds it, and each list's head is one too. */
typedef struct open_write {
    struct open_write *previous, *next;
    uint64_t counter; /* 0 unless it is open; always in a head */
    size_t pinned;    /* the records of closed writes between this and the next; in a head, those
                         that its watermark would free */
    bool is_kept;
} open_write;

typedef struct {
    open_write *heads; /* for each entry of the ring */
    size_t head_count;
    open_write kept; /* a head too */
    size_t count;
    uint64_t last_counter;
} open_writes;

void open_writes_init(open_writes *all);

/* Gives it the next counter. */
static inline void open_writes_add(open_writes *all, size_t entry, open_write *write) {
    open_write *head = &all->heads[entry];
    *write = (open_write){head->previous, head, .counter = ++all->last_counter};
    head->previous = head->previous->next = write;
    all->count++;
}

/* Its record takes `cost`. Returns the head if that has come to free `due` or more, else NULL. */
static inline open_write *open_writes_remove(open_writes *all, open_write *write, size_t cost,
                                             size_t due) {
    open_write *before = write->previous;
    bool was_due = before->pinned >= due;
    before->pinned += write->pinned + cost;
    before->next = write->next;
    write->next->previous = before;
    write->counter = 0;
    all->count--;
    return before->counter == 0 && !was_due && before->pinned >= due ? before : NULL;
}

static inline uint64_t open_writes_lowest(const open_writes *all, size_t entry) {
    uint64_t oldest = all->heads[entry].next->counter;
    return oldest ? oldest : all->last_counter + 1;
}

uint64_t open_writes_lowest_of_all(const open_writes *all);

/* Lists one that has just been removed among the kept. */
void open_writes_keep(open_writes *all, open_write *write, uint64_t counter);

/* Sorts them into the lists of another ring, which has at least one. */
typedef size_t open_write_placer(void *context, const open_write *write);
void open_writes_rearrange(open_writes *all, size_t entries, open_write_placer *entry_of,
                           void *context);
/* Once none is left. */
void open_writes_free(open_writes *all);
