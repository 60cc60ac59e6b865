/* One command being run: its arguments, its key's item, and the steps that handlers share.
 *
 * A handler appends exactly one value to `reply`. Helpers that return false have appended an error
 * as that value, so the handler just returns. */
#pragma once

#include "childnode/commands/dataset_internals.h"
#include "common/protocol/command.h"
#include "common/protocol/reply.h"
#include "common/protocol/request.h"

/* Why several commands that share a position, and so are one step, are refused together. */
#define ERROR_REPLY_TOO_LARGE "ERR reply too large: ask for fewer values at once"
#define ERROR_TOO_MUCH_WORK                                                                        \
    "ERR these commands would hold up their node for too long; send fewer at once"
#define ERROR_TOO_MUCH_GROWTH                                                                      \
    "ERR these commands need more memory than their node has; send fewer at once"

#define ERROR_NO_SUCH_KEY "ERR no such key"
/* Why one is refused. */
#define ERROR_TOO_LONG                                                                             \
    "ERR this would hold up its node for too long, by --failure-timeout; do it in smaller parts"

/* The values of one request's commands. */
typedef struct {
    rope *bytes;
    size_t room;   /* stored values that would take it past this size are only counted */
    size_t unsent; /* how much has been */
    slice *tail;   /* where the last value may be left uncopied: see dataset_read(). Else NULL */
    uint64_t work_end;    /* the dataset's work may not pass this */
    const char *refusal;  /* set if a command has passed a limit of the whole request */
    bool is_aborted;      /* by a guard, so no further command is run */
    bool finds_no_memory; /* as in the request */
    script_timer scripts;
} reply_values;

typedef struct {
    dataset *data;
    arc span;
    millis wall;
    reply_values *values;
    buffer *reply; /* their own bytes, for what is small */
    rope *effects;
    blob *source; /* that large arguments lie in; may be NULL */

    const command *command;
    decoder arguments; /* well formed, and as many as the command's arity asks */
    uint32_t left;     /* how many have not been taken */
    item_name name;
    item *item; /* NULL if the key is absent or has expired */
    size_t reply_start, unsent_start;
} call;

/* How a time is given. */
typedef struct {
    millis unit;
    bool absolute;
} time_form;

#define IN_SECONDS ((time_form){1000, false})
#define IN_MILLIS ((time_form){1, false})
#define AT_SECONDS ((time_form){1000, true})
#define AT_MILLIS ((time_form){1, true})

static inline slice call_take(call *c) {
    c->left--;
    return take_bytes(&c->arguments);
}

/* The next argument, which is not taken. */
static inline slice call_peek(const call *c) {
    return take_bytes(&(decoder){.rest = c->arguments.rest});
}

/* Takes the next argument if it is this word, and at least `more` follow it. */
static inline bool call_take_word(call *c, const char *word, uint32_t more) {
    if (c->left <= more || !slice_is_word(call_peek(c), word))
        return false;
    call_take(c);
    return true;
}

/* Takes one of these words, which end with NULL, and returns its index. Else it fails, with -1. */
int call_take_choice(call *c, const char *const *words, const char *error);

/* Reads the next command's head and arguments. False if they are malformed. Its `command` is NULL
 * if it is unknown. */
bool call_parse(call *c, decoder *in);

bool call_has_right_arguments(const call *c);

/* In place of anything that it has replied so far. */
void call_reply_error(call *c, const char *message);

static inline bool call_fail(call *c, const char *message) {
    call_reply_error(c, message);
    return false;
}

bool call_fail_arity(call *c);

/* Counts work that is about to be done, or fails if the request has too little left. */
bool call_afford(call *c, uint64_t work);

bool call_take_integer(call *c, int64_t *number);
/* One that is at least `least`. Anything else gets that error. */
bool call_take_at_least(call *c, int64_t least, const char *error, int64_t *number);
/* One that can be negated. */
bool call_take_signed_count(call *c, int64_t *number);
/* For a forecast, which writes no error: `otherwise` if there is none, or it is no integer. */
int64_t call_take_integer_or(call *c, int64_t otherwise);

/* Spells the sum out in `text`, which has FLOAT_TEXT_SIZE bytes (numbers.h). */
bool call_add_floats(call *c, long double a, long double b, char *text, slice *sum);

/* An internal command's number: see command_put_number(). */
bool call_take_number(call *c, uint64_t *number);

/* Any amount of time, as a deadline. call_lifetime() is for commands that need a positive one. */
bool call_deadline(call *c, int64_t amount, time_form form, millis *deadline);
bool call_lifetime(call *c, int64_t amount, time_form form, millis *deadline);

/* Makes `key` the call's key, and finds its item. A command that writes removes an expired one. A
 * further key must share the position of the first. To keep hold of two, copy the call. */
bool call_select(call *c, slice key);

/* The item is absent, or of this kind. */
bool call_expect(call *c, block_kind kind);
bool call_value_fits(call *c, uint64_t size);

/* Ends the reply with the item's value, or a part of it. */
void call_reply_value(call *c, slice bytes);
/* Appends one of several texts, as a VALUE_BYTES or a VALUE_DOUBLE. It fails at the limit. */
bool call_reply_text(call *c, value_type type, rope_run text);
/* Appends a value that is encoded already. */
void call_reply_encoded(call *c, slice value);
/* Whether what it is given is only counted, for lack of room. */
static inline bool call_only_measures(const call *c) {
    return c->values->unsent > 0;
}

/* Counts a hit or a miss, and returns whether it was a hit. */
bool call_count_read(call *c);

static inline millis call_current_deadline(const call *c) {
    return c->item ? item_deadline(c->item) : NO_DEADLINE;
}

/* Changes the call's item. The effect's name and versions are filled in here. */
void call_commit(call *c, effect *change);

/* The same for an item that keeps a version from elsewhere. */
void call_commit_version(call *c, effect *change, uint64_t version);

void call_delete(call *c);

/* Writes into the string, which is made or lengthened as need be. It fails past --max-value. */
bool call_patch(call *c, uint64_t offset, slice bytes);

/* With a deadline that has passed, these delete. */
void call_put_string(call *c, slice bytes, millis deadline);
void call_set_deadline(call *c, millis deadline);
