/* From a request's bytes to its commands' handlers. */
#include "childnode/commands/handlers.h"
#include "childnode/store/work.h"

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

static bool has_right_arguments(const call *c) {
    if (c->command->combine != COMBINE_NONE)
        return c->left == (uint32_t)c->command->key_step;
    return command_accepts(c->command, c->left) && command_keys_complete(c->command, c->left);
}

static void run_command(call *c) {
    if (!c->command || !handlers[c->command->id])
        call_fail(c, "ERR unknown command: this child node may be older than the balancer");
    else if (c->name.database >= DATABASE_COUNT)
        call_fail(c, "ERR DB index is out of range");
    else if (!has_right_arguments(c))
        call_fail_arity(c);
    else if (c->command->flags & COMMAND_RETURNS_VALUE &&
             rope_size(c->values->bytes) > keyspace_reply_limit(c->data))
        call_fail(c, ERROR_REPLY_TOO_LARGE); /* lists can outdo a forecast */
    else if (c->command->flags & COMMAND_WALKS || call_select(c, call_take(c)))
        handlers[c->command->id](c);
}

/* Returns how many it ran. `tail` is NULL unless the request only reads. */
static size_t run_commands(const call *blank, slice commands, slice *tail) {
    size_t count = 0;
    for (decoder in = {.rest = commands}; in.rest.size > 0; count++) {
        call c = *blank;
        if (!call_parse(&c, &in)) {
            call_fail(&c, "ERR malformed command");
            break;
        }
        unsigned flags = c.command ? c.command->flags : 0;
        if (flags & COMMAND_WRITES && tail) {
            call_fail(&c, "ERR a request that reads cannot write");
            continue;
        }
        c.values->tail = in.rest.size == 0 ? tail : NULL;
        run_command(&c);
        c.data->work += flags & COMMAND_WALKS ? WORK_SLICE : count > 0;
        if (flags & COMMAND_WRITES)
            store_settle(&c.data->items);
    }
    return count;
}

void dataset_execute(dataset *data, const request *request, arc span, millis wall, rope *values,
                     rope *effects) {
    reply_values out = {values, .room = SIZE_MAX};
    call blank = {data, span, wall, &out, &values->own, effects, .source = request->source};
    run_commands(&blank, request->commands, NULL);
    if (effects && effects->lent > 0 && !blob_is_worth_sharing(request->source, effects->lent))
        rope_return_loans(effects);
}

/* Values past the room are counted and not copied, so even a hopeless read is quick. */
read_result dataset_read(dataset *data, const request *request, arc span, millis wall,
                         read_limits limits, rope *values) {
    size_t start = rope_size(values), most = keyspace_reply_limit(data);
    uint64_t hits = data->hits, misses = data->misses, work = data->work;
    reply_values out = {values, .room = start + MIN(limits.room, LARGE_SIZE)};
    call blank = {data, span, wall, &out, &values->own, .source = request->source};
    read_result result = {.tail = SLICE("")};
    size_t count = run_commands(&blank, request->commands, &result.tail);
    result.size = rope_size(values) - start + result.tail.size + out.unsent;
    if (out.unsent == 0 && result.size <= limits.room)
        return result;

    bool too_long = count > 1 && data->work - work > count + limits.work;
    rope_truncate(values, start);
    data->hits = hits;
    data->misses = misses;
    data->work = work + count;
    result.tail = SLICE("");
    if (too_long || (count > 1 && result.size > most)) {
        dataset_refuse(request, too_long ? ERROR_TOO_MUCH_WORK : ERROR_REPLY_TOO_LARGE, values);
        result.size = 0;
    } else if (result.size <= limits.room) {
        out = (reply_values){values, .room = SIZE_MAX};
        run_commands(&blank, request->commands, &result.tail);
    }
    return result;
}

void dataset_refuse(const request *request, const char *error, rope *values) {
    call c;
    for (decoder in = {.rest = request->commands}; in.rest.size > 0 && call_parse(&c, &in);)
        value_put_error(&values->own, error);
}

bool dataset_walks(const request *request) {
    const command *first = command_by_id(take_u8(&(decoder){.rest = request->commands}));
    return first && first->flags & COMMAND_WALKS;
}
