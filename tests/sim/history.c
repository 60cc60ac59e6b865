#include "tests/sim/history.h"

#include "common/base/alloc.h"
#include "common/base/units.h"
#include "common/protocol/command.h"

#include <inttypes.h>
#include <stdio.h>

typedef enum {
    KEY_REGISTER,
    KEY_COUNTER,
    KEY_LIST,
    KEY_FLEETING, /* expires soon; only the equality of its copies is checked */
} key_kind;

typedef struct {
    char name[24];
    key_kind kind;
    uint32_t position;
    bool excused;
    int64_t begun; /* writes */
    int64_t known; /* the newest state that an ended operation saw */
    buffer given;  /* of a counter or list: a byte for each state that a write was told of */
} key;

struct history {
    world *world;
    key *keys;
    unsigned key_count, next;
    size_t value_size;
    client_mode mode;
    history_totals totals;
};

history *history_new(world *w, unsigned keys, size_t value_size) {
    static const key_kind kinds[] = {KEY_REGISTER, KEY_COUNTER,  KEY_REGISTER, KEY_LIST,
                                     KEY_REGISTER, KEY_REGISTER, KEY_FLEETING};
    history *h = xmalloc(sizeof *h);
    *h = (history){w, xcalloc(keys, sizeof(key)), keys, .value_size = value_size};
    for (unsigned i = 0; i < keys; i++) {
        key *k = &h->keys[i];
        snprintf(k->name, sizeof k->name, i % 50 > 46 ? "{tag%u}%u" : "key%u.%u", i / 50, i);
        k->kind = kinds[i % COUNT_OF(kinds)];
        k->position = order_position(key_order(w->policy.settings.hash_seed, slice_of(k->name)));
    }
    return h;
}

void history_free(history *h) {
    for (unsigned i = 0; i < h->key_count; i++)
        buffer_free(&h->keys[i].given);
    free(h->keys);
    free(h);
}

void history_set_mode(history *h, client_mode mode) {
    h->mode = mode;
    h->next = 0;
}

bool history_rests(const history *h) {
    return h->mode == CLIENTS_REST;
}

history_totals history_count(const history *h) {
    return h->totals;
}

void history_excuse(history *h, arc span) {
    for (unsigned i = 0; i < h->key_count; i++)
        h->keys[i].excused |= arc_contains(span, h->keys[i].position);
}

/* A register starts absent, and every third write deletes it. */
static bool is_absent(int64_t state) {
    return state % 3 == 0;
}

static void put_command(operation *op, command_id id, const key *k, uint32_t more) {
    request_put_command(&op->commands, id, 0, 1 + more);
    put_bytes(&op->commands, slice_of(k->name));
}

static void put_write(const history *h, const key *k, operation *op) {
    buffer value = {0};
    buffer_printf(&value, "%0*" PRId64, (int)h->value_size, op->number);
    if (k->kind == KEY_COUNTER) {
        put_command(op, COMMAND_INCR, k, 0);
    } else if (k->kind == KEY_FLEETING) {
        put_command(op, COMMAND_PSETEX, k, 2);
        put_bytes(&op->commands, SLICE("300"));
        put_bytes(&op->commands, SLICE("soon gone"));
    } else if (k->kind == KEY_REGISTER && is_absent(op->number)) {
        put_command(op, COMMAND_DEL, k, 0);
    } else {
        put_command(op, k->kind == KEY_LIST ? COMMAND_RPUSH : COMMAND_SET, k, 1);
        put_bytes(&op->commands, k->kind == KEY_LIST ? SLICE("e") : buffer_slice(&value));
    }
    buffer_free(&value);
}

bool history_begin(history *h, unsigned client, unsigned clients, operation *op) {
    if (h->mode == CLIENTS_REST)
        return false;
    if (h->mode == CLIENTS_MIX) {
        op->key = world_below(h->world, h->key_count);
        op->writes = h->keys[op->key].kind == KEY_REGISTER ? op->key % clients == client
                                                           : world_below(h->world, 2);
        /* A waiting write holds up the reads behind it, which would hide a stale primary. */
        op->writes &= client < clients / 2 || h->world->seed % 2;
    } else {
        op->key = h->next++;
        op->writes = h->mode == CLIENTS_FILL;
        h->mode = h->next < h->key_count ? h->mode : CLIENTS_REST;
    }
    key *k = &h->keys[op->key];
    op->position = k->position;
    op->floor = k->known;
    buffer_clear(&op->commands);
    if (op->writes) {
        op->number = ++k->begun;
        put_write(h, k, op);
    } else {
        put_command(op, k->kind == KEY_LIST ? COMMAND_LLEN : COMMAND_GET, k, 0);
    }
    return true;
}

/* The earliest state, from the floor on, that explains the reply. */
static int64_t state_seen(const key *k, const operation *op, value result) {
    if (k->kind == KEY_REGISTER && op->writes)
        return op->number;
    if (result.type == VALUE_INTEGER)
        return result.integer;
    int64_t state = 0;
    if (result.type == VALUE_BYTES) {
        while (result.bytes.size > 1 && result.bytes.data[0] == '0')
            result.bytes = (slice){result.bytes.data + 1, result.bytes.size - 1};
        return parse_signed(result.bytes, &state) ? state : -1;
    }
    if (result.type != VALUE_NIL)
        return -1;
    return k->kind == KEY_REGISTER ? (int64_t)roundup(op->floor, 3) : 0;
}

static bool was_given(key *k, int64_t state) {
    while (buffer_size(&k->given) <= (size_t)state)
        put_u8(&k->given, 0);
    return buffer_data(&k->given)[state]++ > 0;
}

void history_end(history *h, const operation *op, outcome outcome, slice values) {
    key *k = &h->keys[op->key];
    h->totals.done += outcome == OUTCOME_DONE;
    h->totals.failed += outcome == OUTCOME_REFUSED;
    h->totals.unknown += outcome == OUTCOME_UNKNOWN;
    bool grows = op->writes && k->kind != KEY_REGISTER;
    k->begun -= grows && outcome == OUTCOME_REFUSED;
    if (outcome != OUTCOME_DONE || k->excused || k->kind == KEY_FLEETING)
        return;
    decoder in = {.rest = values};
    int64_t state = state_seen(k, op, value_take(&in));
    if (state < op->floor + grows || state > k->begun || (grows && was_given(k, state)))
        world_fail(h->world,
                   "%s of %s (position %" PRIu32 ") saw state %" PRId64 ", after %" PRId64
                   " was known and %" PRId64 " writes had begun",
                   op->writes ? "a write" : "a read", k->name, k->position, state, op->floor,
                   k->begun);
    k->known = MAX(k->known, state);
}
