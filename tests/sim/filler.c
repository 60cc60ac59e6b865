#include "tests/sim/filler.h"

#include "common/base/alloc.h"
#include "tests/sim/history.h"

#include <inttypes.h>

#define FILLERS 2
#define TOKEN_LIFE 500
#define VALUE_LIFE 300
#define EARLY 100

static const char *const names[FILLED_KEYS] = {"filled 0", "filled 1"};

typedef enum {
    RESTING,
    READING,
    COMPUTING,
    STORING,
    INVALIDATING,
} activity;

typedef struct {
    fillers *all;
    account account;
    session session;
    activity activity;
    unsigned key;
    millis began, acts_at;
    uint64_t
        number; /* the least that it may read; or what it stores, or has raised the number to */
    uint64_t token;
    fill_read read;
} filler;

struct fillers {
    world *world;
    router *router;
    fills *fills;
    millis tick_at; /* 0 for never */
    filler each[FILLERS];
};

static filled_key *key_of(const filler *f) {
    return &f->all->world->filled_keys[f->key];
}

void fillers_excuse(world *w, arc span) {
    for (unsigned i = 0; i < FILLED_KEYS; i++)
        w->filled_keys[i].is_excused |= arc_contains(
            span,
            order_position(key_order(hashing_of(&w->policy.settings), 0, slice_of(names[i]))));
}

static void rest(filler *f) {
    world *w = f->all->world;
    f->activity = RESTING;
    f->acts_at = w->now + world_below(w, w->now < w->eventful_until ? 10 : 60);
}

/* Where keys are evicted they are flushed too, which voids tokens unseen. */
static void take_token(filler *f) {
    world *w = f->all->world;
    filled_key *key = key_of(f);
    millis since = MIN(f->began, key->granted_after);
    if (w->now - since < TOKEN_LIFE - CLOCK_TOLERANCE && key->open_writes == 0 &&
        key->written_at < since && !key->is_in_doubt && !key->is_excused && !w->evicts)
        world_fail(w, "two clients have a token for %s", names[f->key]);
    key->granted_after = f->began;
    w->totals.fill_tokens++;
    f->token = f->read.token;
    f->number = key->truth;
    f->activity = COMPUTING;
    f->acts_at = w->now + world_below(w, world_below(w, 8) ? 40 : 2 * TOKEN_LIFE);
}

static void check_value(const filler *f, slice values) {
    decoder in = {.rest = values};
    value last = value_take(&in);
    for (int64_t left = value_elements(last); left > 0; left--)
        last = value_take(&in);
    uint64_t found = take_u64(&(decoder){.rest = last.bytes});
    if (last.type == VALUE_BYTES && found < f->number && !key_of(f)->is_excused)
        world_fail(f->all->world, "%s holds %" PRIu64 ", after the invalidation for %" PRIu64,
                   names[f->key], found, f->number);
}

static void end_read(filler *f) {
    if (f->read.token)
        take_token(f);
    else
        rest(f);
    fill_read_close(&f->read);
}

static void end_write(filler *f, operation_fate fate) {
    filled_key *key = key_of(f);
    key->open_writes--;
    key->written_at = f->all->world->now;
    key->is_in_doubt |= fate == FATE_UNKNOWN;
    if (f->activity == INVALIDATING && fate == FATE_ANSWERED)
        key->invalidated = MAX(key->invalidated, f->number);
    rest(f);
}

static size_t deliver(void *context, const operation *op, slice values, blob *source) {
    (void)source;
    filler *f = context;
    if (f->activity != READING) {
        end_write(f, op->fate);
    } else if (fill_read_take(f->all->fills, &f->read, op->fate, values)) {
        check_value(f, values);
        end_read(f);
    }
    return 0;
}

