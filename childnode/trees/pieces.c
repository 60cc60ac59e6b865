#include "childnode/trees/pieces.h"

#include "common/base/alloc.h"

/* A multiple of 8, so that a branch's children are aligned. */
static size_t block_size(size_t size) {
    return roundup(sizeof(piece) + size, 8);
}

static piece_id take_id(piece_pool *pool) {
    pool->live++;
    piece_id id = pool->vacant;
    if (id) {
        pool->vacant = (piece_id)(pool->table[id].next_vacant >> 1);
        return id;
    }
    if (++pool->used >= pool->capacity) {
        pool->capacity = 2 * pool->used;
        pool->table = xrealloc(pool->table, pool->capacity * sizeof *pool->table);
    }
    return pool->used;
}

static void return_id(piece_pool *pool, piece_id id) {
    pool->table[id].next_vacant = (uintptr_t)pool->vacant << 1 | 1;
    pool->vacant = id;
    if (--pool->live > 0)
        return;
    free(pool->table);
    pool->table = NULL;
    pool->used = pool->capacity = pool->vacant = 0;
}

static piece *allocate(piece_pool *pool, piece_kind kind, size_t size) {
    piece *made = heap_allocate(&pool->memory, block_size(size));
    *made = (piece){(uint8_t)kind, take_id(pool), 1, (uint32_t)size};
    pool->table[made->id].address = made;
    return made;
}

piece *piece_new(piece_pool *pool, piece_kind kind, slice bytes) {
    piece *made = allocate(pool, kind, bytes.size);
    memcpy(made->bytes, bytes.data, bytes.size);
    return made;
}

piece *piece_splice(piece_pool *pool, piece *p, size_t offset, size_t removed, slice added) {
    size_t old_size = p->size, size = old_size - removed + added.size;
    piece *to = p;
    if (!heap_resize(&pool->memory, p, block_size(old_size), block_size(size))) {
        to = heap_allocate(&pool->memory, block_size(size));
        memcpy(to, p, sizeof(piece) + offset);
        pool->table[to->id].address = to;
    }
    if (to != p || removed != added.size)
        memmove(to->bytes + offset + added.size, p->bytes + offset + removed,
                old_size - offset - removed);
    memcpy(to->bytes + offset, added.data, added.size);
    to->size = (uint32_t)size;
    if (to != p)
        heap_release(&pool->memory, p, block_size(old_size));
    return to;
}

size_t piece_cost(const piece *p) {
    size_t outside = p->kind == PIECE_LARGE_TEXT ? extent_cost(piece_text(p).bytes.size) : 0;
    return heap_cost(block_size(p->size)) + sizeof(piece_slot) + outside;
}

void piece_release(piece_pool *pool, piece_id id) {
    if (--piece_at(pool, id)->references == 0)
        buffer_append(&pool->doomed, &id, sizeof id);
}

/* The newest first, which keeps the queue as short as a tree is deep. */
piece *pieces_take_doomed(piece_pool *pool) {
    piece_id id;
    if (buffer_size(&pool->doomed) == 0)
        return NULL;
    size_t rest = buffer_size(&pool->doomed) - sizeof id;
    memcpy(&id, pool->doomed.memory + rest, sizeof id);
    buffer_truncate(&pool->doomed, rest);
    buffer_trim(&pool->doomed, 4 * KIB);
    return piece_at(pool, id);
}

void piece_free(piece_pool *pool, piece *p) {
    if (p->kind == PIECE_LARGE_TEXT) {
        pool->large_texts -= extent_cost(piece_text(p).bytes.size);
        blob_release(piece_text(p).source);
    }
    return_id(pool, p->id);
    heap_release(&pool->memory, p, block_size(p->size));
}

piece_id piece_new_text(piece_pool *pool, rope_run text, uint64_t hash) {
    bool is_large = text.bytes.size >= LARGE_SIZE;
    if (is_large) {
        text.source = blob_for_storing(&text.bytes, text.source);
        pool->large_texts += extent_cost(text.bytes.size);
    }
    slice kept = is_large ? (slice){(const char *)&text, sizeof text} : text.bytes;
    piece *made = allocate(pool, is_large ? PIECE_LARGE_TEXT : PIECE_TEXT, sizeof hash + kept.size);
    memcpy(made->bytes, &hash, sizeof hash);
    memcpy(made->bytes + sizeof hash, kept.data, kept.size);
    return made->id;
}

uint64_t piece_hash(const piece *p) {
    uint64_t hash;
    memcpy(&hash, p->bytes, sizeof hash);
    return hash;
}

rope_run piece_text(const piece *p) {
    rope_run text = {.bytes = {p->bytes + sizeof(uint64_t), p->size - sizeof(uint64_t)}};
    if (p->kind == PIECE_LARGE_TEXT)
        memcpy(&text, text.bytes.data, sizeof text);
    return text;
}

static void follow_piece(void *context, const void *from, void *to) {
    (void)from;
    piece_pool *pool = context;
    piece *moved = to;
    pool->table[moved->id].address = moved;
}

void pieces_compact(piece_pool *pool, size_t work) {
    heap_compact(&pool->memory, work, follow_piece, pool);
}

void pieces_free(piece_pool *pool) {
    for (piece_id id = 1; id <= pool->used; id++)
        if (!(pool->table[id].next_vacant & 1) && piece_at(pool, id)->kind == PIECE_LARGE_TEXT)
            blob_release(piece_text(piece_at(pool, id)).source);
    free(pool->table);
    buffer_free(&pool->doomed);
    heap_free(&pool->memory);
}
