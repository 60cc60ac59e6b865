/* The commands that add to a set. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

/* Takes the members that the set has already, so that adding nothing changes no version. False if
 * the rest cannot be added. */
static bool skip_present(call *c, const collection *set) {
    text_list all = call_rest(c);
    if (!call_may_add(c, set, &all))
        return false;
    while (c->left > 0 && collection_find(set, call_peek(c), NULL))
        call_take(c);
    return true;
}

static void add_rest(call *c) {
    if (c->left > 0)
        call_add(c, &(effect){.texts = call_rest(c)});
}

void run_sadd(call *c) {
    collection set;
    if (!call_open(c, &set) || !skip_present(c, &set))
        return;
    add_rest(c);
    value_put_integer(c->reply, call_length(c) - set.count);
}

void run_smove(call *c) {
    slice destination = call_take(c);
    call target = *c;
    collection from, to;
    if (!call_select(&target, destination) || !call_open(c, &from) ||
        (c->item && !call_open(&target, &to)))
        return;
    bool has_it = c->item && collection_find(&from, call_peek(c), NULL);
    if (has_it && target.item != c->item) {
        if (!skip_present(&target, &to))
            return;
        add_rest(&target);
        call_commit(c, &(effect){.kind = EFFECT_DROP, .texts = call_rest(c)});
    }
    value_put_integer(c->reply, has_it);
}
