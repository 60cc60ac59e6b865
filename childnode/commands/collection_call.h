/* The steps that handlers of collections share. As in call.h, false means that one has failed.
 *
 * A handler replies with elements before it removes them, so a reply that passes a limit loses
 * nothing. A collection that loses its last element is deleted. */
#pragma once

#include "childnode/commands/call.h"
#include "childnode/heap/work.h"

#define ERROR_NEGATIVE "ERR value is out of range, must be positive"

typedef struct {
    uint32_t first, count;
} index_range;

/* What a reply gives of each element. */
typedef enum {
    PART_MEMBER = 1,
    PART_VALUE = 2, /* or score */
    PART_BOTH = 3,
} element_parts;

/* That its command is for. */
static inline block_kind call_kind(const call *c) {
    return kind_of_key_type(c->command->types);
}

/* To add or remove this many elements, with this many bytes. A sorted set may have to compare a
 * member with some dozens of others. */
static inline uint64_t work_to_edit(block_kind kind, uint64_t count, uint64_t bytes) {
    if (kind == BLOCK_SORTED_SET)
        return 3 * (count + bytes / KIB);
    return (kind == BLOCK_LIST ? count / 4 : count) + bytes / (2 * KIB);
}

/* The call's item, which may be absent. For a read, that counts as a hit or a miss. */
bool call_open(call *c, collection *opened);
/* How many elements the item has now. */
uint32_t call_length(const call *c);

/* Two indexes, both included and negative from the end. */
index_range clip_range(int64_t first, int64_t last, uint32_t length);

/* The count of keys, and that at least `more` arguments follow them; else `too_many`. */
bool call_take_key_count(call *c, uint32_t more, const char *too_many, uint32_t *count);

/* The head of an array of elements, or in RESP3 of pairs. */
void call_reply_head(call *c, element_parts parts, size_t count);
bool call_reply_element(call *c, const collection *of, const element *found, element_parts parts);
bool call_reply_score(call *c, double score);
/* Without a head. Going backward, it starts at the range's end. */
bool call_reply_range(call *c, const collection *of, index_range range, bool backward,
                      element_parts parts);

/* The arguments that are left. */
static inline text_list call_rest(const call *c) {
    return (text_list){c->left, .encoded = c->arguments.rest};
}

/* Empty, to gather an effect's texts in. It is cleared after the command. */
static inline text_list call_gather(const call *c) {
    rope_clear(&c->data->texts);
    return (text_list){.gathered = &c->data->texts};
}

static inline void gather_text(text_list *texts, rope_run text) {
    texts_put(texts->gathered, text);
    texts->count++;
}

/* Whether the collection can take these texts: by --max-value, its node's memory and the work. */
bool call_may_add(call *c, const collection *to, const text_list *texts);
/* Adds elements to the item, or makes it of them. The effect's kind is filled in here. */
void call_add(call *c, effect *change);
/* Puts a collection of these elements in the place of whatever is there, and replies its size. */
void call_store(call *c, text_list elements);
/* Removes a range of a sorted set, or one at an end of a list. */
bool call_cut(call *c, const collection *from, index_range range);
