#include "tests/sim/history.h"

#include "common/base/alloc.h"
#include "common/base/units.h"

#include <inttypes.h>
#include <stdio.h>

#define LIFETIME 500
#define LIFETIME_TEXT "500"

typedef enum {
    KEY_REGISTER,
    KEY_EXPIRING, /* a register whose values have a deadline */
    KEY_COUNTER,
    KEY_LIST,
    KEY_SCRIPTED, /* a counter that scripts write. Each sets and deletes a key beside it too */
    KEY_PAIR,     /* two counters under one tag, which transactions keep equal */
    KEY_HASH,
    KEY_SORTED_SET,
    KEY_RENAMED_SET, /* each write copies it, adds to the copy, and renames that back */
} key_kind;

/* What is known of one state of a key. */
typedef struct {
    bool seen, refused;
    millis began, ended; /* of its write; the second is 0 unless that was acknowledged */
} state_notes;

typedef struct {
    char names[2][32];
    key_kind kind;
    uint32_t position;
    bool excused;
    int64_t begun;    /* writes */
    int64_t known;    /* the newest state that an ended access saw */
    int64_t vanished; /* the newest that one found to be gone without a write */
    int64_t flushed;  /* `known`, when the last flush began */
    buffer states;
} key;

struct history {
    world *world;
    key *keys;
    unsigned key_count, client_count, next;
    unsigned *last_key; /* by client */
    int64_t *last_seen; /* by client and key */
    millis *timed_out;  /* by client: when a request last ended that had had all its time */
    char *text;         /* of the value being written */
    size_t value_size;
    char member[80];
    uint64_t serial;
    bool is_flushing;
    client_mode mode;
    history_totals totals;
};

#define FAVOURITE_KEY 12 /* a scripted one, and a register after it */

static const char long_element[130];

history *history_new(world *w, unsigned keys, size_t value_size) {
    static const key_kind kinds[] = {KEY_REGISTER, KEY_EXPIRING,   KEY_REGISTER,    KEY_COUNTER,
                                     KEY_REGISTER, KEY_LIST,       KEY_PAIR,        KEY_HASH,
                                     KEY_REGISTER, KEY_SORTED_SET, KEY_RENAMED_SET, KEY_SCRIPTED,
                                     KEY_SCRIPTED};
    /* An evicted counter would start again, so that its states would form no line. */
    size_t kind_count = w->evicts ? 3 : COUNT_OF(kinds);
    history *h = xmalloc(sizeof *h);
    *h = (history){w, xcalloc(keys, sizeof(key)), keys, BALANCERS * w->clients,
                   .value_size = value_size};
    h->last_key = xcalloc(h->client_count, sizeof *h->last_key);
    h->last_seen = xcalloc((size_t)h->client_count * keys, sizeof *h->last_seen);
    h->timed_out = xcalloc(h->client_count, sizeof *h->timed_out);
    h->text = xmalloc(value_size + 1);
    for (unsigned i = 0; i < keys; i++) {
        key *k = &h->keys[i];
        k->kind = kinds[i % kind_count];
        for (unsigned half = 0; half < 2; half++)
            snprintf(k->names[half], sizeof k->names[half], "{%u}%u.%u",
                     i % 50 > 46 ? i / 50 * 50 : i, i, half);
        k->position =
            order_position(key_order(hashing_of(&w->policy.settings), 0, slice_of(k->names[0])));
    }
    return h;
}

void history_free(history *h) {
    for (unsigned i = 0; i < h->key_count; i++)
        buffer_free(&h->keys[i].states);
    free(h->keys);
    free(h->last_key);
    free(h->last_seen);
    free(h->timed_out);
    free(h->text);
    free(h);
}

void history_set_mode(history *h, client_mode mode) {
    h->mode = mode;
    h->next = 0;
}

client_mode history_mode(const history *h) {
    return h->mode;
}

history_totals history_count(const history *h) {
    return h->totals;
}

void history_excuse(history *h, arc span) {
    for (unsigned i = 0; i < h->key_count; i++)
        h->keys[i].excused |= arc_contains(span, h->keys[i].position);
}

bool history_is_excused(const history *h, unsigned key) {
    return h->keys[key].excused;
}

/* Asking */

static bool is_register(const key *k) {
    return k->kind == KEY_REGISTER || k->kind == KEY_EXPIRING;
}

/* A register starts absent. Of five writes two delete it, and the second of them has no effect. */
static bool is_absent(int64_t state) {
    return state % 5 == 0 || state % 5 == 4;
}

static state_notes *notes_on(key *k, int64_t state) {
    while (buffer_size(&k->states) <= (size_t)state * sizeof(state_notes))
        buffer_append(&k->states, &(state_notes){0}, sizeof(state_notes));
    return (state_notes *)(void *)buffer_data(&k->states) + state;
}

