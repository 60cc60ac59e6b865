#include "balancer/routing/operation.h"

#include "common/base/alloc.h"

#define KEPT_BUFFER (8 * KIB)
#define KEPT_BYTES (8 * MIB)

static size_t footprint(const operation *op) {
    return sizeof *op + op->commands.own.capacity + op->values.capacity;
}

uint32_t operation_locate(const operation *op, uint64_t hash_seed) {
    decoder in = {.rest = rope_at(&op->commands, 0).bytes};
    const command *first = command_by_id(take_u8(&in));
    take_u8(&in);  /* the database */
    take_u32(&in); /* the argument count */
    decoder argument = {.rest = take_bytes(&in)};
    if (first->flags & COMMAND_WALKS)
        return cursor_position(take_u64(&argument));
    return order_position(key_order(hash_seed, argument.rest));
}

operation *operation_take(operation_pool *pool) {
    operation *op = pool->spare;
    if (!op)
        return xcalloc(1, sizeof *op);
    pool->spare = op->next;
    pool->bytes -= footprint(op);
    *op = (operation){.commands.own = op->commands.own, .values = op->values};
    return op;
}

static void recycle(buffer *b) {
    buffer_clear(b);
    if (b->capacity > KEPT_BUFFER)
        buffer_free(b);
}

static void destroy(operation *op) {
    rope_free(&op->commands);
    buffer_free(&op->values);
    free(op);
}

void operation_return(operation_pool *pool, operation *op) {
    if (op->large_values.source)
        bytes_forget(&op->large_values);
    if (pool->bytes > KEPT_BYTES) {
        destroy(op);
        return;
    }
    rope_clear(&op->commands);
    recycle(&op->commands.own);
    recycle(&op->values);
    op->next = pool->spare;
    pool->spare = op;
    pool->bytes += footprint(op);
}

void operation_pool_empty(operation_pool *pool) {
    while (pool->spare)
        destroy(operation_take(pool));
}
