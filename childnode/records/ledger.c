#include "childnode/records/ledger.h"

#include "common/base/alloc.h"
#include "common/base/text.h"

#define SPARE_BUFFER (256 * KIB)

void ledger_open(ledger *book, uint64_t balancer) {
    *book = (ledger){balancer, .stretches = xmalloc(sizeof(stretch)), .stretch_count = 1};
    book->stretches[0] = (stretch){.span = WHOLE_RING};
}

void ledger_close(ledger *book) {
    ledger_forget(book);
    free(book->stretches);
}

stretch *ledger_stretch_at(ledger *book, uint32_t position) {
    if (book->recent < book->stretch_count &&
        arc_contains(book->stretches[book->recent].span, position))
        return &book->stretches[book->recent];
    size_t low = 0;
    for (size_t count = book->stretch_count; count > 1; count -= count / 2)
        low += book->stretches[low + count / 2].span.first <= position ? count / 2 : 0;
    book->recent = low;
    return &book->stretches[low];
}

/* How many records have a lower counter. */
static size_t rank_of(const stretch *part, uint64_t counter) {
    const reply_record *records = stretch_begin(part);
    size_t low = 0, high = stretch_count(part);
    if (high == 0 || records[high - 1].counter < counter)
        return high;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (records[middle].counter < counter)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const reply_record *stretch_find(const stretch *part, uint64_t counter) {
    size_t rank = rank_of(part, counter);
    if (rank == stretch_count(part) || stretch_begin(part)[rank].counter != counter)
        return NULL;
    return &stretch_begin(part)[rank];
}

size_t stretch_count_spared(const stretch *part) {
    return rank_of(part, part->watermark);
}

bool stretch_exceeds(const stretch *part, uint64_t counter, size_t bytes) {
    size_t taken = 0, rank = rank_of(part, counter);
    for (size_t i = stretch_count_spared(part); i < rank && taken <= bytes; i++)
        taken += record_cost(stretch_begin(part)[i].size);
    return taken > bytes;
}

void ledger_add(ledger *book, stretch *part, uint64_t counter, uint32_t position, rope *values) {
    size_t rank = rank_of(part, counter), later = stretch_count(part) - rank;
    if (later > 0 && stretch_begin(part)[rank].counter == counter)
        return;
    reply_record *added =
        (reply_record *)(void *)buffer_reserve(&part->records, sizeof *added) - later;
    buffer_commit(&part->records, sizeof *added);
    if (later > 0)
        memmove(added + 1, added, later * sizeof *added);
    added->counter = counter;
    added->position = position;
    added->size = (uint32_t)rope_size(values);
    if (added->size > RECORD_INLINE_SIZE) {
        added->large = xcalloc(1, sizeof(rope));
        rope_append_rope(added->large, values);
    } else if (added->size > 0) {
        memcpy(added->small, buffer_data(&values->own), added->size);
    }
    book->bytes += record_cost(added->size);
}

/* Leaves `spared` with the counters up to this one. */
static bool is_spared(slice *spared, uint64_t counter) {
    for (; spared->size > 0; spared->size -= sizeof counter) {
        uint64_t last =
            take_u64(&(decoder){.rest = slice_after(*spared, spared->size - sizeof counter)});
        if (last <= counter)
            return last == counter;
    }
    return false;
}

static void free_oldest(ledger *book, stretch *part, size_t count, slice spared) {
    reply_record *records = stretch_begin(part);
    size_t freed = count;
    for (size_t i = count; i-- > 0;) {
        if (is_spared(&spared, records[i].counter)) {
            records[--freed] = records[i];
            continue;
        }
        book->bytes -= record_cost(records[i].size);
        if (records[i].size > RECORD_INLINE_SIZE) {
            rope_free(records[i].large);
            free(records[i].large);
        }
    }
    buffer_consume(&part->records, freed * sizeof(reply_record));
}

/* Makes a stretch begin at `position`, and returns its index. */
static size_t cut_at(ledger *book, uint32_t position) {
    size_t index = (size_t)(ledger_stretch_at(book, position) - book->stretches);
    stretch whole = book->stretches[index];
    if (whole.span.first == position)
        return index;
    book->stretches = xrealloc(book->stretches, ++book->stretch_count * sizeof whole);
    stretch *halves = &book->stretches[index];
    memmove(halves + 1, halves, (book->stretch_count - 1 - index) * sizeof whole);
    halves[0].span.last = position - 1;
    halves[1].span.first = position;
    halves[0].records = halves[1].records = (buffer){0};
    for (size_t i = 0; i < stretch_count(&whole); i++) {
        const reply_record *record = &stretch_begin(&whole)[i];
        buffer_append(&halves[record->position >= position].records, record, sizeof *record);
    }
    buffer_free(&whole.records);
    return index + 1;
}

stretch_range ledger_cut_out(ledger *book, arc span) {
    size_t first = cut_at(book, span.first);
    return (stretch_range){first, span.last == UINT32_MAX ? book->stretch_count
                                                          : cut_at(book, span.last + 1)};
}

void ledger_raise(ledger *book, watermark mark, uint64_t forgotten) {
    for (stretch_range all = ledger_cut_out(book, mark.span); all.first < all.end; all.first++) {
        stretch *part = &book->stretches[all.first];
        part->watermark = MAX(part->watermark, mark.counter);
        part->forgotten = MAX(part->forgotten, forgotten);
        if (part->forgotten < part->watermark)
            part->forgotten = 0;
        /* A mark that comes late knows nothing of what a higher one has spared. */
        free_oldest(book, part, rank_of(part, mark.counter), mark.spared);
    }
}

void ledger_drop(ledger *book, arc span) {
    for (stretch_range range = ledger_cut_out(book, span); range.first < range.end; range.first++) {
        stretch *part = &book->stretches[range.first];
        free_oldest(book, part, stretch_count(part), SLICE(""));
    }
}

void ledger_forget(ledger *book) {
    EACH_STRETCH (part, book) {
        size_t count = stretch_count(part);
        if (count > 0)
            part->forgotten = MAX(part->forgotten, stretch_begin(part)[count - 1].counter);
        free_oldest(book, part, count, SLICE(""));
        buffer_free(&part->records);
    }
}

static bool can_join(const stretch *a, const stretch *b) {
    return a->watermark == b->watermark && a->forgotten == b->forgotten &&
           (a->streamed < a->watermark) == (b->streamed < b->watermark) &&
           (stretch_count(a) == 0 || stretch_count(b) == 0);
}

void ledger_tidy(ledger *book) {
    stretch *kept = book->stretches;
    EACH_STRETCH (part, book) {
        buffer_trim(&part->records, 0);
        if (part->records.capacity > MAX(8 * buffer_size(&part->records), SPARE_BUFFER))
            buffer_refit(&part->records, 2 * buffer_size(&part->records));
        if (part == kept)
            continue;
        if (!can_join(kept, part)) {
            *++kept = *part;
            continue;
        }
        kept->span.last = part->span.last;
        kept->streamed = MIN(kept->streamed, part->streamed);
        if (stretch_count(part) > 0)
            kept->records = part->records;
    }
    book->stretch_count = (size_t)(kept - book->stretches) + 1;
}