bool history_only_reads(const history *h, unsigned client) {
    bool reads = client % 3 == 2 || (h->world->is_lopsided && client >= h->world->clients);
    return reads && h->mode == CLIENTS_MIX;
}

static unsigned writer_of(const history *h, unsigned index) {
    unsigned writer = index % (h->world->is_lopsided ? h->world->clients : h->client_count);
    return writer - (writer % 3 == 2);
}

static void choose(history *h, key_access *access) {
    world *w = h->world;
    unsigned *last = &h->last_key[access->client];
    if (world_below(w, 2))
        *last = world_below(w, h->key_count);
    /* Or few keys would be read often enough for a lease, and a scripted one hardly ever. */
    if (w->is_lopsided && access->client >= w->clients && world_below(w, 2))
        *last = FAVOURITE_KEY + world_below(w, 2);
    access->key = *last;
    bool may_write = is_register(&h->keys[*last]) ? writer_of(h, *last) == access->client
                                                  : !history_only_reads(h, access->client);
    access->writes = may_write && world_below(w, 3);
}

bool history_begin(history *h, unsigned client, key_access *access) {
    if (h->mode == CLIENTS_REST)
        return false;
    *access = (key_access){.client = client, .ceiling = INT64_MAX, .began = h->world->now};
    bool is_mix = h->mode == CLIENTS_MIX;
    if (is_mix) {
        choose(h, access);
    } else {
        access->key = h->next++;
        access->writes = h->mode == CLIENTS_FILL;
        h->mode = h->next < h->key_count ? h->mode : CLIENTS_REST;
    }
    key *k = &h->keys[access->key];
    unsigned to_write = k->kind == KEY_RENAMED_SET ? 4 : k->kind >= KEY_PAIR ? 2 : 1;
    access->command_count = access->writes || k->kind == KEY_PAIR ? to_write : 1;
    access->serial = ++h->serial;
    access->floor = k->known;
    access->vanished = k->vanished;
    if (is_register(k) && writer_of(h, access->key) == client)
        access->ceiling = k->begun;
    if (access->writes) {
        access->number = ++k->begun;
        notes_on(k, access->number)->began = access->began;
    }
    return true;
}

bool history_begin_flush(history *h, unsigned client, key_access *access) {
    if (!h->world->evicts || h->mode != CLIENTS_MIX || h->is_flushing ||
        history_only_reads(h, client))
        return false;
    for (unsigned i = 0; i < h->key_count; i++)
        h->keys[i].flushed = h->keys[i].known;
    *access =
        (key_access){.client = client, .flushes = true, .command_count = 1, .began = h->world->now};
    return h->is_flushing = true;
}

static slice value_of(const history *h, int64_t state) {
    memset(h->text, 'a' + (int)(state % 26), h->value_size);
    h->text[snprintf(h->text, h->value_size, "%" PRId64, state)] = ' ';
    return (slice){h->text, h->value_size};
}

/* Every other one returns the value before it, which may need more room than a write is given. */
static bool returns_previous(const key *k, const key_access *write) {
    return k->kind == KEY_REGISTER && write->number % 2 == 0;
}

/* Every fourth is too long for a packed collection, so that snapshots have large ones to freeze. */
static slice member_of(history *h, const key_access *write) {
    int width = write->serial % 4 ? 1 : 70;
    return (slice){h->member, (size_t)snprintf(h->member, sizeof h->member, "%0*" PRIu64, width,
                                               write->serial)};
}

static access_command collection_command(history *h, const key_access *access, unsigned index) {
    const key *k = &h->keys[access->key];
    slice name = slice_of(k->names[0]), other = slice_of(k->names[1]),
          member = member_of(h, access);
    if (index + 1 == access->command_count) {
        command_id length = k->kind == KEY_HASH         ? COMMAND_HLEN
                            : k->kind == KEY_SORTED_SET ? COMMAND_ZCARD
                                                        : COMMAND_SCARD;
        return (access_command){command_by_id(length), {name}, 1};
    }
    if (k->kind == KEY_HASH)
        return (access_command){command_by_id(COMMAND_HSET), {name, member, SLICE("v")}, 3};
    if (k->kind == KEY_SORTED_SET)
        return (access_command){command_by_id(COMMAND_ZADD), {name, SLICE("1.5"), member}, 3};
    if (index == 0)
        return (access_command){command_by_id(COMMAND_COPY), {name, other}, 2};
    if (index == 1)
        return (access_command){command_by_id(COMMAND_SADD), {other, member}, 2};
    return (access_command){command_by_id(COMMAND_RENAME), {other, name}, 2};
}

