#include "balancer/resp/local.h"

#include "balancer/resp/dispatch.h"

#include <fnmatch.h>
#include <stdio.h>

static void run_ping(const local_call *call) {
    if (call->count > 1)
        resp_put_arity_error(call->reply, "ping");
    else if (call->count == 1)
        resp_put_bulk(call->reply, call->arguments[0]);
    else
        resp_put_status(call->reply, "PONG");
}

static void run_echo(const local_call *call) {
    resp_put_bulk(call->reply, call->arguments[0]);
}

static void run_time(const local_call *call) {
    const balancer *b = call->client->door->balancer;
    uint64_t now = (uint64_t)master_client_time(b->master).cluster;
    uint64_t micros = (uint64_t)loop_steady_micros(b->loop) % 1000;
    resp_put_array(call->reply, 2);
    resp_put_number_text(call->reply, now / 1000);
    resp_put_number_text(call->reply, now % 1000 * 1000 + micros);
}

static local_handler run_client_help, run_command_help, run_config_help;

enum {
    LOGIN = LOCAL_BEFORE_LOGIN,
    AT_ONCE = LOCAL_NEVER_QUEUED,
    CONTAINER = LOCAL_CONTAINER,
    BULKY = LOCAL_BULKY,
};

const local_command local_commands[] = {
    {"ping", -1, 0, run_ping, "Answers PONG, or its argument."},
    {"multi", 1, AT_ONCE, run_multi, "Starts to queue commands."},
    {"exec", 1, AT_ONCE, run_exec, "Runs the queued commands, atomically within each tag."},
    {"discard", 1, AT_ONCE, run_discard, "Drops the queued commands."},
    {"echo", 2, 0, run_echo, "Answers with its argument."},
    {"hello", -1, LOGIN | BULKY, run_hello, "Chooses the protocol, and may log in."},
    {"auth", -2, LOGIN, run_auth, "Logs in with the clients' token."},
    {"select", 2, 0, run_select, "Chooses one of the 16 databases."},
    {"quit", -1, LOGIN | AT_ONCE, run_quit, "Closes the connection."},
    {"reset", 1, LOGIN | AT_ONCE, run_reset, "Makes the connection as good as new."},
    {"info", -1, BULKY, run_info, "Describes this balancer."},
    {"time", 1, 0, run_time, "Tells the cluster's time."},
    {"client", -2, CONTAINER, NULL, "Commands about this connection."},
    {"client|id", 2, 0, run_client_id, "Tells this connection's number."},
    {"client|setname", 3, 0, run_client_setname, "Names this connection."},
    {"client|getname", 2, 0, run_client_getname, "Tells this connection's name."},
    {"client|setinfo", 4, 0, run_client_setinfo, "Takes the client library's name or version."},
    {"client|help", 2, BULKY, run_client_help, "Lists these subcommands."},
    {"command", -1, CONTAINER | BULKY, run_command, "Describes every command."},
    {"command|count", 2, 0, run_command_count, "Counts the commands."},
    {"command|list", -2, BULKY, run_command_list, "Names the commands."},
    {"command|info", -2, BULKY, run_command_info, "Gives commands' arity, flags and keys."},
    {"command|docs", -2, BULKY, run_command_docs, "Gives commands' summaries."},
    {"command|help", 2, BULKY, run_command_help, "Lists these subcommands."},
    {"config", -2, CONTAINER, NULL, "Commands about settings."},
    {"config|get", -3, BULKY, run_config_get, "Gives the settings that match any of its patterns."},
    {"config|help", 2, BULKY, run_config_help, "Lists these subcommands."},
    {0},
};

const char *local_subcommand_name(const local_command *parent, const local_command *row) {
    size_t size = strlen(parent->name);
    bool inside = strncmp(row->name, parent->name, size) == 0 && row->name[size] == '|';
    return inside ? row->name + size + 1 : NULL;
}

const local_command *local_find(const local_command *parent, slice word) {
    for (const local_command *row = local_commands; row->name; row++) {
        const char *name = parent ? local_subcommand_name(parent, row) : row->name;
        if (name && slice_is_word(word, name) && !strchr(name, '|'))
            return row;
    }
    return NULL;
}

static void write_help(resp_writer w, slice container) {
    const local_command *parent = local_find(NULL, container);
    size_t count = 0;
    for (const local_command *row = local_commands; row->name; row++)
        count += local_subcommand_name(parent, row) != NULL;
    resp_put_array(w, count);
    for (const local_command *row = local_commands; row->name; row++) {
        const char *name = local_subcommand_name(parent, row);
        if (!name)
            continue;
        char line[128];
        snprintf(line, sizeof line, "%s: %s", name, row->summary);
        resp_put_status(w, line);
    }
}

static void run_client_help(const local_call *call) {
    write_help(call->reply, SLICE("client"));
}

static void run_command_help(const local_call *call) {
    write_help(call->reply, SLICE("command"));
}

static void run_config_help(const local_call *call) {
    write_help(call->reply, SLICE("config"));
}

bool local_name_matches(const char *name, slice pattern) {
    char text[64] = "";
    if (pattern.size >= sizeof text || memchr(pattern.data, 0, pattern.size))
        return false;
    memcpy(text, pattern.data, pattern.size);
    return fnmatch(text, name, FNM_CASEFOLD) == 0;
}
