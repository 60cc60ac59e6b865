#include "childnode/commands/fill_tokens.h"

#include "childnode/commands/hidden.h"
#include "childnode/heap/work.h"

#include <stdlib.h>

/* The rest of its name, after the low half of its order. The others' names are hashes. */
static const char label[HIDDEN_NAME_SIZE - sizeof(uint32_t)] = "fill token";

static hidden_key key_at(uint64_t order) {
    char name[HIDDEN_NAME_SIZE];
    uint32_t low = htole32((uint32_t)order);
    memcpy(name, &low, sizeof low);
    memcpy(name + sizeof low, label, sizeof label);
    return hidden_key_at(order_position(order), name);
}

static const item *find(dataset *data, const item_name *name, millis wall) {
    hidden_key key = key_at(name->order);
    return name->database == 0 ? hidden_find(data, &key, wall) : NULL;
}

uint64_t fill_token_of(dataset *data, const item_name *name, millis wall) {
    const item *found = find(data, name, wall);
    return found ? take_u64(&(decoder){.rest = item_value(found)}) : 0;
}

void fill_token_grant(dataset *data, const item_name *name, uint64_t token, millis deadline,
                      rope *effects) {
    hidden_key key = key_at(name->order);
    token = htole64(token);
    hidden_put(data, &key, (slice){(const char *)&token, sizeof token}, deadline, effects);
}

/* Also one that has run out, since the clock of the next primary may be a little behind. */
void fill_token_void(dataset *data, const item_name *name, rope *effects) {
    hidden_key key = key_at(name->order);
    if (find(data, name, INT64_MIN))
        hidden_delete(data, &key, effects);
}

uint64_t fill_tokens_flush(dataset *data, uint64_t from, uint64_t to, size_t work, rope *effects) {
    const directory *index = &data->hidden.index;
    for (uint64_t first = from;;) {
        size_t at = directory_search(index, from);
        uint64_t passed = MIN(directory_last_order(index, at), to);
        item_run run = directory_gather(index, at, from, to);
        for (size_t i = 0; i < run.count; i++) {
            hidden_key key = key_at(run.items[i].order);
            if (slice_equal(item_key(run.items[i].item), (slice){key.bytes, sizeof key.bytes}))
                hidden_delete(data, &key, effects);
        }
        free(run.items);
        work_spend(&work, 1 + run.count);
        uint64_t last_run = (passed + 1) >> CURSOR_SHIFT << CURSOR_SHIFT;
        if (passed == to || (work == 0 && last_run > first))
            return passed == to ? to : last_run - 1;
        from = passed + 1;
    }
}