static void resume(void *context) {
    filler *f = context;
    if (f->activity == READING && f->read.phase == FILL_READ_DUE) {
        fill_read_submit(&f->read, &f->session, session_prepare(&f->session));
    } else if (f->activity == READING && f->read.phase >= FILL_TIMED_OUT) {
        key_of(f)->is_in_doubt = true; /* its claim may still bring another an old token */
        end_read(f);
    }
}

static bool is_doubtful(void *context) {
    (void)context;
    return false;
}

static void put_key(buffer *out, const filler *f, command_id id) {
    request_put_command(out, id, 0, (uint32_t)abs(command_by_id(id)->arity) - 1);
    put_bytes(out, slice_of(names[f->key]));
}

static void put_no_conditions(buffer *out) {
    put_bytes(out, SLICE(""));
    put_bytes(out, SLICE(""));
}

static void start_read(filler *f) {
    world *w = f->all->world;
    f->activity = READING;
    f->number = key_of(f)->invalidated;
    f->read = (fill_read){.duration = TOKEN_LIFE,
                          world_below(w, 2) ? EARLY : 0,
                          router_now(f->all->router) + w->policy.settings.request_timeout,
                          resume,
                          is_doubtful,
                          f};
    put_key(&f->read.command, f, COMMAND_FETCH);
    put_no_conditions(&f->read.command);
    command_put_number(&f->read.command, true);
    resume(f);
}

static operation *prepare_write(filler *f, activity doing, command_id id) {
    operation *op = session_prepare(&f->session);
    operation_note_command(op, command_by_id(id));
    put_key(&op->commands.own, f, id);
    key_of(f)->open_writes++;
    f->activity = doing;
    return op;
}

static void store_number(filler *f) {
    operation *op = prepare_write(f, STORING, COMMAND_STORE_OBJECT);
    buffer *out = &op->commands.own;
    command_put_number(out, f->number);
    put_no_conditions(out);
    command_put_number(out, world_below(f->all->world, 2) ? VALUE_LIFE : 0);
    command_put_number(out, false);
    command_put_number(out, f->token);
    session_submit(&f->session, op);
}

static void act(filler *f) {
    world *w = f->all->world;
    if (f->activity == COMPUTING) {
        store_number(f);
        return;
    }
    f->key = world_below(w, FILLED_KEYS);
    f->began = w->now;
    if (world_below(w, 5)) {
        start_read(f);
        return;
    }
    f->number = ++key_of(f)->truth;
    session_submit(&f->session, prepare_write(f, INVALIDATING, COMMAND_DEL));
}

void fillers_step(fillers *all) {
    world *w = all->world;
    if (all->tick_at && w->now >= all->tick_at) {
        all->tick_at = 0;
        fills_tick(all->fills);
    }
    for (filler *f = all->each; f < all->each + FILLERS; f++)
        if (w->has_fillers && history_mode(w->history) == CLIENTS_MIX && w->now >= f->acts_at &&
            (f->activity == RESTING || f->activity == COMPUTING))
            act(f);
}

bool fillers_are_idle(const fillers *all) {
    for (const filler *f = all->each; f < all->each + FILLERS; f++)
        if (f->activity != RESTING && f->activity != COMPUTING)
            return false;
    return true;
}

static void tick_after(void *context, millis delay) {
    fillers *all = context;
    all->tick_at = all->world->now + delay;
}

fillers *fillers_new(world *w, router *r, budget *room) {
    static const session_handlers handlers = {deliver, resume};
    fillers *all = xmalloc(sizeof *all);
    *all = (fillers){
        w, r, .fills = fills_new((fills_owner){r, room, random_next(&w->random), tick_after, all})};
    for (filler *f = all->each; f < all->each + FILLERS; f++) {
        f->all = all;
        account_open(&f->account, room);
        session_open(&f->session, r, &f->account, &handlers, f);
    }
    return all;
}

void fillers_free(fillers *all) {
    for (filler *f = all->each; f < all->each + FILLERS; f++) {
        fill_read_close(&f->read);
        session_close(&f->session);
        account_close(&f->account);
    }
    fills_free(all->fills);
    free(all);
}
