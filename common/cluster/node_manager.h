/* The node manager, which all three programs share: the table of a cluster's members, its child
 * nodes or its balancers, with the identity and state of each. The master edits it, and the others
 * get it with the ring. */
#pragma once

#include "common/base/slice.h"
#include "common/base/util.h"

/* Shown as "n3" for a node and "b1" for a balancer. Never 0, and never used twice in a cluster. */
typedef uint32_t member_id;

/* What processes can say to each other. docs/architecture.md lists what each protocol adds. */
enum {
    PROTOCOL_FIRST = 1,
    PROTOCOL_FLOW_CONTROL = 2,
    PROTOCOL_EXACTLY_ONCE = 2,
    PROTOCOL_COLLECTIONS = 2, /* and scripts */
    PROTOCOL_LOAD = 2,        /* its figures, and read leases */
    PROTOCOL_OBJECTS = 2,     /* and fill leases */
    PROTOCOL_DUMPS = 2,       /* and the ring's gate */
    PROTOCOL_LATEST = 2,
};

#define MEMBER_URL_SIZE 280
#define SMALLEST_NODE_MEMORY MIB
#define LARGEST_NODE_MEMORY (MIB * MIB)

typedef enum {
    MEMBER_ACTIVE,
    MEMBER_STANDBY,
    MEMBER_DRAINING,
    MEMBER_DRAINED,
} member_state;

extern const char *const member_state_names[4];

/* What a process says of itself. None of it changes while the process lives. */
typedef struct {
    uint64_t token;  /* random at each start: a new process on an old port is a stranger */
    uint64_t ticket; /* what the master gave it when it spawned it; 0 if started by hand */
    uint32_t pid;
    uint64_t memory_limit;       /* nodes only */
    char url[MEMBER_URL_SIZE];   /* http://host:port */
    char redis[MEMBER_URL_SIZE]; /* balancers only: host:port, or empty */
    unsigned protocol;           /* the highest that it speaks */
} member_identity;

typedef struct member {
    member_id id;
    member_state state;
    bool dead;        /* silent for too long; it keeps its state, in case it returns */
    bool exited;      /* dead, and known never to return */
    bool removed;     /* by the operator. If it is called exited, that is on their word alone */
    bool unreachable; /* it sends heartbeats, but most of those who need it cannot reach it */
    member_identity identity;
} member;

typedef struct {
    member *members; /* by id */
    size_t count;
    member_id last_id;
} member_table;

/* Owns its array. All zeros is empty. */
typedef struct {
    member_id *ids;
    size_t count;
} member_list;

bool member_list_has(const member_list *list, member_id id);
void member_list_add(member_list *list, member_id id);
void member_list_remove(member_list *list, member_id id);
void member_list_free(member_list *list);

/* These return NULL if there is no such member. Adding or removing one moves the others. */
member *member_find(const member_table *table, member_id id);
member *member_find_token(const member_table *table, uint64_t token);
/* One that has not exited, and does not speak that protocol. */
member *member_find_older(const member_table *table, unsigned protocol);

member *member_add(member_table *table, const member_identity *identity, member_state state);
void member_remove(member_table *table, member_id id);

static inline bool member_is_down(const member *member) {
    return member->dead || member->unreachable;
}

/* The state as users see it: one of member_state_names, "dead" or "unreachable". */
const char *member_state_name(const member *member);

/* Processes are on the same host if this much of their URLs is equal. */
slice url_without_port(const char *url);
bool member_same_host(const member *a, const member *b);

typedef struct {
    char text[12];
} member_name;

/* `kind` is 'n' or 'b'. */
member_name member_name_of(char kind, member_id id);
/* 0 if `text` is no name of that kind. */
member_id member_parse_name(char kind, slice text);
