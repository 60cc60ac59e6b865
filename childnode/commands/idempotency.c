#include "childnode/commands/idempotency.h"

#include "childnode/commands/hidden.h"
#include "common/protocol/command.h"
#include "common/protocol/reply.h"

_Static_assert(IDEMPOTENCY_NAME_SIZE == HIDDEN_NAME_SIZE, "the one is used as the other");

idempotency_key idempotency_unwrap(request *write) {
    decoder in = {.rest = write->commands};
    /* Only a counter shows that every copy knows hidden items. */
    if (request_take_command(&in).id != COMMAND_IDEMPOTENT || !write->counter)
        return (idempotency_key){0};
    take_bytes(&in); /* the key, which the balancer routes by */
    slice name = take_bytes(&in);
    uint64_t fingerprint = take_u64(&(decoder){.rest = take_bytes(&in)});
    slice inner = take_bytes(&in);
    if (in.failed || in.rest.size > 0 || name.size != IDEMPOTENCY_NAME_SIZE)
        return (idempotency_key){0};
    write->commands = inner;
    return (idempotency_key){name.data, write->position, fingerprint};
}

bool idempotency_recall(dataset *data, idempotency_key key, millis wall, buffer *values) {
    hidden_key hidden = hidden_key_at(key.position, key.name);
    const item *first = hidden_find(data, &hidden, wall);
    if (!first)
        return false;
    decoder in = {.rest = item_value(first)};
    if (take_u64(&in) == key.fingerprint)
        buffer_append_slice(values, in.rest);
    else
        value_put_error(values, ERROR_NAME_REUSED);
    return true;
}

void idempotency_remember(dataset *data, idempotency_key key, millis wall, const rope *values,
                          rope *effects) {
    hidden_key hidden = hidden_key_at(key.position, key.name);
    buffer kept = {0};
    put_u64(&kept, key.fingerprint);
    rope_flatten(values, &kept);
    hidden_put(data, &hidden, buffer_slice(&kept), wall + IDEMPOTENCY_LIFETIME, effects);
    buffer_free(&kept);
}
