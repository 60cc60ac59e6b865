#include "balancer/routing/operation.h"

#include "common/base/alloc.h"

#define KEPT_BUFFER (8 * KIB)

uint32_t operation_locate(const operation *op, uint64_t hash_seed) {
    decoder in = {.rest = buffer_slice(&op->commands)};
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
    *op = (operation){.commands = op->commands, .values = op->values};
    return op;
}

static void recycle(buffer *b) {
    buffer_clear(b);
    if (b->capacity > KEPT_BUFFER)
        buffer_free(b);
}

void operation_return(operation_pool *pool, operation *op) {
    recycle(&op->commands);
    recycle(&op->values);
    op->next = pool->spare;
    pool->spare = op;
}

void operation_pool_empty(operation_pool *pool) {
    while (pool->spare) {
        operation *op = pool->spare;
        pool->spare = op->next;
        buffer_free(&op->commands);
        buffer_free(&op->values);
        free(op);
    }
}
