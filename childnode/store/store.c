#include "childnode/store/store.h"

#include "childnode/store/work.h"

enum {
    /* Holes may reach an eighth of the memory in use. Closing one then means moving about eight
     * blocks, which this much work outruns. */
    WASTE_SHARE = 8,
    SETTLE_WORK = 64,
};

void store_init(store *items) {
    *items = (store){.sweep_at = NO_DEADLINE};
    directory_init(&items->index);
}

item *store_draft(store *items, const item_name *name, const item *old, size_t value_size) {
    item *draft = heap_allocate(&items->memory, ITEM_HEADER_SIZE + name->key.size + value_size);
    item blank = {.kind = BLOCK_STRING,
                  .database = name->database,
                  .key_size = name->key.size,
                  .deadline = NO_DEADLINE};
    memcpy(draft, old ? old : &blank, ITEM_HEADER_SIZE);
    draft->value_size = (uint32_t)value_size;
    memcpy(draft->bytes, name->key.data, name->key.size);
    return draft;
}

void store_install(store *items, uint64_t order, item *old, item *draft) {
    if (!old) {
        directory_add(&items->index, &items->memory, order, draft);
        items->items++;
        return;
    }
    page *p = directory_page(&items->index, order);
    page_repoint(p, order, old, draft);
    p->bytes += item_cost(draft) - item_cost(old);
    heap_release(&items->memory, old, item_size(old));
}

static bool resize_in_place(store *items, uint64_t order, item *it, size_t value_size) {
    if (it->value_size == value_size)
        return true;
    size_t size = item_size(it), cost = item_cost(it);
    if (!heap_resize(&items->memory, it, size, size - it->value_size + value_size))
        return false;
    it->value_size = (uint32_t)value_size;
    directory_page(&items->index, order)->bytes += item_cost(it) - cost;
    return true;
}

item *store_resize(store *items, const item_name *name, item *old, size_t value_size, size_t keep) {
    if (old && resize_in_place(items, name->order, old, value_size))
        return old;
    item *draft = store_draft(items, name, old, value_size);
    if (old)
        memcpy(item_value_bytes(draft), item_value_bytes(old), keep);
    store_install(items, name->order, old, draft);
    return draft;
}

void store_set_deadline(store *items, uint64_t order, item *it, millis deadline) {
    if (deadline < it->deadline) {
        page_note_deadline(directory_page(&items->index, order), deadline);
        items->sweep_at = MIN(items->sweep_at, deadline);
    }
    it->deadline = deadline;
}

void store_remove(store *items, uint64_t order, item *it) {
    directory_remove(&items->index, &items->memory, order, it);
    heap_release(&items->memory, it, item_size(it));
    items->items--;
}

static page *dropped_page(const store *items, size_t offset) {
    return (page *)(void *)(buffer_data(&items->dropped) + offset);
}

void store_drop(store *items, arc span) {
    size_t offset = buffer_size(&items->dropped);
    directory_detach(&items->index, &items->memory, span, &items->dropped);
    for (; offset < buffer_size(&items->dropped); offset += sizeof(page)) {
        const page *p = dropped_page(items, offset);
        items->items -= p->count;
        items->garbage += p->bytes - p->count * sizeof(uint64_t) + page_table_cost(p);
    }
}

static void free_dropped_page(store *items, size_t *work) {
    page *p = dropped_page(items, 0);
    size_t used = items->memory.used;
    if (items->freed == 0)
        page_prefetch(p);
    while (*work > 0 && items->freed < p->capacity) {
        item *it = page_item(p, items->freed++);
        if (it) {
            work_spend(work, work_for_bytes(item_size(it)));
            heap_release(&items->memory, it, item_size(it));
        }
    }
    if (items->freed == p->capacity) {
        page_clear(p, &items->memory);
        items->freed = 0;
        buffer_consume(&items->dropped, sizeof(page));
        buffer_trim(&items->dropped, 0);
    }
    items->garbage -= used - items->memory.used;
}

static void follow_block(void *context, const void *from, void *to) {
    directory *index = context;
    if (*(const uint8_t *)to == BLOCK_SLOTS) {
        page_table *table = to;
        directory_page(index, table->order)->table = table;
    } else {
        uint64_t order = directory_order_of(index, to);
        page_repoint(directory_page(index, order), order, from, to);
    }
}

bool store_tidy(store *items, size_t work) {
    while (items->garbage > 0 && work > 0)
        free_dropped_page(items, &work);
    /* With work left, no dropped item is: the directory could not follow one that moved. */
    heap_compact(&items->memory, work, follow_block, &items->index);
    return items->garbage > 0 || heap_is_sparse(&items->memory);
}

void store_settle(store *items) {
    const heap *memory = &items->memory;
    if (heap_is_sparse(memory) && heap_waste(memory) > memory->used / WASTE_SHARE + MIB)
        store_tidy(items, SETTLE_WORK);
}

void store_free(store *items) {
    buffer_free(&items->dropped);
    directory_free(&items->index);
    heap_free(&items->memory);
}
