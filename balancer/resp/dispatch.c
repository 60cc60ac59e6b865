#include "balancer/resp/dispatch.h"

#include "balancer/resp/local.h"
#include "balancer/resp/scan_commands.h"

#include <ctype.h>

#define MOST_BULKY_WORDS 1024

/* One of the two is set. */
typedef struct {
    const command *remote;
    const local_command *local;
} found_command;

static void write_unknown(resp_writer w, const slice *words, size_t count) {
    enum {
        ROOM = 128
    };
    buffer start = {0};
    buffer_reserve(&start, ROOM);
    for (size_t i = 1; i < count && buffer_size(&start) < ROOM; i++)
        buffer_printf(&start, "'%.*s' ", (int)MIN(words[i].size, ROOM - buffer_size(&start)),
                      words[i].data);
    resp_put_error(w, "ERR unknown command '%.*s', with args beginning with: %.*s",
                   QUOTED(words[0]), (int)buffer_size(&start), buffer_data(&start));
    buffer_free(&start);
}

static void write_unknown_subcommand(resp_writer w, const local_command *parent, slice word) {
    char name[16] = "";
    for (size_t i = 0; parent->name[i]; i++)
        name[i] = (char)toupper(parent->name[i]);
    resp_put_error(w, "ERR unknown subcommand '%.*s'. Try %s HELP.", QUOTED(word), name);
}

static bool find_local(resp_writer w, const slice *words, size_t count, found_command *found) {
    const local_command *parent = local_find(NULL, words[0]);
    if (!parent) {
        write_unknown(w, words, count);
        return false;
    }
    found->local =
        parent->flags & LOCAL_CONTAINER && count > 1 ? local_find(parent, words[1]) : parent;
    if (!found->local) {
        write_unknown_subcommand(w, parent, words[1]);
        return false;
    }
    if (found->local->flags & LOCAL_BULKY && count > MOST_BULKY_WORDS) {
        resp_put_error(w, "ERR '%s' takes at most %d words", found->local->name, MOST_BULKY_WORDS);
        return false;
    }
    if (command_accepts(&(command){.arity = found->local->arity}, count - 1))
        return true;
    resp_put_arity_error(w, found->local->name);
    return false;
}

/* False, having written the error, if there is no such command or its arity is wrong. */
static bool find(resp_writer w, const slice *words, size_t count, found_command *found) {
    *found = (found_command){.remote = command_find(words[0])};
    if (!found->remote)
        return find_local(w, words, count, found);
    if (command_accepts(found->remote, count - 1))
        return true;
    resp_put_arity_error(w, found->remote->name);
    return false;
}

/* What can be refused here must be, or the other keys' nodes would apply their share. */
static const char *fault_in_keys(const router *r, const command *what, const slice *arguments,
                                 size_t count) {
    slice first = command_first_key(what, arguments, count);
    for (size_t place = 0; (place = command_next_key(what, arguments, count, place));) {
        slice key = arguments[place - 1];
        if (key.size > KEY_MAX_SIZE)
            return ERROR_KEY_TOO_LONG;
        if (what->keys.step == 2 && arguments[place].size > r->settings.max_value)
            return ERROR_TOO_LARGE;
        if (what->combine == COMBINE_NONE && batch_group_of(r, key) != batch_group_of(r, first))
            return "CROSSSLOT Keys in request don't hash to the same position: give them one {tag}";
    }
    return NULL;
}

static bool check_keys(resp_writer w, const router *r, const command *what, const slice *arguments,
                       size_t count) {
    if (!command_keys_complete(what, count)) {
        resp_put_arity_error(w, what->name);
        return false;
    }
    const char *error = fault_in_keys(r, what, arguments, count);
    if (error)
        resp_put_error(w, "%s", error);
    return !error;
}

static bool check_protocol(resp_writer w, const ring *ring, const command *what) {
    failure why;
    if (!ring || ring_speaks(ring, command_protocol(what), &why))
        return true;
    resp_put_error(w, "ERR '%s' is %s", what->name, why.text);
    return false;
}

