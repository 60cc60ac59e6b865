#include "childnode/store/store.h"

#include "childnode/heap/work.h"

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

static void release_item(store *items, item *it) {
    items->large_values -= item_large_cost(it);
    items->trees -= item_trees_cost(it);
    blob_release(item_source(it));
    for (size_t i = 0; i < item_tree_count(it); i++)
        if (item_tree(it, i).piece)
            piece_release(&items->pieces, item_tree(it, i).piece);
    heap_release(&items->memory, it, item_block_size(it));
}

/* Of `old`, which may be NULL, once its value has this size. */
static item_numbers resized(const item_name *name, const item *old, size_t value_size) {
    return (item_numbers){name->key.size, value_size, old ? item_version(old) : 0,
                          old ? item_deadline(old) : NO_DEADLINE};
}

/* With the type, database and usage of `like`. Its value is the caller's to fill. */
static item *new_block(store *items, const item *like, slice key, item_numbers numbers) {
    item *made = heap_allocate(&items->memory, block_size_for(numbers));
    *made = *like;
    item_set_numbers(made, numbers);
    memcpy(item_key_bytes(made), key.data, key.size);
    return made;
}

static item *draft_block(store *items, const item_name *name, const item *old, size_t value_size) {
    item blank = {.kind = BLOCK_STRING, .database = name->database};
    item *draft = new_block(items, old ? old : &blank, name->key, resized(name, old, value_size));
    draft->has_trees = draft->has_headers = false;
    items->large_values += item_large_cost(draft);
    return draft;
}

/* An item that is not in the store yet. Its value is the caller's to fill. */
static item *draft_item(store *items, const item_name *name, const item *old, size_t value_size) {
    item *draft = draft_block(items, name, old, value_size);
    if (item_is_large(draft)) {
        buffer bytes = {0};
        char *start = buffer_reserve(&bytes, value_size);
        buffer_commit(&bytes, value_size);
        *item_large_value(draft) = (large_value){blob_adopt(&bytes), start};
    }
    return draft;
}

static void repoint(store *items, uint64_t order, const item *from, item *to) {
    page *p = directory_page(&items->index, order);
    page_repoint(p, order, from, to);
    p->bytes += item_cost(to) - item_cost(from);
}

/* Puts a draft in the place of `old`, which may be NULL, and is freed. */
static void install(store *items, uint64_t order, item *old, item *draft) {
    if (!old) {
        directory_add(&items->index, &items->memory, order, draft);
        items->items++;
        return;
    }
    repoint(items, order, old, draft);
    release_item(items, old);
}

/* It can only grow, since a blob gives no memory back. */
static bool resize_large_value(item *it, size_t value_size) {
    large_value *value = item_large_value(it);
    if (blob_is_shared(value->holder) || value_size < item_stored_size(it))
        return false;
    buffer *bytes = &value->holder->bytes;
    size_t offset = (size_t)(value->bytes - bytes->memory);
    bytes->start = 0;
    buffer_truncate(bytes, offset + item_stored_size(it));
    buffer_reserve(bytes, value_size - item_stored_size(it));
    buffer_commit(bytes, value_size - item_stored_size(it));
    value->bytes = bytes->memory + offset;
    return true;
}

static bool resize_in_place(store *items, const item_name *name, item *it, size_t value_size) {
    if (item_stored_size(it) == value_size && !item_is_large(it))
        return true;
    item_numbers numbers = resized(name, it, value_size);
    if (item_must_be_wide(numbers) != it->is_wide ||
        (value_size >= LARGE_SIZE) != item_is_large(it))
        return false;
    size_t cost = item_cost(it);
    if (item_is_large(it)
            ? !resize_large_value(it, value_size)
            : !heap_resize(&items->memory, it, item_block_size(it), block_size_for(numbers)))
        return false;
    items->large_values -= item_large_cost(it);
    item_set_numbers(it, numbers);
    items->large_values += item_large_cost(it);
    directory_page(&items->index, name->order)->bytes += item_cost(it) - cost;
    return true;
}

item *store_resize(store *items, const item_name *name, item *old, size_t value_size, size_t keep) {
    if (old && !old->has_trees && resize_in_place(items, name, old, value_size)) {
        old->has_headers = false;
        return old;
    }
    item *draft = draft_item(items, name, old, value_size);
    if (old)
        memcpy(item_value_bytes(draft), item_value_bytes(old), keep);
    install(items, name->order, old, draft);
    return draft;
}

item *store_put(store *items, const item_name *name, item *old, slice value, blob *source) {
    if (value.size < LARGE_SIZE) {
        item *it = store_resize(items, name, old, value.size, 0);
        memcpy(item_value_bytes(it), value.data, value.size);
        return it;
    }
    item *draft = draft_block(items, name, old, value.size);
    blob *holder = blob_for_storing(&value, source);
    *item_large_value(draft) = (large_value){holder, (char *)value.data};
    install(items, name->order, old, draft);
    return draft;
}

