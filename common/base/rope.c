#include "common/base/rope.h"

#include "common/base/text.h"

#include <assert.h>

/* Below this, a copy costs less than a loan. */
#define SMALLEST_LOAN 256

typedef struct {
    size_t at;         /* the bytes of any kind that came before it */
    size_t own_before; /* and how many of those were the rope's own */
    rope_run run;
} loan;

static loan *loans_of(const rope *r) {
    return (loan *)(void *)buffer_data(&r->loans);
}

static size_t loan_count(const rope *r) {
    return buffer_size(&r->loans) / sizeof(loan);
}

static void lend(rope *r, rope_run run) {
    loan added = {r->consumed + rope_size(r), r->own_consumed + buffer_size(&r->own), run};
    blob_retain(run.source);
    buffer_append(&r->loans, &added, sizeof added);
    r->lent += run.bytes.size;
}

static bool extend_last_loan(rope *r, rope_run run) {
    if (r->lent == 0)
        return false;
    loan *last = &loans_of(r)[loan_count(r) - 1];
    slice *bytes = &last->run.bytes;
    if (last->run.source != run.source || bytes->data + bytes->size != run.bytes.data ||
        last->at + bytes->size != r->consumed + rope_size(r))
        return false;
    bytes->size += run.bytes.size;
    r->lent += run.bytes.size;
    return true;
}

void rope_append_shared(rope *r, slice bytes, blob *source) {
    bool shareable = blob_holds(source, bytes);
    if (shareable && extend_last_loan(r, (rope_run){bytes, source}))
        return;
    if (shareable && bytes.size >= SMALLEST_LOAN)
        lend(r, (rope_run){bytes, source});
    else
        buffer_append_slice(&r->own, bytes);
}

/* How many loans begin at or before `at`. */
static size_t loans_through(const rope *r, size_t at) {
    size_t low = 0;
    for (size_t high = loan_count(r); low < high;) {
        size_t middle = (low + high) / 2;
        if (loans_of(r)[middle].at <= at)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

rope_run rope_at(const rope *r, size_t offset) {
    size_t at = r->consumed + offset, passed = loans_through(r, at), own_offset = offset;
    if (passed > 0) {
        const loan *latest = &loans_of(r)[passed - 1];
        size_t into = at - latest->at;
        if (into < latest->run.bytes.size)
            return (rope_run){slice_after(latest->run.bytes, into), latest->run.source};
        own_offset = latest->own_before - r->own_consumed + into - latest->run.bytes.size;
    }
    size_t end = passed < loan_count(r) ? loans_of(r)[passed].at - r->consumed : rope_size(r);
    if (offset >= end || !r->own.memory)
        return (rope_run){SLICE(""), NULL};
    return (rope_run){{buffer_data(&r->own) + own_offset, end - offset}, NULL};
}

void rope_share(rope *r) {
    if (buffer_size(&r->own) < LARGE_SIZE)
        return;
    buffer memory = r->own;
    blob *own = blob_adopt(&memory);
    rope shared = {0};
    for (size_t offset = 0, size = rope_size(r); offset < size; offset = rope_size(&shared)) {
        rope_run run = rope_at(r, offset);
        lend(&shared, (rope_run){run.bytes, run.source ? run.source : own});
    }
    r->own = (buffer){0};
    rope_free(r);
    blob_release(own);
    *r = shared;
}

void rope_append_part(rope *r, const rope *other, size_t offset, size_t size) {
    while (size > 0) {
        rope_run run = rope_at(other, offset);
        assert(run.bytes.data);
        run.bytes.size = MIN(run.bytes.size, size);
        rope_append(r, run.bytes, run.source);
        offset += run.bytes.size;
        size -= run.bytes.size;
    }
}

void rope_flatten(const rope *r, buffer *out) {
    for (size_t offset = 0; offset < rope_size(r);) {
        slice bytes = rope_at(r, offset).bytes;
        buffer_append_slice(out, bytes);
        offset += bytes.size;
    }
}

void rope_return_loans(rope *r) {
    rope copy = {0};
    rope_flatten(r, &copy.own);
    rope_free(r);
    *r = copy;
}

static void consume_loan(rope *r, size_t size) {
    loan *first = loans_of(r);
    r->lent -= size;
    first->at += size;
    first->run.bytes = slice_after(first->run.bytes, size);
    if (first->run.bytes.size > 0)
        return;
    blob_release(first->run.source);
    buffer_consume(&r->loans, sizeof *first);
    buffer_trim(&r->loans, 0);
}

void rope_consume(rope *r, size_t size) {
    while (size > 0) {
        rope_run front = rope_at(r, 0);
        size_t taken = MIN(front.bytes.size, size);
        if (front.source) {
            consume_loan(r, taken);
        } else {
            buffer_consume_and_shed(&r->own, taken);
            r->own_consumed += taken;
        }
        r->consumed += taken;
        size -= taken;
    }
}

void rope_truncate(rope *r, size_t size) {
    size_t count = loan_count(r);
    for (; count > 0 && loans_of(r)[count - 1].at >= r->consumed + size; count--) {
        rope_run run = loans_of(r)[count - 1].run;
        r->lent -= run.bytes.size;
        blob_release(run.source);
    }
    buffer_truncate(&r->loans, count * sizeof(loan));
    buffer_trim(&r->loans, 0);
    buffer_truncate(&r->own, size - r->lent);
}

void rope_free(rope *r) {
    rope_clear(r);
    buffer_free(&r->own);
}
