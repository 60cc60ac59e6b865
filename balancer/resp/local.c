#include "balancer/resp/local.h"

#include "common/base/name_index.h"

#include <fnmatch.h>
#include <stdio.h>

void run_ping(const local_call *call) {
    if (call->count > 1)
        resp_put_arity_error(call->reply, "ping");
    else if (call->count == 1)
        resp_put_bulk(call->reply, call->arguments[0]);
    else
        resp_put_status(call->reply, "PONG");
}

void run_echo(const local_call *call) {
    resp_put_bulk(call->reply, call->arguments[0]);
}

void run_time(const local_call *call) {
    const balancer *b = call->client->server->balancer;
    uint64_t now = (uint64_t)master_client_time(b->master).cluster;
    uint64_t micros = (uint64_t)loop_steady_micros(b->loop) % 1000;
    resp_put_array(call->reply, 2);
    resp_put_number_text(call->reply, now / 1000);
    resp_put_number_text(call->reply, now % 1000 * 1000 + micros);
}

enum {
    LOGIN = LOCAL_BEFORE_LOGIN,
    AT_ONCE = LOCAL_NEVER_QUEUED,
    CONTAINER = LOCAL_CONTAINER,
    BULKY = LOCAL_BULKY,
    HUGE = LOCAL_HUGE | BULKY,
};

const local_command local_commands[] = {
#define X(...) {__VA_ARGS__},
#include "balancer/resp/local_commands.def"
#undef X
    {0},
};

const char *local_subcommand_name(const local_command *parent, const char *name) {
    size_t size = strlen(parent->name);
    bool inside = strncmp(name, parent->name, size) == 0 && name[size] == '|';
    return inside ? name + size + 1 : NULL;
}

static name_index by_name;

__attribute__((constructor)) static void index_names(void) {
    for (const local_command *row = local_commands; row->name; row++)
        name_index_add(&by_name, row->name, row);
}

const local_command *local_find(const local_command *parent, slice word) {
    if (!parent)
        return memchr(word.data, '|', word.size) ? NULL : name_index_find(&by_name, word);
    return name_index_find_inside(&by_name, slice_of(parent->name), word);
}

/* Returns whether that was a subcommand of `parent`. */
static bool write_help_line(resp_writer w, const local_command *parent, const char *name,
                            const char *summary) {
    const char *inside = local_subcommand_name(parent, name);
    char line[128];
    if (inside && snprintf(line, sizeof line, "%s: %s", inside, summary) > 0)
        resp_put_status(w, line);
    return inside;
}

static void write_help(resp_writer w, slice container) {
    const local_command *parent = local_find(NULL, container);
    rope text = {0};
    resp_writer lines = {&text, .resp3 = w.resp3};
    size_t count = 0;
    for (unsigned id = 1; id < COMMAND_ID_COUNT; id++)
        count += write_help_line(lines, parent, command_by_id(id)->name, REMOTE_SUMMARY);
    for (const local_command *row = local_commands; row->name; row++)
        count += write_help_line(lines, parent, row->name, row->summary);
    resp_put_array(w, count);
    rope_append_rope(w.out, &text);
    rope_free(&text);
}

void run_memory_help(const local_call *call) {
    write_help(call->reply, SLICE("memory"));
}

void run_object_help(const local_call *call) {
    write_help(call->reply, SLICE("object"));
}

void run_script_help(const local_call *call) {
    write_help(call->reply, SLICE("script"));
}

/* There are no functions, so there is nothing to flush. Redis's own tests begin with this. */
void run_function(const local_call *call) {
    if (slice_is_word(call->arguments[0], "flush"))
        resp_put_status(call->reply, "OK");
    else
        resp_put_unknown_command(call->reply, call->arguments - 1, call->count + 1);
}

void run_client_help(const local_call *call) {
    write_help(call->reply, SLICE("client"));
}

void run_command_help(const local_call *call) {
    write_help(call->reply, SLICE("command"));
}

void run_config_help(const local_call *call) {
    write_help(call->reply, SLICE("config"));
}

bool local_name_matches(const char *name, slice pattern) {
    char text[64] = "";
    if (pattern.size >= sizeof text || memchr(pattern.data, 0, pattern.size))
        return false;
    memcpy(text, pattern.data, pattern.size);
    return fnmatch(text, name, FNM_CASEFOLD) == 0;
}
