#include "childnode/commands/dumping.h"

#include "childnode/types/data_type.h"
#include "common/protocol/dump_record.h"

_Static_assert((int)DUMP_STRING == BLOCK_STRING && (int)DUMP_SORTED_SET == BLOCK_SORTED_SET,
               "a record's type is its item's kind");

void frozen_value_release(frozen_value *frozen) {
    const tree *held = &frozen->value.ranked;
    if (held->root.piece)
        piece_release(held->pieces, held->root.piece);
    *frozen = (frozen_value){0};
}

dump_record record_of(const item *it) {
    return (dump_record){
        .type = it->has_headers ? DUMP_OBJECT : (dump_type)it->kind,
        .database = it->database,
        .key = item_key(it),
        .version = item_version(it),
        .deadline = item_deadline(it) == NO_DEADLINE ? 0 : item_deadline(it),
        .body = it->kind == BLOCK_STRING ? item_stored(it) : SLICE(""),
    };
}

uint32_t dump_elements(buffer *out, dump_record head, const collection *of, uint32_t rank,
                       size_t goal) {
    size_t start = buffer_size(out);
    dump_record_put_head(out, &head);
    size_t body_at = buffer_size(out);
    collection_cursor cursor;
    cursor_open(&cursor, of, rank, false);
    do {
        const element *next = cursor_next(&cursor);
        put_bytes(out, next->member.bytes);
        if (of->form->shape == MEMBERS_WITH_VALUES) {
            put_bytes(out, next->value.bytes);
        } else if (of->form->shape == MEMBERS_WITH_SCORES) {
            uint64_t bits;
            memcpy(&bits, &next->score, sizeof bits);
            put_u32(out, sizeof bits);
            put_u64(out, bits);
        }
    } while (cursor.rank < of->count && buffer_size(out) - body_at < goal);
    patch_u32(out, body_at - sizeof(uint32_t), (uint32_t)(buffer_size(out) - body_at));
    bool is_unfinished = cursor.rank < of->count;
    buffer_data(out)[start + 1] =
        (char)((rank > 0 ? DUMP_CONTINUES : 0) | (is_unfinished ? DUMP_UNFINISHED : 0));
    return is_unfinished ? cursor.rank : 0;
}

bool dump_item(store *items, const item *it, buffer *records, buffer *left_out) {
    dump_record record = record_of(it);
    if (item_cost(it) > DUMP_PART_SIZE / (it->has_trees ? 4 : 1)) {
        dump_record_put_head(left_out, &(dump_record){DUMP_NOTHING, DUMP_CONTINUES, record.database,
                                                      .key = record.key});
        return false;
    }
    if (it->kind == BLOCK_STRING) {
        dump_record_put_head(records, &record);
        buffer_append_slice(records, record.body);
    } else {
        collection all = collection_of(items, it->kind, it);
        dump_elements(records, record, &all, 0, SIZE_MAX);
    }
    return true;
}