item *store_set_trees(store *items, const item_name *name, item *it, const subtree *roots,
                      size_t count) {
    size_t before = item_trees_cost(it);
    if (!it->has_trees)
        it = store_resize(items, name, it, count * sizeof *roots, 0);
    it->has_trees = true;
    memcpy(item_value_bytes(it), roots, count * sizeof *roots);
    items->trees += item_trees_cost(it) - before;
    directory_page(&items->index, name->order)->bytes += item_trees_cost(it) - before;
    return it;
}

item *store_copy(store *items, const item_name *name, item *old, const item *origin) {
    item *it = store_put(items, name, old, item_stored(origin), item_source(origin));
    it->has_headers = origin->has_headers;
    it->kind = origin->kind;
    subtree roots[ITEM_MOST_TREES];
    for (size_t i = 0; i < item_tree_count(origin); i++) {
        roots[i] = item_tree(origin, i);
        piece_retain(&items->pieces, roots[i].piece);
    }
    return origin->has_trees ? store_set_trees(items, name, it, roots, item_tree_count(origin))
                             : it;
}

static void note_deadline(store *items, uint64_t order, const item *it, millis deadline) {
    millis before = item_deadline(it);
    if ((deadline == NO_DEADLINE) != (before == NO_DEADLINE))
        page_count_expiring(directory_page(&items->index, order), it,
                            deadline == NO_DEADLINE ? -1 : 1);
    if (deadline < before) {
        page_note_deadline(directory_page(&items->index, order), deadline);
        items->sweep_at = MIN(items->sweep_at, deadline);
    }
}

item *store_stamp(store *items, uint64_t order, item *it, uint64_t version, millis deadline) {
    note_deadline(items, order, it, deadline);
    item_numbers numbers = {item_key_size(it), item_stored_size(it), version, deadline};
    if (item_must_be_wide(numbers) == it->is_wide) {
        item_set_numbers(it, numbers);
        return it;
    }
    /* Its trees pass to the new block as they are. It is not large, or it would stay wide. */
    item *moved = new_block(items, it, item_key(it), numbers);
    memcpy(item_value_bytes(moved), item_value_bytes(it), numbers.value_size);
    repoint(items, order, it, moved);
    heap_release(&items->memory, it, item_block_size(it));
    return moved;
}

void store_remove(store *items, uint64_t order, item *it) {
    directory_remove(&items->index, &items->memory, order, it);
    release_item(items, it);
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
    size_t used = store_memory_used(items);
    if (items->freed == 0)
        page_prefetch(p);
    while (*work > 0 && items->freed < p->capacity) {
        item *it = page_item(p, items->freed++);
        if (it) {
            work_spend(work, work_for_bytes(item_size(it)));
            release_item(items, it);
        }
    }
    if (items->freed == p->capacity) {
        page_clear(p, &items->memory);
        items->freed = 0;
        buffer_consume(&items->dropped, sizeof(page));
        buffer_trim(&items->dropped, 0);
    }
    items->garbage -= used - store_memory_used(items);
}

static void follow_block(void *context, const void *from, void *to) {
    directory *index = context;
    if (((const item *)to)->kind == BLOCK_SLOTS) {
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
    tree_reclaim(&items->pieces, &work);
    /* With work left, no dropped item is: the directory could not follow one that moved. */
    heap_compact(&items->memory, work, follow_block, &items->index);
    pieces_compact(&items->pieces, work);
    return store_has_garbage(items) || heap_is_sparse(&items->memory) ||
           heap_is_sparse(&items->pieces.memory);
}

bool store_rest(store *items) {
    bool again = extent_pool_rest(&items->memory.extents);
    return extent_pool_rest(&items->pieces.memory.extents) || again;
}

static bool is_wasteful(const heap *memory) {
    return heap_is_sparse(memory) && heap_waste(memory) > memory->used / WASTE_SHARE + MIB;
}

void store_settle(store *items) {
    if (is_wasteful(&items->memory) || is_wasteful(&items->pieces.memory))
        store_tidy(items, SETTLE_WORK);
    else if (buffer_size(&items->pieces.doomed) > 0)
        tree_reclaim(&items->pieces, &(size_t){SETTLE_WORK});
}

void store_free(store *items) {
    /* Everything else goes with the heap. */
    if (items->large_values > 0)
        store_drop(items, WHOLE_RING);
    for (size_t work = SIZE_MAX; items->large_values > 0;)
        free_dropped_page(items, &work);
    buffer_free(&items->dropped);
    directory_free(&items->index);
    pieces_free(&items->pieces);
    heap_free(&items->memory);
}
