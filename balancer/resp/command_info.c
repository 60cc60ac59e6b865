/* COMMAND and its subcommands, from the two tables of commands. */
#include "balancer/resp/local.h"

/* A row of either table. Rows are numbered through the nodes' commands, then the balancer's. */
typedef struct {
    command facts;
    const char *summary, *group;
    bool is_subcommand;
} entry;

/* Advances `*cursor`, which starts at 0. False after the last. */
static bool next_entry(size_t *cursor, entry *found) {
    while (++*cursor < COMMAND_ID_COUNT) {
        const command *remote = command_by_id((unsigned)*cursor);
        *found = (entry){*remote, REMOTE_SUMMARY, "generic", strchr(remote->name, '|') != NULL};
        if (!(remote->flags & COMMAND_INTERNAL))
            return true;
    }
    const local_command *local = &local_commands[*cursor - COMMAND_ID_COUNT];
    if (!local->name)
        return false;
    *found = (entry){{.name = local->name, .arity = local->arity},
                     local->summary,
                     "connection",
                     strchr(local->name, '|') != NULL};
    if (local->run == run_watch)
        found->facts.keys = command_by_id(COMMAND_WATCH)->keys;
    return true;
}

static bool find_entry(slice name, entry *found) {
    for (size_t cursor = 0; next_entry(&cursor, found);)
        if (slice_is_word(name, found->facts.name))
            return true;
    return false;
}

static size_t count_commands(void) {
    size_t count = 0;
    entry row;
    for (size_t cursor = 0; next_entry(&cursor, &row);)
        count += !row.is_subcommand;
    return count;
}

typedef void entry_writer(resp_writer w, const entry *row);

static void write_all(resp_writer w, entry_writer *write) {
    entry row;
    for (size_t cursor = 0; next_entry(&cursor, &row);)
        if (!row.is_subcommand)
            write(w, &row);
}

static void write_info(resp_writer w, const entry *row) {
    const command *facts = &row->facts;
    /* What a script does is not known beforehand. */
    bool is_known = facts->id != COMMAND_NONE &&
                    !(facts->flags & COMMAND_RUNS_SCRIPT && facts->flags & COMMAND_WRITES);
    bool grows = is_known && facts->flags & COMMAND_GROWS;
    resp_put_array(w, 10);
    resp_put_text(w, facts->name);
    resp_put_integer(w, facts->arity);
    bool counts_keys = facts->keys.count_at > 0;
    resp_put_set(w, (size_t)is_known + grows + counts_keys);
    if (is_known)
        resp_put_status(w, facts->flags & COMMAND_WRITES ? "write" : "readonly");
    if (grows)
        resp_put_status(w, "denyoom");
    if (counts_keys)
        resp_put_status(w, "movablekeys");
    resp_put_integer(w, facts->keys.first);
    resp_put_integer(w, facts->keys.last);
    resp_put_integer(w, facts->keys.step);
    /* ACL categories, tips, key specifications and subcommands */
    for (int i = 0; i < 4; i++)
        resp_put_set(w, 0);
}

static void write_docs(resp_writer w, const entry *row) {
    resp_put_text(w, row->facts.name);
    resp_put_map(w, 2);
    resp_put_text(w, "summary");
    resp_put_text(w, row->summary);
    resp_put_text(w, "group");
    resp_put_text(w, row->group);
}

void run_command(const local_call *call) {
    resp_put_array(call->reply, count_commands());
    write_all(call->reply, write_info);
}

void run_command_count(const local_call *call) {
    resp_put_integer(call->reply, (int64_t)count_commands());
}

void run_command_info(const local_call *call) {
    if (call->count == 1) {
        run_command(call);
        return;
    }
    resp_put_array(call->reply, call->count - 1);
    entry row;
    for (size_t i = 1; i < call->count; i++) {
        if (find_entry(call->arguments[i], &row))
            write_info(call->reply, &row);
        else
            resp_put_nil(call->reply);
    }
}

void run_command_docs(const local_call *call) {
    if (call->count == 1) {
        resp_put_map(call->reply, count_commands());
        write_all(call->reply, write_docs);
        return;
    }
    entry row;
    size_t known = 0;
    for (size_t i = 1; i < call->count; i++)
        known += find_entry(call->arguments[i], &row);
    resp_put_map(call->reply, known);
    for (size_t i = 1; i < call->count; i++)
        if (find_entry(call->arguments[i], &row))
            write_docs(call->reply, &row);
}

void run_command_list(const local_call *call) {
    const slice *words = call->arguments;
    bool filtered = call->count == 4 && slice_is_word(words[1], "filterby") &&
                    slice_is_word(words[2], "pattern");
    if (call->count > 1 && !filtered) {
        resp_put_error(call->reply, ERROR_SYNTAX);
        return;
    }
    slice pattern = filtered ? words[3] : SLICE("*");
    entry row;
    size_t count = 0;
    for (size_t cursor = 0; next_entry(&cursor, &row);)
        count += local_name_matches(row.facts.name, pattern);
    resp_put_array(call->reply, count);
    for (size_t cursor = 0; next_entry(&cursor, &row);)
        if (local_name_matches(row.facts.name, pattern))
            resp_put_text(call->reply, row.facts.name);
}
