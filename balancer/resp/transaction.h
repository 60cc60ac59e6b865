/* The commands between MULTI and EXEC, as their words. All zeros is none. */
#pragma once

#include "common/base/rope.h"

/* A bulky command's reply is made in one piece, before anything has made room for it. */
#define BULKY_REPLY (64 * KIB)

typedef struct {
    bool open;
    bool spoiled; /* one was refused, so EXEC will be */
    bool is_due;  /* EXEC has come */
    size_t count, word_count;
    size_t bulk; /* about the most that the balancer's own long replies will take */
    rope queued; /* for each, a u32 count and then its words */
} transaction;

/* What WATCH has left for the next EXEC. All zeros is nothing. */
typedef struct {
    buffer marks;      /* each begins with a u8 database and its key */
    size_t size;       /* that they take at most, with those that have been asked for */
    bool is_lost;      /* a WATCH has failed, so EXEC aborts */
    const char *fault; /* or gets this error */
} watch;

void watch_discard(watch *watched);

/* Large words lie in `source`. `bulk` is how many long replies it counts as. Returns NULL, or the
 * error if it would pass a limit. */
const char *transaction_add(transaction *multi, const slice *words, size_t count, blob *source,
                            unsigned bulk);
void transaction_discard(transaction *multi);

/* `source` is the blob that its large words lie in, if it has any. */
typedef void transaction_visitor(void *context, const slice *words, size_t count, blob *source);
/* Gives up each command once it has been visited. */
void transaction_take_each(transaction *multi, transaction_visitor *visit, void *context);
