#include "balancer/resp/transaction.h"

#include "balancer/resp/parser.h"
#include "common/base/alloc.h"

#define LARGEST_TRANSACTION (512 * MIB)
#define MOST_BULK (1024 * BULKY_REPLY)

const char *transaction_add(transaction *multi, const slice *words, size_t count, blob *source,
                            unsigned bulk) {
    size_t size = rope_size(&multi->queued);
    for (size_t i = 0; i < count; i++)
        size += words[i].size + sizeof(uint32_t);
    if (size > LARGEST_TRANSACTION || multi->count == RESP_MAX_ARGUMENTS)
        return "ERR a transaction holds at most 1048576 commands and 512 MiB";
    if (multi->bulk + bulk * BULKY_REPLY > MOST_BULK)
        return "ERR a transaction holds at most 1024 commands that describe the server";
    multi->bulk += bulk * BULKY_REPLY;
    multi->count++;
    multi->word_count += count;
    put_u32(&multi->queued.own, (uint32_t)count);
    for (size_t i = 0; i < count; i++)
        rope_put_bytes(&multi->queued, words[i], source);
    return NULL;
}

void transaction_discard(transaction *multi) {
    rope_free(&multi->queued);
    *multi = (transaction){0};
}

void watch_discard(watch *watched) {
    buffer_free(&watched->marks);
    *watched = (watch){0};
}

static uint32_t take_size(const rope *queued, size_t *offset) {
    decoder in = {.rest = rope_at(queued, *offset).bytes};
    *offset += sizeof(uint32_t);
    return take_u32(&in);
}

/* Returns the blob that its largest word lies in, if any. */
static blob *take_words(const rope *queued, size_t *offset, slice *words, size_t count) {
    blob *source = NULL;
    for (size_t i = 0, largest = 0; i < count; i++) {
        size_t size = take_size(queued, offset);
        rope_run word = rope_at(queued, *offset);
        words[i] = (slice){word.bytes.data, size};
        source = size > largest ? word.source : source;
        largest = MAX(largest, size);
        *offset += size;
    }
    return source;
}

void transaction_take_each(transaction *multi, transaction_visitor *visit, void *context) {
    rope_share(&multi->queued);
    slice *words = NULL;
    for (size_t done = 0; done < multi->count; done++) {
        size_t offset = 0, count = take_size(&multi->queued, &offset);
        words = xrealloc(words, count * sizeof *words);
        blob *source = take_words(&multi->queued, &offset, words, count);
        visit(context, words, count, source);
        rope_consume(&multi->queued, offset);
    }
    free(words);
}
