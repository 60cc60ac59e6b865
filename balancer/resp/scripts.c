#include "balancer/resp/scripts.h"

#include "balancer/resp/local.h"

#include <xxhash.h>

static bool is_by_name(const command *what) {
    return what->id == COMMAND_EVALSHA || what->id == COMMAND_EVALSHA_RO;
}

/* An entry under such a name has no body: it says that the cluster has been sent this one. No
 * client can name it, and it is far quicker to compute than a SHA-1. */
static sha1_text name_as_sent(slice body) {
    XXH128_hash_t hash = XXH3_128bits(body.data, body.size);
    sha1_text name = {0};
    memcpy(name.text, &hash, sizeof hash);
    name.text[SHA1_TEXT_SIZE] = 1;
    return name;
}

/* If no node answers, what was known stands: a script's name can only ever mean one body. */
static void take_answer(resp_client *c, operation_fate fate, slice values, bool has_body) {
    value answer = value_take(&(decoder){.rest = values});
    if (fate == FATE_ANSWERED && answer.type == VALUE_BYTES)
        script_cache_put(&c->server->scripts, &c->script.name, has_body ? answer.bytes : SLICE(""),
                         c->script.asked_at);
    else if (fate == FATE_ANSWERED)
        script_cache_remove(&c->server->scripts, &c->script.name);
    c->script.is_checked = true;
}

static void take_body(resp_client *c, operation_fate fate, slice values) {
    take_answer(c, fate, values, true);
}

static void take_receipt(resp_client *c, operation_fate fate, slice values) {
    take_answer(c, fate, values, false);
}

static const command *put_body_in(const command *what, slice *words, const cached_script *known) {
    if (!known || !is_by_name(what))
        return what;
    what = command_by_id(what->id == COMMAND_EVALSHA ? COMMAND_EVAL : COMMAND_EVAL_RO);
    words[0] = slice_of(what->name);
    words[1] = (slice){known->body, known->size};
    return what;
}

const command *scripts_prepare(resp_client *c, const command *what, slice *words) {
    bool was_checked = c->script.is_checked;
    c->script.is_checked = false;
    /* The EVALSHA that follows a queued SCRIPT LOAD is looked up before that has run. */
    bool has_body = what->id == COMMAND_SCRIPT_LOAD ? c->multi.open : !is_by_name(what);
    slice script = words[what->id == COMMAND_SCRIPT_LOAD ? 2 : 1];
    sha1_text name = has_body ? name_as_sent(script) : (sha1_text){0};
    if (script.size > LARGEST_SCRIPT || (has_body && c->is_read_only) ||
        !(has_body || (is_by_name(what) && sha1_parse(script, &name))))
        return what;
    millis now = loop_steady_micros(c->server->balancer->loop) / 1000;
    cached_script *known = script_cache_find(&c->server->scripts, &name);
    if (was_checked || (known && now - known->checked_at < SCRIPT_TRUST))
        return put_body_in(what, words, known);
    /* Others go on with it meanwhile, or one slow node would hold up every script. */
    if (known)
        known->checked_at = now;
    c->script.name = name;
    c->script.asked_at = now;
    resp_client_await(c, command_by_id(has_body ? COMMAND_SCRIPT_NOTE : COMMAND_SCRIPT_FETCH),
                      &script, 1, has_body ? take_receipt : take_body);
    return NULL;
}

bool scripts_refuse_unknown(resp_writer w, const command *what, const slice *arguments,
                            size_t count) {
    if (!is_by_name(what))
        return false;
    int64_t key_count;
    const char *error = arguments[0].size != SHA1_TEXT_SIZE ? NULL
                        : parse_redis_integer(arguments[1], &key_count)
                            ? command_fault_in_key_count(key_count, count - 2)
                            : ERROR_NOT_INTEGER;
    resp_put_error(w, "%s", error ? error : ERROR_NO_SCRIPT);
    return true;
}

static void confirm_flush(void *context) {
    resp_client *c = context;
    resp_writer w = {&c->server->scratch, .resp3 = c->resp3};
    rope_clear(w.out);
    resp_put_status(w, "OK");
    c->is_waiting = false;
    resp_client_say(c, w.out);
}

static void take_flush(resp_client *c, operation_fate fate, slice values) {
    if (fate != FATE_ANSWERED || values.size == 0 || values.data[0] != VALUE_STATUS) {
        resp_put_result(resp_client_writer(c), fate, values);
        return;
    }
    if (!c->script.flush_timer)
        c->script.flush_timer = timer_new(c->server->balancer->loop, confirm_flush, c);
    timer_start(c->script.flush_timer, SCRIPT_TRUST + 10);
    c->is_waiting = true;
}

void scripts_flush(resp_client *c, const command *what, const slice *arguments, size_t count) {
    resp_client_await(c, what, arguments, count, take_flush);
}

void run_script_kill(const local_call *call) {
    resp_put_error(call->reply, "NOTBUSY No scripts in execution right now.");
}