/* Adds to `exec` if it is not NULL. An error is left in `w`. */
static void run_remote(resp_client *c, batch *exec, resp_writer w, const command *what,
                       const slice *arguments, size_t count) {
    ring_scan *round = NULL;
    if (!check_protocol(w, c->session.router->ring, what))
        return;
    if (what->flags & COMMAND_SCANS) {
        round = resp_plan_scan(w, what, c->database, arguments, count);
        if (!round)
            return;
    } else if (!command_has_one_key(what) &&
               !check_keys(w, c->session.router, what, arguments, count)) {
        return;
    }
    bool whole = what->combine == COMBINE_NONE ||
                 (what->combine != COMBINE_ARRAY && count == (size_t)what->keys.step);
    if (!exec && !round && whole) {
        resp_client_send(c, what, arguments, count);
        return;
    }
    batch *into = exec ? exec : resp_client_start_batch(c);
    if (round)
        batch_add_scan(into, what, c->resp3, round);
    else
        batch_add_command(into, what, c->database, c->resp3, arguments, count, c->server->source);
    if (!exec)
        batch_seal(into);
}

static void run(resp_client *c, batch *exec, resp_writer w, found_command found, const slice *words,
                size_t count) {
    if (found.remote)
        run_remote(c, exec, w, found.remote, words + 1, count - 1);
    else
        found.local->run(&(local_call){c, w, words + 1, count - 1});
}

/* Transactions */

static void move_text(batch *exec, rope *text) {
    if (rope_size(text) > 0)
        batch_add_text(exec, text);
    rope_clear(text);
}

typedef struct {
    resp_client *client;
    batch *batch;
    rope *text;
} execution;

/* Commands that need no node run now, so a SELECT or a HELLO holds for those after it. */
static void run_queued(void *context, const slice *words, size_t count, blob *source) {
    const execution *exec = context;
    resp_client *c = exec->client;
    c->server->source = source;
    resp_writer w = {exec->text, c->resp3, source};
    found_command found;
    if (count > 0 && find(w, words, count, &found))
        run(c, exec->batch, w, found, words, count);
    move_text(exec->batch, exec->text);
}

static void run_transaction(resp_client *c, rope *text) {
    execution exec = {c, resp_client_start_batch(c), text};
    resp_put_array((resp_writer){text, .resp3 = c->resp3}, c->multi.count);
    move_text(exec.batch, text);
    transaction_take_each(&c->multi, run_queued, &exec);
    batch_seal(exec.batch);
    transaction_discard(&c->multi);
}

static void enqueue(resp_client *c, resp_writer w, unsigned flags, const slice *words,
                    size_t count) {
    const char *error = transaction_add(&c->multi, words, count, w.source, flags & LOCAL_BULKY);
    c->multi.spoiled |= error != NULL;
    if (error)
        resp_put_error(w, "%s", error);
    else
        resp_put_status(w, "QUEUED");
}

/* The error is in `w`. An EXEC that is refused ends its transaction; anything else spoils it. */
static void reject(resp_client *c, resp_writer w, found_command found, const char *cause) {
    c->multi.spoiled = c->multi.open;
    if (!found.local || found.local->run != run_exec)
        return;
    transaction_discard(&c->multi);
    rope_clear(w.out);
    resp_put_error(w, "EXECABORT Transaction discarded because of: %s", cause);
}

void resp_dispatch(resp_client *c, const slice *words, size_t count) {
    static const char *const no_auth = "NOAUTH Authentication required.";
    resp_writer w = {&c->server->scratch, c->resp3, c->server->source};
    rope_clear(w.out);
    c->server->commands++;
    found_command found;
    bool known = find(w, words, count, &found);
    unsigned flags = found.local ? found.local->flags : 0;
    if (!known) {
        reject(c, w, found, "wrong number of arguments for 'exec' command");
    } else if (!c->logged_in && !(flags & LOCAL_BEFORE_LOGIN)) {
        resp_put_error(w, "%s", no_auth);
        reject(c, w, found, no_auth);
    } else if (c->multi.open && !(flags & LOCAL_NEVER_QUEUED)) {
        enqueue(c, w, flags, words, count);
    } else {
        run(c, NULL, w, found, words, count);
    }
    if (c->multi.is_due)
        run_transaction(c, w.out);
    if (rope_size(w.out) > 0)
        resp_client_say(c, w.out);
}
