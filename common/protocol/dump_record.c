#include "common/protocol/dump_record.h"

/* A node's version clock follows what it loads, and must have room to go on. */
#define HIGHEST_VERSION (UINT64_MAX >> 2)

void dump_record_put_head(buffer *out, const dump_record *record) {
    put_u8(out, (uint8_t)record->type);
    put_u8(out, record->flags);
    put_u8(out, record->database);
    put_bytes(out, record->key);
    put_u64(out, record->version);
    put_u64(out, (uint64_t)record->deadline);
    put_u32(out, (uint32_t)record->body.size);
}

static bool count_texts(dump_record *record) {
    decoder texts = {.rest = record->body};
    for (; texts.rest.size > 0 && !texts.failed; record->text_count++)
        take_bytes(&texts);
    bool is_paired = record->type == DUMP_HASH || record->type == DUMP_SORTED_SET;
    return !texts.failed && record->text_count > 0 && !(is_paired && record->text_count % 2);
}

bool dump_record_take(decoder *in, dump_record *record) {
    record->type = take_u8(in);
    record->flags = take_u8(in);
    record->database = take_u8(in);
    record->key = take_bytes(in);
    record->version = take_u64(in);
    record->deadline = (millis)take_u64(in);
    record->body = take_bytes(in);
    record->text_count = 0;
    if (in->failed || record->type >= DUMP_TYPE_COUNT || record->database >= DATABASE_COUNT ||
        record->key.size > KEY_MAX_SIZE || record->deadline < 0)
        return false;
    if (record->type == DUMP_NOTHING)
        return record->flags == DUMP_CONTINUES && record->body.size == 0;
    if (record->version == 0 || record->version > HIGHEST_VERSION)
        return false;
    if (record->type == DUMP_STRING || record->type == DUMP_OBJECT)
        return record->flags == 0;
    return record->flags <= (DUMP_CONTINUES | DUMP_UNFINISHED) && count_texts(record);
}

slice dump_record_take_whole(decoder *in, dump_record *record) {
    slice all = in->rest;
    dump_record_take(in, record);
    return (slice){all.data, all.size - in->rest.size};
}
