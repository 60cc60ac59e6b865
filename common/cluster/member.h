/* The node manager: the table of a cluster's child nodes, or of its balancers. */
#pragma once

#include "common/base/slice.h"
#include "common/base/util.h"

/* Shown as "n3" for a node and "b1" for a balancer. Never 0, and never used twice in a cluster. */
typedef uint32_t member_id;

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
} member_identity;

typedef struct member {
    member_id id;
    member_state state;
    bool dead;   /* silent for too long; it keeps its state, in case it returns */
    bool exited; /* dead, and known never to return */
    member_identity identity;
} member;

typedef struct {
    member *members; /* by id */
    size_t count;
    member_id last_id;
} member_table;

/* These return NULL if there is no such member. Adding or removing one moves the others. */
member *member_find(const member_table *table, member_id id);
member *member_find_token(const member_table *table, uint64_t token);

member *member_add(member_table *table, const member_identity *identity, member_state state);
void member_remove(member_table *table, member_id id);

/* The state as users see it: one of member_state_names, or "dead". */
const char *member_state_name(const member *member);

/* Whether two members' URLs name the same host. */
bool member_same_host(const member *a, const member *b);

typedef struct {
    char text[12];
} member_name;

/* `kind` is 'n' or 'b'. */
member_name member_name_of(char kind, member_id id);
/* 0 if `text` is no name of that kind. */
member_id member_parse_name(char kind, slice text);
