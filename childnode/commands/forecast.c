/* What a request that writes would take, told from its arguments and the sizes of its items. */
#include "childnode/commands/call.h"
#include "childnode/store/work.h"
#include "common/base/alloc.h"

/* About what an item costs beside its key and value. */
#define ITEM_OVERHEAD (ITEM_HEADER_SIZE + 2 * sizeof(uint64_t))

/* A key, as the commands so far would leave it. */
typedef struct {
    uint64_t identity; /* 0 in a free slot */
    size_t size;       /* of its value; at most this */
    bool exists, is_list;
    bool changed; /* so its item tells nothing more */
    bool popped;  /* all that it holds is counted in the reply */
} planned_key;

typedef struct {
    dataset *data;
    planned_key *keys; /* NULL for a sole command */
    size_t mask, count;
    int64_t growth, peak;
    size_t strings, elements; /* returned: the first is nearly exact, the second an upper bound */
    size_t work;
} plan;

static planned_key *slot_for(const plan *p, uint64_t identity) {
    size_t at = (identity >> 1) & p->mask;
    while (p->keys[at].identity && p->keys[at].identity != identity)
        at = (at + 1) & p->mask;
    return &p->keys[at];
}

static void grow_table(plan *p) {
    planned_key *old = p->keys;
    size_t old_slots = old ? p->mask + 1 : 0;
    p->mask = MAX(2 * old_slots, 16) - 1;
    p->keys = xcalloc(p->mask + 1, sizeof *p->keys);
    for (size_t i = 0; i < old_slots; i++)
        if (old[i].identity)
            *slot_for(p, old[i].identity) = old[i];
    free(old);
}

/* Takes the call's key and finds its item. A sole command's plan is kept in `alone`. */
static planned_key *select_key(plan *p, call *c, planned_key *alone) {
    c->name = keyspace_name(p->data, c->name.database, call_take(c));
    c->item = store_find(&p->data->items, &c->name);
    uint64_t identity = (c->name.order + ((uint64_t)c->name.database << 32)) | 1;
    if (p->keys && p->count * 2 > p->mask)
        grow_table(p);
    planned_key *key = p->keys ? slot_for(p, identity) : alone;
    if (!key->identity) {
        p->count++;
        *key = (planned_key){identity, c->item ? c->item->value_size : 0, c->item != NULL,
                             .is_list = c->item && c->item->kind == BLOCK_LIST};
    }
    return key;
}

static void resize(plan *p, const call *c, planned_key *key, size_t size) {
    p->growth += (int64_t)size - (int64_t)key->size;
    p->growth += key->exists ? 0 : (int64_t)(c->name.key.size + ITEM_OVERHEAD);
    p->peak = MAX(p->peak, p->growth);
    key->size = size;
    key->exists = key->changed = true;
}

static void remove_key(plan *p, planned_key *key) {
    p->growth -= (int64_t)key->size;
    *key = (planned_key){key->identity, .changed = true};
}

static bool has_get_option(call c) {
    if (c.left > 0)
        call_take(&c); /* the value */
    while (c.left > 0)
        if (slice_is_word(call_take(&c), "get"))
            return true;
    return false;
}

/* `otherwise` if there is none, or it is no integer. */
static int64_t take_integer(call *c, int64_t otherwise) {
    int64_t number;
    return c->left > 0 && parse_redis_integer(call_take(c), &number) ? number : otherwise;
}

static void plan_setrange(plan *p, call *c, planned_key *key) {
    int64_t offset = take_integer(c, -1);
    size_t size = c->left > 0 ? call_take(c).size : 0;
    if (offset < 0 || size == 0 || (uint64_t)offset + size > p->data->max_value)
        return;
    size_t end = MAX((size_t)offset + size, key->size);
    p->work += work_for_bytes(end - key->size);
    resize(p, c, key, end);
}

static void plan_getrange(plan *p, call *c, const planned_key *key) {
    int64_t first = take_integer(c, 0), last = take_integer(c, -1), size = (int64_t)key->size;
    first = first < 0 ? MAX(first + size, 0) : first;
    last = last < 0 ? last + size : MIN(last, size);
    p->strings += key->is_list || last < first ? 0 : (size_t)(last - first + 1);
}

static void plan_pop(plan *p, call *c, planned_key *key) {
    if (key->is_list && !key->changed) {
        uint32_t length = list_length(c->item);
        int64_t wanted = take_integer(c, 1);
        uint32_t count = (uint32_t)MIN(MAX(wanted, 0), length);
        uint32_t first = c->command->id == COMMAND_LPOP ? 0 : length - count;
        p->elements += list_range_bytes(c->item, first, count) + (size_t)count * VALUE_HEAD_SIZE;
    } else if (key->is_list && !key->popped) {
        p->elements += key->size;
        key->popped = true;
    }
    key->changed = true;
}

