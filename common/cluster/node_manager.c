#include "common/cluster/node_manager.h"

#include "common/base/alloc.h"

#include <stdio.h>

const char *const member_state_names[4] = {"active", "standby", "draining", "drained"};

static int compare_id(const void *id, const void *candidate) {
    member_id a = *(const member_id *)id;
    member_id b = ((const member *)candidate)->id;
    return (a > b) - (a < b);
}

member *member_find(const member_table *table, member_id id) {
    if (table->count == 0)
        return NULL;
    return bsearch(&id, table->members, table->count, sizeof(member), compare_id);
}

member *member_find_token(const member_table *table, uint64_t token) {
    for (size_t i = 0; i < table->count; i++)
        if (table->members[i].identity.token == token)
            return &table->members[i];
    return NULL;
}

member *member_find_older(const member_table *table, unsigned protocol) {
    for (size_t i = 0; i < table->count; i++)
        if (!table->members[i].exited && table->members[i].identity.protocol < protocol)
            return &table->members[i];
    return NULL;
}

member *member_add(member_table *table, const member_identity *identity, member_state state) {
    table->members = xrealloc(table->members, (table->count + 1) * sizeof(member));
    member *added = &table->members[table->count++];
    *added = (member){.id = ++table->last_id, .state = state, .identity = *identity};
    return added;
}

void member_remove(member_table *table, member_id id) {
    member *gone = member_find(table, id);
    if (!gone)
        return;
    table->count--;
    memmove(gone, gone + 1, (size_t)(table->members + table->count - gone) * sizeof(member));
}

const char *member_state_name(const member *member) {
    if (member_is_down(member))
        return member->dead ? "dead" : "unreachable";
    return member_state_names[member->state];
}

bool member_list_has(const member_list *list, member_id id) {
    for (size_t i = 0; i < list->count; i++)
        if (list->ids[i] == id)
            return true;
    return false;
}

void member_list_add(member_list *list, member_id id) {
    list->ids = xrealloc(list->ids, (list->count + 1) * sizeof *list->ids);
    list->ids[list->count++] = id;
}

void member_list_remove(member_list *list, member_id id) {
    for (size_t i = list->count; i-- > 0;)
        if (list->ids[i] == id)
            list->ids[i] = list->ids[--list->count];
}

void member_list_free(member_list *list) {
    free(list->ids);
    *list = (member_list){0};
}

slice url_without_port(const char *url) {
    const char *colon = strrchr(url, ':');
    return colon ? (slice){url, (size_t)(colon - url)} : slice_of(url);
}

bool member_same_host(const member *a, const member *b) {
    return slice_equal(url_without_port(a->identity.url), url_without_port(b->identity.url));
}

member_name member_name_of(char kind, member_id id) {
    member_name name;
    snprintf(name.text, sizeof name.text, "%c%u", kind, id);
    return name;
}

member_id member_parse_name(char kind, slice text) {
    if (text.size < 2 || text.size >= sizeof(member_name) || text.data[0] != kind ||
        text.data[1] == '0')
        return 0;
    uint64_t id = 0;
    for (size_t i = 1; i < text.size; i++) {
        if (text.data[i] < '0' || text.data[i] > '9')
            return 0;
        id = id * 10 + (uint64_t)(text.data[i] - '0');
    }
    return id <= UINT32_MAX ? (member_id)id : 0;
}