/* Its reply is as long as a value, which a balancer cannot foresee. */
static access_command script_command(history *h, const key_access *access) {
    const key *k = &h->keys[access->key];
    slice name = slice_of(k->names[0]);
    if (!access->writes && access->serial % 2)
        return (access_command){command_by_id(COMMAND_GET), {name}, 1};
    if (!access->writes)
        return (access_command){command_by_id(COMMAND_EVAL_RO),
                                {SLICE("return redis.call('get', KEYS[1])"), SLICE("1"), name},
                                3};
    slice body = SLICE("redis.call('set', KEYS[2], '') redis.call('del', KEYS[2]) "
                       "if ARGV[1] ~= '' then redis.call('set', KEYS[1], ARGV[1]) end "
                       "return redis.call('incr', KEYS[1]) .. ' ' .. ARGV[2]");
    snprintf(h->member, sizeof h->member, "%" PRId64, access->number - 1);
    return (access_command){command_by_id(COMMAND_EVAL),
                            {body, SLICE("2"), name, slice_of(k->names[1]),
                             access->is_watched ? slice_of(h->member) : SLICE(""), value_of(h, 0)},
                            6};
}

/* To watch the key beside it is as safe, though that never exists. */
bool history_may_watch(const history *h, const key_access *access, slice *watched, slice *counter) {
    const key *k = &h->keys[access->key];
    *watched = slice_of(k->names[access->serial % 2]);
    *counter = slice_of(k->names[0]);
    return k->kind == KEY_SCRIPTED && access->writes && h->mode == CLIENTS_MIX;
}

access_command history_command(history *h, const key_access *access, unsigned index) {
    const key *k = &h->keys[access->key];
    if (k->kind == KEY_SCRIPTED)
        return script_command(h, access);
    if (k->kind >= KEY_HASH)
        return collection_command(h, access, index);
    slice name = slice_of(k->names[index]);
    if (!access->writes)
        return (access_command){
            command_by_id(k->kind == KEY_LIST ? COMMAND_LLEN : COMMAND_GET), {name}, 1};
    if (k->kind == KEY_LIST) {
        slice element =
            access->serial % 8 ? SLICE("e") : (slice){long_element, sizeof long_element};
        return (access_command){command_by_id(COMMAND_RPUSH), {name, element}, 2};
    }
    if (!is_register(k))
        return (access_command){command_by_id(COMMAND_INCR), {name}, 1};
    bool returns = returns_previous(k, access);
    if (is_absent(access->number))
        return (access_command){command_by_id(returns ? COMMAND_GETDEL : COMMAND_DEL), {name}, 1};
    slice text = value_of(h, access->number);
    if (k->kind == KEY_EXPIRING)
        return (access_command){
            command_by_id(COMMAND_PSETEX), {name, SLICE(LIFETIME_TEXT), text}, 3};
    return (access_command){command_by_id(returns ? COMMAND_GETSET : COMMAND_SET), {name, text}, 2};
}

/* Checking */

static void complain(const history *h, const key_access *access, int64_t state, const char *fault) {
    const key *k = &h->keys[access->key];
    world_fail(h->world,
               "client %u's %s of %s (position %" PRIu32 ", begun at %" PRId64 " ms, when %" PRId64
               " was known) saw state %" PRId64 ", %s",
               access->client, access->writes ? "write" : "read", k->names[0], k->position,
               access->began, access->floor, state, fault);
}

/* -1 if it is no number. */
static int64_t number_in(value result) {
    if (result.type == VALUE_INTEGER || result.type == VALUE_NIL)
        return result.type == VALUE_INTEGER ? result.integer : 0;
    const char *end = memchr(result.bytes.data, ' ', result.bytes.size);
    slice digits = {result.bytes.data, end ? (size_t)(end - result.bytes.data) : result.bytes.size};
    int64_t number;
    return result.type == VALUE_BYTES && parse_signed(digits, &number) ? number : -1;
}

static bool may_have_vanished(const history *h, key *k, int64_t state) {
    millis age = h->world->now - notes_on(k, state)->began;
    return h->world->evicts || (k->kind == KEY_EXPIRING && age > LIFETIME - CLOCK_TOLERANCE);
}

/* The earliest state, from `floor` on, in which a register may be absent. */
static int64_t explain_absence(const history *h, key *k, int64_t floor) {
    int64_t state = floor;
    while (state <= k->begun &&
           (notes_on(k, state)->refused || !(is_absent(state) || may_have_vanished(h, k, state))))
        state++;
    return state;
}

static void check_value(const history *h, const key_access *access, key *k, int64_t state) {
    state_notes *notes = notes_on(k, state);
    notes->seen = true;
    if (notes->refused)
        complain(h, access, state, "whose write was refused");
    if (state <= access->vanished)
        complain(h, access, state, "which had been found gone");
    if (k->kind == KEY_EXPIRING && notes->ended &&
        access->began > notes->ended + LIFETIME + CLOCK_TOLERANCE)
        complain(h, access, state, "which had expired");
}

