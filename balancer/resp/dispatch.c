#include "balancer/resp/dispatch.h"

#include "balancer/resp/local.h"
#include "balancer/resp/scan_commands.h"
#include "balancer/resp/scripts.h"

#include <ctype.h>

#define MOST_BULKY_WORDS 1024
/* In a MULTI, one huge reply counts as so many bulky ones. */
#define HUGE_BULK 256
/* A larger body from the cache has to find room first, as if it had been sent. */
#define SMALL_SCRIPT (4 * KIB)

/* One of the two is set. */
typedef struct {
    const command *remote;
    const local_command *local;
} found_command;

static void write_unknown_subcommand(resp_writer w, const local_command *parent, slice word) {
    char name[16] = "";
    for (size_t i = 0; parent->name[i]; i++)
        name[i] = (char)toupper(parent->name[i]);
    resp_put_error(w, "ERR unknown subcommand '%.*s'. Try %s HELP.", QUOTED(word), name);
}

static bool find_local(resp_writer w, const slice *words, size_t count, found_command *found) {
    const local_command *parent = local_find(NULL, words[0]);
    if (!parent) {
        resp_put_unknown_command(w, words, count);
        return false;
    }
    bool has_subcommand = parent->flags & LOCAL_CONTAINER && count > 1;
    found->local = has_subcommand ? local_find(parent, words[1]) : parent;
    if (!found->local && (found->remote = command_find_subcommand(words[0], words[1])))
        return true;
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
static bool find(const resp_writer *w, const slice *words, size_t count, found_command *found) {
    *found = (found_command){.remote = command_find(words[0])};
    if (!found->remote && !find_local(*w, words, count, found))
        return false;
    if (!found->remote || command_accepts(found->remote, count - 1))
        return true;
    resp_put_arity_error(*w, found->remote->name);
    return false;
}

/* What can be refused here must be, or the other keys' nodes would apply their share. A command
 * that is sent whole is checked by its node too, which does not need the balancer to have a ring
 * yet. */
static bool check_keys(resp_writer w, const resp_client *c, const command *what,
                       const slice *arguments, size_t count) {
    if (!command_keys_complete(what, count)) {
        resp_put_arity_error(w, what->name);
        return false;
    }
    const router *r = c->session.router;
    key_rules rules = {r->settings.max_value, hashing_of(&r->settings), c->database,
                       .at_one_position = what->combine == COMBINE_NONE && r->ring};
    if (rules.at_one_position)
        rules.position = order_position(
            key_order(rules.hashing, c->database, command_first_key(what, arguments, count)));
    const char *error = command_fault_in_keys(what, arguments, count, &rules);
    if (error)
        resp_put_error(w, "%s", error);
    return !error;
}

/* A script is let through, and then run so that it cannot write. */
static bool is_permitted(const resp_client *c, const resp_writer *w, const command *what) {
    if (!c->is_read_only || !what ||
        (what->flags & (COMMAND_WRITES | COMMAND_RUNS_SCRIPT)) != COMMAND_WRITES)
        return true;
    resp_put_error(*w,
                   "NOPERM this user has no permissions to run the '%s' command: its password "
                   "(--read-token-file) can only read",
                   what->name);
    return false;
}

/* Adds to `exec` if it is not NULL. An error is left in `w`. */
static void run_remote(resp_client *c, batch *exec, const resp_writer *w, const command *what,
                       const slice *arguments, size_t count) {
    ring_scan *round = NULL;
    if (c->is_read_only && what->id == COMMAND_EVAL)
        what = command_by_id(COMMAND_EVAL_RO);
    if (!is_permitted(c, w, what) || !resp_client_may_send(c, w, what, what->name) ||
        (what->flags & COMMAND_RUNS_SCRIPT && scripts_refuse_unknown(*w, what, arguments, count)))
        return;
    if (what->id == COMMAND_SCRIPT_FLUSH)
        script_cache_clear(&c->server->scripts);
    if (what->id == COMMAND_SCRIPT_FLUSH && !exec) {
        scripts_flush(c, what, arguments, count);
        return;
    }
    if (what->flags & COMMAND_SCANS) {
        round = resp_plan_scan(*w, what, c->database, arguments, count);
        if (!round)
            return;
    } else if (!command_has_one_key(what) && !(what->flags & COMMAND_RUNS_SCRIPT) &&
               !check_keys(*w, c, what, arguments, count)) {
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

static void run(resp_client *c, batch *exec, const resp_writer *w, found_command found,
                const slice *words, size_t count) {
    if (found.remote)
        run_remote(c, exec, w, found.remote, words + 1, count - 1);
    else
        found.local->run(&(local_call){c, *w, words + 1, count - 1});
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
    if (count > 0 && find(&w, words, count, &found))
        run(c, exec->batch, &w, found, words, count);
    move_text(exec->batch, exec->text);
}

static void run_transaction(resp_client *c, rope *text) {
    execution exec = {c, resp_client_start_batch(c), text};
    if (buffer_size(&c->watch.marks) > 0) {
        batch_add_guard(exec.batch, buffer_slice(&c->watch.marks), c->resp3);
        c->is_waiting = true;
        c->before_exec.database = c->database;
        c->before_exec.resp3 = c->resp3;
    }
    resp_put_array((resp_writer){text, .resp3 = c->resp3}, c->multi.count);
    move_text(exec.batch, text);
    transaction_take_each(&c->multi, run_queued, &exec);
    batch_seal(exec.batch);
    resp_client_end_transaction(c);
}

static void enqueue(resp_client *c, resp_writer w, unsigned flags, const slice *words,
                    size_t count) {
    unsigned bulk = flags & LOCAL_HUGE ? HUGE_BULK : flags & LOCAL_BULKY ? 1 : 0;
    const char *error = transaction_add(&c->multi, words, count, w.source, bulk);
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
    resp_client_end_transaction(c);
    rope_clear(w.out);
    resp_put_error(w, "EXECABORT Transaction discarded because of: %s", cause);
}

static bool concerns_a_script(const resp_client *c, const command *what) {
    const ring *ring = c->session.router->ring;
    return what && (what->flags & COMMAND_RUNS_SCRIPT || what->id == COMMAND_SCRIPT_LOAD) &&
           c->logged_in && (!ring || ring->protocol >= command_protocol(what));
}

bool resp_dispatch(resp_client *c, slice *words, size_t count, size_t size) {
    static const char *const no_auth = "NOAUTH Authentication required.";
    resp_writer w = {&c->server->scratch, .resp3 = c->resp3};
    rope_clear(w.out);
    c->server->source = NULL;
    found_command found;
    bool known = find(&w, words, count, &found);
    const command *asked = found.remote;
    if (known && concerns_a_script(c, asked)) {
        found.remote = scripts_prepare(c, asked, words);
        if (!found.remote)
            return false;
        size_t fetched = found.remote != asked ? words[1].size : 0;
        if ((c->multi.open || fetched > SMALL_SCRIPT) && !resp_client_afford(c, count, fetched))
            return false;
    }
    if (size >= LARGE_SIZE)
        w.source = c->server->source = connection_share_input(c->connection, size);
    c->server->commands++;
    unsigned flags = found.local ? found.local->flags : 0;
    c->last_command = asked ? asked->name : found.local ? found.local->name : NULL;
    c->active_at = loop_now(c->server->balancer->loop);
    if (!known) {
        reject(c, w, found, "wrong number of arguments for 'exec' command");
    } else if (!c->logged_in && !(flags & LOCAL_BEFORE_LOGIN)) {
        resp_put_error(w, "%s", no_auth);
        reject(c, w, found, no_auth);
    } else if (!is_permitted(c, &w, found.remote)) {
        c->multi.spoiled = c->multi.open;
    } else if (c->multi.open && !(flags & LOCAL_NEVER_QUEUED)) {
        enqueue(c, w, flags, words, count);
    } else {
        run(c, NULL, &w, found, words, count);
    }
    if (c->multi.is_due)
        run_transaction(c, w.out);
    if (rope_size(w.out) > 0)
        resp_client_say(c, w.out);
    return true;
}
