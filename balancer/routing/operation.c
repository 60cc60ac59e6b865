#include "balancer/routing/operation.h"

#include "common/base/alloc.h"
#include "common/base/text.h"

#define KEPT_BUFFER (8 * KIB)
#define KEPT_BYTES (8 * MIB)

static size_t footprint(const operation *op) {
    return sizeof *op + op->commands.own.capacity + op->values.capacity;
}

void operation_make_idempotent(operation *op, slice key, const char *name, uint64_t fingerprint) {
    rope inner = op->commands;
    op->commands = (rope){0};
    buffer *head = &op->commands.own;
    operation_put_command(op, command_by_id(COMMAND_IDEMPOTENT), 0, 4);
    put_bytes(head, key);
    put_bytes(head, (slice){name, IDEMPOTENCY_NAME_SIZE});
    command_put_number(head, fingerprint);
    put_u32(head, (uint32_t)rope_size(&inner));
    rope_append_rope(&op->commands, &inner);
    rope_free(&inner);
}

slice operation_find_key(const command *what, const rope *commands, size_t offset, uint32_t count) {
    slice few[8], *arguments = count <= COUNT_OF(few) ? few : xcalloc(count, sizeof *arguments);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t size = take_u32(&(decoder){.rest = rope_at(commands, offset).bytes});
        arguments[i] = (slice){rope_at(commands, offset + sizeof size).bytes.data, size};
        offset += sizeof size + size;
    }
    slice key = command_first_key(what, arguments, count);
    if (arguments != few)
        free(arguments);
    return key;
}

uint32_t operation_locate(const rope *commands, size_t offset, key_hashing hashing) {
    slice front = commands->lent == 0 && offset == 0 && commands->own.memory
                      ? buffer_slice(&commands->own)
                      : rope_at(commands, offset).bytes;
    decoder in = {.rest = front};
    command_head head = request_take_command(&in);
    const command *first = command_by_id(head.id);
    if (first->flags & COMMAND_SCANS)
        return cursor_position(take_u64(&(decoder){.rest = take_bytes(&in)}));
    if (first->flags & COMMAND_KEEPS_SCRIPTS)
        return SCRIPTS_POSITION;
    slice key = first->keys.first == 1
                    ? take_bytes(&in)
                    : operation_find_key(first, commands, offset + front.size - in.rest.size,
                                         head.argument_count);
    return order_position(key_order(hashing, head.database, key));
}

operation *operation_take(operation_pool *pool) {
    operation *op = pool->spare;
    if (!op)
        return xcalloc(1, sizeof *op);
    pool->spare = op->next;
    operation_prefetch(pool->spare);
    __builtin_prefetch(op->commands.own.memory, 1);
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
