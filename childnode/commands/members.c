/* The commands that are alike for several kinds of collection. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

void run_length(call *c) {
    collection all;
    if (call_open(c, &all))
        value_put_integer(c->reply, all.count);
}

/* A command that takes any number of members answers with an array, even for one. */
static bool open_for_lookups(call *c, collection *all) {
    if (!call_open(c, all) || !call_afford(c, c->left - 1))
        return false;
    if (c->command->arity < 0)
        value_put_array(c->reply, c->left);
    return true;
}

void run_contains(call *c) {
    collection all;
    if (open_for_lookups(c, &all))
        while (c->left > 0)
            value_put_integer(c->reply, collection_find(&all, call_take(c), NULL));
}

void run_look_up(call *c) {
    collection all;
    if (!open_for_lookups(c, &all))
        return;
    for (element found; c->left > 0;) {
        if (!collection_find(&all, call_take(c), &found))
            value_put_nil(c->reply);
        else if (!call_reply_element(c, &all, &found, PART_VALUE))
            return;
    }
}

void run_all_members(call *c) {
    collection all;
    if (!call_open(c, &all))
        return;
    command_id id = c->command->id;
    element_parts parts = id == COMMAND_HGETALL ? PART_BOTH
                          : id == COMMAND_HVALS ? PART_VALUE
                                                : PART_MEMBER;
    if (id == COMMAND_HGETALL)
        value_put_head(c->reply, VALUE_MAP, 2 * (size_t)all.count);
    else
        value_put_head(c->reply, id == COMMAND_SMEMBERS ? VALUE_SET : VALUE_ARRAY, all.count);
    call_reply_range(c, &all, (index_range){0, all.count}, false, parts);
}

void run_remove_members(call *c) {
    collection all;
    if (!call_open(c, &all) ||
        !call_afford(c, work_to_edit(all.kind, c->left, c->arguments.rest.size)))
        return;
    /* So that removing nothing changes no version. */
    while (c->left > 0 && !collection_find(&all, call_peek(c), NULL))
        call_take(c);
    if (c->left > 0)
        call_commit(c, &(effect){.kind = EFFECT_DROP, .texts = call_rest(c)});
    value_put_integer(c->reply, all.count - call_length(c));
}
