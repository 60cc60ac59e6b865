/* dataset_execute(): from a request's bytes to its commands' handlers. */
#include "childnode/commands/handlers.h"

/* A request may read a large value many times over. Past this, the largest value still fits. */
#define REPLY_MOST (FRAME_MAX_PAYLOAD - 700 * MIB)

static command_handler *const handlers[COMMAND_ID_COUNT] = {
    [COMMAND_GET] = run_get,
    [COMMAND_SET] = run_set,
    [COMMAND_MSET] = run_set,
    [COMMAND_SETNX] = run_setnx,
    [COMMAND_SETEX] = run_setex,
    [COMMAND_PSETEX] = run_setex,
    [COMMAND_GETSET] = run_getset,
    [COMMAND_GETDEL] = run_getdel,
    [COMMAND_GETEX] = run_getex,
    [COMMAND_MGET] = run_mget,
    [COMMAND_MSETNX] = run_msetnx,
    [COMMAND_APPEND] = run_append,
    [COMMAND_STRLEN] = run_strlen,
    [COMMAND_GETRANGE] = run_getrange,
    [COMMAND_SETRANGE] = run_setrange,
    [COMMAND_INCR] = run_incr,
    [COMMAND_DECR] = run_incr,
    [COMMAND_INCRBY] = run_incrby,
    [COMMAND_DECRBY] = run_incrby,
    [COMMAND_INCRBYFLOAT] = run_incrbyfloat,
    [COMMAND_DEL] = run_del,
    [COMMAND_UNLINK] = run_del,
    [COMMAND_EXISTS] = run_exists,
    [COMMAND_TOUCH] = run_exists,
    [COMMAND_TYPE] = run_type,
    [COMMAND_EXPIRE] = run_expire,
    [COMMAND_PEXPIRE] = run_expire,
    [COMMAND_EXPIREAT] = run_expire,
    [COMMAND_PEXPIREAT] = run_expire,
    [COMMAND_TTL] = run_ttl,
    [COMMAND_PTTL] = run_ttl,
    [COMMAND_EXPIRETIME] = run_ttl,
    [COMMAND_PEXPIRETIME] = run_ttl,
    [COMMAND_PERSIST] = run_persist,
    [COMMAND_LPUSH] = run_push,
    [COMMAND_RPUSH] = run_push,
    [COMMAND_LPOP] = run_pop,
    [COMMAND_RPOP] = run_pop,
    [COMMAND_LRANGE] = run_lrange,
    [COMMAND_LLEN] = run_llen,
    [COMMAND_LINDEX] = run_lindex,
    [COMMAND_LREM] = run_lrem,
    [COMMAND_LTRIM] = run_ltrim,
    [COMMAND_FETCH] = run_fetch,
    [COMMAND_STORE] = run_store,
    [COMMAND_REMOVE] = run_remove,
    [COMMAND_COUNTER] = run_counter,
    [COMMAND_WALK_SCAN] = run_walk_scan,
    [COMMAND_WALK_COUNT] = run_walk_count,
    [COMMAND_WALK_FLUSH] = run_walk_flush,
};

static bool take_command(decoder *in, call *c) {
    c->command = command_by_id(take_u8(in));
    c->name.database = take_u8(in);
    c->left = take_u32(in);
    c->arguments = *in;
    for (uint32_t i = 0; i < c->left && !in->failed; i++)
        take_bytes(in);
    c->arguments.rest.size -= in->rest.size;
    return !in->failed;
}

static bool has_right_arguments(const call *c) {
    if (c->command->combine != COMBINE_NONE)
        return c->left == (uint32_t)c->command->key_step;
    return command_accepts(c->command, c->left) && command_keys_complete(c->command, c->left);
}

static void run_command(call *c, size_t replied) {
    if (!c->command || !handlers[c->command->id])
        call_fail(c, "ERR unknown command: this child node may be older than the balancer");
    else if (c->name.database >= DATABASE_COUNT)
        call_fail(c, "ERR DB index is out of range");
    else if (!has_right_arguments(c))
        call_fail_arity(c);
    else if (replied > REPLY_MOST && c->command->flags & COMMAND_RETURNS_VALUE)
        call_fail(c, "ERR reply too large: ask for fewer values at once");
    else if (c->command->flags & COMMAND_WALKS || call_select(c, call_take(c)))
        handlers[c->command->id](c);
}

static void run_commands(const call *blank, slice commands) {
    size_t start = buffer_size(blank->reply);
    for (decoder in = {.rest = commands}; in.rest.size > 0;) {
        call c = *blank;
        if (!take_command(&in, &c)) {
            call_fail(&c, "ERR malformed command");
            return;
        }
        bool writes = c.command && c.command->flags & COMMAND_WRITES;
        if (writes && blank->lent) {
            call_fail(&c, "ERR a request that reads cannot write");
            continue;
        }
        c.lent = in.rest.size == 0 ? blank->lent : NULL;
        run_command(&c, buffer_size(c.reply) - start);
        if (writes)
            store_settle(&c.data->items);
    }
}

void dataset_execute(dataset *data, const request *request, arc span, millis wall, buffer *values,
                     buffer *effects) {
    run_commands(&(call){data, span, wall, values, effects, .lent = NULL}, request->commands);
}

slice dataset_read(dataset *data, const request *request, arc span, millis wall, buffer *values) {
    slice lent = SLICE("");
    run_commands(&(call){data, span, wall, values, .lent = &lent}, request->commands);
    return lent;
}

size_t dataset_overwritten(dataset *data, const request *request) {
    decoder in = {.rest = request->commands};
    call c = {.data = data};
    if (!take_command(&in, &c) || !c.command || c.left == 0)
        return 0;
    switch (c.command->id) {
    case COMMAND_STORE:
    case COMMAND_SET:
    case COMMAND_SETEX:
    case COMMAND_PSETEX:
    case COMMAND_GETSET:
    case COMMAND_MSET:
        break;
    default:
        return 0;
    }
    item_name name = keyspace_name(data, c.name.database, call_take(&c));
    const item *old = store_find(&data->items, &name);
    return old ? item_cost(old) : 0;
}