/* Returns the state that it leaves. */
static int64_t check_register(const history *h, const key_access *access, key *k, int64_t floor,
                              value result) {
    if (access->writes)
        notes_on(k, access->number)->ended = h->world->now;
    if (access->writes && !returns_previous(k, access))
        return access->number;
    bool is_nil = result.type == VALUE_NIL;
    int64_t state = is_nil ? explain_absence(h, k, floor) : number_in(result);
    if (state < floor)
        complain(h, access, state, "which is stale");
    else if (state > MIN(access->ceiling, k->begun))
        complain(h, access, state, is_nil ? "as its value is lost" : "from a later write");
    else if (is_nil)
        k->vanished = MAX(k->vanished, state);
    else
        check_value(h, access, k, state);
    return access->writes ? access->number : state;
}

static int64_t check_count(const history *h, const key_access *access, key *k, int64_t floor,
                           int64_t state) {
    if (state < floor + access->writes)
        complain(h, access, state, "which is stale");
    else if (access->writes && notes_on(k, state)->seen)
        complain(h, access, state, "as another write did");
    else if (access->writes)
        notes_on(k, state)->seen = true;
    return state;
}

/* What not even a loss of data can explain. */
static void check_reply(const history *h, const key_access *access, const key *k,
                        const value *results) {
    int64_t state = number_in(results[0]);
    bool has_value = results[0].type == VALUE_BYTES;
    if (results[0].type == VALUE_ERROR)
        world_fail(h->world, "%s got %.*s", k->names[0], (int)results[0].bytes.size,
                   results[0].bytes.data);
    else if (state > k->begun && (has_value || !is_register(k)))
        complain(h, access, state, "which is more than the writes can explain");
    else if (k->kind == KEY_PAIR && number_in(results[1]) != state)
        complain(h, access, state, "and another in the same transaction");
    else if (is_register(k) && has_value && !slice_equal(results[0].bytes, value_of(h, state)))
        complain(h, access, state, "with other bytes than were written");
}

static void note_refusal(const history *h, const key_access *write, key *k) {
    if (!is_register(k)) {
        k->begun--;
        return;
    }
    state_notes *notes = notes_on(k, write->number);
    notes->refused = true;
    if (notes->seen && !k->excused)
        complain(h, write, write->number, "and yet was refused");
}

/* An error needs a request timeout: its own, or that of a request that it was waiting behind. */
static void check_patience(history *h, const key_access *access, operation_fate fate) {
    world *w = h->world;
    if (w->now - access->began >= w->policy.settings.request_timeout * 3 / 4)
        h->timed_out[access->client] = w->now;
    else if (fate != FATE_ANSWERED && h->timed_out[access->client] < access->began)
        world_fail(w, "client %u got an error for %s after only %" PRId64 " ms", access->client,
                   h->keys[access->key].names[0], w->now - access->began);
}

static void end_flush(history *h, const key_access *flush, operation_fate fate) {
    h->is_flushing = false;
    if (fate != FATE_ANSWERED)
        h->timed_out[flush->client] = h->world->now;
    for (unsigned i = 0; i < h->key_count && fate == FATE_ANSWERED; i++)
        h->keys[i].vanished = MAX(h->keys[i].vanished, h->keys[i].flushed);
}

void history_end(history *h, const key_access *access, operation_fate fate, const value *results) {
    if (access->flushes) {
        end_flush(h, access, fate);
        return;
    }
    key *k = &h->keys[access->key];
    /* The reply that a node was keeping has been lost with the data. */
    if (fate == FATE_UNKNOWN && k->excused) {
        h->timed_out[access->client] = h->world->now;
        return;
    }
    check_patience(h, access, fate);
    h->totals.done += fate == FATE_ANSWERED;
    h->totals.failed += fate == FATE_NOT_APPLIED;
    h->totals.unknown += fate == FATE_UNKNOWN;
    bool is_aborted = k->kind == KEY_SCRIPTED && access->writes && results[0].type == VALUE_NIL;
    if ((fate == FATE_NOT_APPLIED && access->writes) || is_aborted)
        note_refusal(h, access, k);
    if (fate != FATE_ANSWERED || is_aborted)
        return;
    results += k->kind >= KEY_HASH ? access->command_count - 1 : 0;
    check_reply(h, access, k, results);
    h->totals.excused += k->excused;
    if (k->excused || h->world->failed)
        return;
    int64_t *own = &h->last_seen[(size_t)access->client * h->key_count + access->key];
    int64_t floor = MAX(access->floor, *own);
    if (is_register(k))
        *own = check_register(h, access, k, floor, results[0]);
    else
        *own = check_count(h, access, k, floor, number_in(results[0]));
    k->known = MAX(k->known, *own);
}
