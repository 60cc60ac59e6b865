/* Commands that set up a connection: who it is, its protocol, its database and its name. */
#include "balancer/resp/local.h"
#include "common/base/alloc.h"

#define LONGEST_NAME (1 * KIB)

static const access_policy *policy_of(const resp_client *c) {
    return &c->server->balancer->config.access;
}

/* False, having written the error, if the password is wrong. */
static bool log_in(const local_call *call, slice user, slice password) {
    client_rights rights = access_rights(policy_of(call->client), password);
    if (slice_equal(user, SLICE("default")) && rights != MAY_NOTHING) {
        call->client->logged_in = true;
        call->client->is_read_only = rights == MAY_READ;
        return true;
    }
    resp_put_error(call->reply, "WRONGPASS invalid username-password pair or user is disabled.");
    return false;
}

void run_auth(const local_call *call) {
    slice user = call->count == 2 ? call->arguments[0] : SLICE("default");
    if (call->count > 2)
        resp_put_error(call->reply, ERROR_SYNTAX);
    else if (call->count == 1 && !policy_of(call->client)->token)
        resp_put_error(call->reply,
                       "ERR AUTH <password> called without any password configured for "
                       "the default user. Are you sure your configuration is correct?");
    else if (log_in(call, user, call->arguments[call->count - 1]))
        resp_put_status(call->reply, "OK");
}

static bool is_plain_word(slice text) {
    for (size_t i = 0; i < text.size; i++)
        if (text.data[i] < '!' || text.data[i] > '~')
            return false;
    return true;
}

/* False, having written the error, if it is no name. An empty one clears it. */
static bool set_name(const local_call *call, slice name) {
    if (!is_plain_word(name)) {
        resp_put_error(call->reply,
                       "ERR Client names cannot contain spaces, newlines or special characters.");
        return false;
    }
    if (name.size > LONGEST_NAME) {
        resp_put_error(call->reply, "ERR Client names cannot be longer than 1 KiB.");
        return false;
    }
    free(call->client->name);
    call->client->name = name.size ? memcpy(xcalloc(name.size + 1, 1), name.data, name.size) : NULL;
    return true;
}

static bool take_hello_options(const local_call *call) {
    const slice *words = call->arguments;
    for (size_t i = 1; i < call->count;) {
        size_t after = call->count - i - 1;
        if (slice_is_word(words[i], "auth") && after >= 2) {
            if (!log_in(call, words[i + 1], words[i + 2]))
                return false;
            i += 3;
        } else if (slice_is_word(words[i], "setname") && after >= 1) {
            if (!set_name(call, words[i + 1]))
                return false;
            i += 2;
        } else {
            resp_put_error(call->reply, "ERR Syntax error in HELLO option '%.*s'",
                           QUOTED(words[i]));
            return false;
        }
    }
    return true;
}

static void write_greeting(resp_writer w, uint64_t id) {
    resp_put_map(w, 7);
    resp_put_text(w, "server");
    resp_put_text(w, "redis");
    resp_put_text(w, "version");
    resp_put_text(w, REDIS_VERSION);
    resp_put_text(w, "proto");
    resp_put_integer(w, w.resp3 ? 3 : 2);
    resp_put_text(w, "id");
    resp_put_integer(w, (int64_t)id);
    resp_put_text(w, "mode");
    resp_put_text(w, "standalone");
    resp_put_text(w, "role");
    resp_put_text(w, "master");
    resp_put_text(w, "modules");
    resp_put_array(w, 0);
}

void run_hello(const local_call *call) {
    resp_client *c = call->client;
    int64_t version = c->resp3 ? 3 : 2;
    if (call->count > 0 && !parse_redis_integer(call->arguments[0], &version)) {
        resp_put_error(call->reply, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (version < 2 || version > 3) {
        resp_put_error(call->reply, "NOPROTO unsupported protocol version");
        return;
    }
    if (!take_hello_options(call))
        return;
    if (!c->logged_in) {
        resp_put_error(
            call->reply,
            "NOAUTH HELLO must be called with the client already authenticated, otherwise "
            "the HELLO AUTH <user> <pass> option can be used to authenticate the client "
            "and select the RESP protocol version at the same time");
        return;
    }
    c->resp3 = version == 3;
    write_greeting((resp_writer){call->reply.out, .resp3 = c->resp3}, c->id);
}

void run_select(const local_call *call) {
    int64_t database;
    if (!parse_redis_integer(call->arguments[0], &database)) {
        resp_put_error(call->reply, ERROR_NOT_INTEGER);
    } else if (database < INT32_MIN || database > INT32_MAX) {
        resp_put_error(call->reply, "ERR value is out of range, value must between %d and %d",
                       INT32_MIN, INT32_MAX);
    } else if (database < 0 || database >= DATABASE_COUNT) {
        resp_put_error(call->reply, "ERR DB index is out of range");
    } else {
        call->client->database = (uint8_t)database;
        resp_put_status(call->reply, "OK");
    }
}

void run_quit(const local_call *call) {
    call->client->quitting = true;
    resp_put_status(call->reply, "OK");
}

void run_reset(const local_call *call) {
    resp_client *c = call->client;
    resp_client_end_transaction(c);
    set_name(call, SLICE(""));
    c->database = 0;
    c->resp3 = false;
    c->logged_in = !policy_of(c)->token;
    resp_put_status(call->reply, "RESET");
}

void run_client_id(const local_call *call) {
    resp_put_integer(call->reply, (int64_t)call->client->id);
}

void run_client_setname(const local_call *call) {
    if (set_name(call, call->arguments[1]))
        resp_put_status(call->reply, "OK");
}

void run_client_getname(const local_call *call) {
    if (call->client->name)
        resp_put_text(call->reply, call->client->name);
    else
        resp_put_nil(call->reply);
}

/* Checked as Redis 7.2 does, and not kept: no command here could show it. */
void run_client_setinfo(const local_call *call) {
    slice attribute = call->arguments[1];
    if (!slice_is_word(attribute, "lib-name") && !slice_is_word(attribute, "lib-ver"))
        resp_put_error(call->reply, "ERR Unrecognized option '%.*s'", QUOTED(attribute));
    else if (!is_plain_word(call->arguments[2]))
        resp_put_error(call->reply,
                       "ERR %.*s cannot contain spaces, newlines or special characters.",
                       QUOTED(attribute));
    else
        resp_put_status(call->reply, "OK");
}