static void plan_lrange(plan *p, call *c, const planned_key *key) {
    int64_t first = take_integer(c, 0), last = take_integer(c, -1);
    /* An element takes four bytes at the least. */
    uint64_t count = key->size / 4;
    if ((first < 0) == (last < 0))
        count = last < first ? 0 : MIN(count, (uint64_t)last - (uint64_t)first + 1);
    p->elements += key->is_list ? key->size : 0;
    p->work += key->is_list ? work_for_elements(count) : 0;
}

static void plan_reply(plan *p, call *c, planned_key *key) {
    switch (c->command->id) {
    case COMMAND_SET:
        p->strings += has_get_option(*c) && !key->is_list ? key->size : 0;
        break;
    case COMMAND_GETRANGE:
        plan_getrange(p, c, key);
        break;
    case COMMAND_LPOP:
    case COMMAND_RPOP:
        plan_pop(p, c, key);
        break;
    case COMMAND_LRANGE:
        plan_lrange(p, c, key);
        break;
    case COMMAND_LINDEX:
        p->elements += key->is_list ? key->size : 0;
        break;
    default:
        p->strings += key->is_list ? 0 : key->size;
    }
}

static bool overwrites(command_id id) {
    return id == COMMAND_SET || id == COMMAND_SETEX || id == COMMAND_PSETEX ||
           id == COMMAND_GETSET || id == COMMAND_MSET || id == COMMAND_STORE;
}

static void plan_change(plan *p, call *c, planned_key *key) {
    command_id id = c->command->id;
    size_t given = c->arguments.rest.size;
    if (overwrites(id)) {
        resize(p, c, key, given);
        key->is_list = false;
    } else if (id == COMMAND_SETRANGE) {
        plan_setrange(p, c, key);
    } else if (c->command->flags & COMMAND_GROWS) {
        key->is_list |= !key->exists && (id == COMMAND_LPUSH || id == COMMAND_RPUSH);
        p->elements += key->popped ? given : 0;
        resize(p, c, key, key->size + given);
    } else if (id == COMMAND_DEL || id == COMMAND_UNLINK || id == COMMAND_GETDEL) {
        remove_key(p, key);
    } else if (id == COMMAND_LREM || id == COMMAND_LTRIM) {
        p->work += id == COMMAND_LREM && key->is_list ? work_to_search(key->size) : 0;
        key->changed = true;
    }
}

static bool has_key(const call *c) {
    return c->command && c->left > 0 && !(c->command->flags & COMMAND_WALKS) &&
           c->name.database < DATABASE_COUNT;
}

static void plan_command(plan *p, call *c) {
    if (!has_key(c))
        return;
    planned_key alone = {0};
    planned_key *key = select_key(p, c, &alone);
    if (c->command->flags & COMMAND_RETURNS_VALUE)
        plan_reply(p, c, key);
    plan_change(p, c, key);
}

/* Nearly every write: one command, whose size is all that it can add. */
static bool is_plain(call c, size_t size, size_t spare) {
    if (!has_key(&c))
        return true;
    call_take(&c);
    command_id id = c.command->id;
    bool returns_value =
        id == COMMAND_SET ? has_get_option(c) : c.command->flags & COMMAND_RETURNS_VALUE;
    return !returns_value && id != COMMAND_SETRANGE && (size <= spare || !overwrites(id));
}

static const char *refusal_of(const plan *p, size_t most_work) {
    if ((uint64_t)p->peak > p->data->memory_limit)
        return ERROR_TOO_MUCH_GROWTH;
    if (p->strings > keyspace_reply_limit(p->data))
        return ERROR_REPLY_TOO_LARGE;
    return p->work > most_work ? ERROR_TOO_MUCH_WORK : NULL;
}

forecast dataset_forecast(dataset *data, const request *request, size_t spare, size_t most_work) {
    decoder in = {.rest = request->commands};
    call c = {.data = data};
    bool parsed = call_parse(&c, &in), alone = in.rest.size == 0;
    size_t size = request->flags & REQUEST_GROWS ? request->commands.size : 0;
    if (!parsed || (alone && is_plain(c, size, spare)))
        return (forecast){.growth = size};

    plan p = {.data = data};
    if (!alone)
        grow_table(&p);
    do
        plan_command(&p, &c);
    while (in.rest.size > 0 && call_parse(&c, &in));
    free(p.keys);
    size_t reply = MIN(p.strings + p.elements, keyspace_reply_limit(data) + data->max_value);
    return (forecast){(size_t)p.peak, reply, alone ? NULL : refusal_of(&p, most_work)};
}
