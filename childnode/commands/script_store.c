/* SCRIPT LOAD, EXISTS and FLUSH. The bodies are hidden items at SCRIPTS_POSITION, which have no
 * deadline:
 *
 *     u64 rank | body
 *
 * When there are too many, those of the lowest rank go: first what only an EVAL has brought, and
 * then what was loaded longest ago. */
#include "childnode/commands/handlers.h"
#include "childnode/commands/hidden.h"
#include "childnode/commands/scripts.h"
#include "common/base/sha1.h"
#include "common/base/text.h"

#include <stdlib.h>
#include <xxhash.h>

#define MOST_SCRIPTS 4096
/* Of a node's memory limit. */
#define SCRIPTS_SHARE 32
#define RANK_OF_LOADED (UINT64_C(1) << 63)

static hidden_key key_for(const sha1_text *name) {
    XXH128_canonical_t spread;
    XXH128_canonicalFromHash(&spread, XXH3_128bits(name->text, SHA1_TEXT_SIZE));
    _Static_assert(sizeof spread == HIDDEN_NAME_SIZE, "the one is used as the other");
    return hidden_key_at(SCRIPTS_POSITION, (const char *)&spread);
}

static uint64_t rank_of(const item *script) {
    return take_u64(&(decoder){.rest = item_value(script)});
}

static const item *find(call *c, slice word) {
    sha1_text name;
    if (!sha1_parse(word, &name))
        return NULL;
    hidden_key key = key_for(&name);
    return hidden_find(c->data, &key, c->wall);
}

static bool is_here(call *c) {
    return arc_contains(c->span, SCRIPTS_POSITION) || call_fail(c, ERROR_CROSSES_POSITIONS);
}

typedef struct {
    uint64_t rank;
    size_t cost;
    hidden_key key;
} stored_script;

static void gather(call *c, buffer *all) {
    const directory *index = &c->data->hidden.index;
    size_t last = directory_search(index, arc_last_order((arc){0, SCRIPTS_POSITION}));
    for (const page *p = index->pages; p <= &index->pages[last]; p++) {
        for (uint32_t slot = 0; slot < p->capacity; slot++) {
            const item *it = page_item(p, slot);
            if (!it || item_deadline(it) != NO_DEADLINE)
                continue;
            stored_script found = {rank_of(it), .cost = item_cost(it)};
            memcpy(&found.key, item_key(it).data, sizeof found.key);
            buffer_append(all, &found, sizeof found);
        }
        c->data->work += p->count;
    }
}

static int highest_first(const void *a, const void *b) {
    uint64_t x = ((const stored_script *)a)->rank, y = ((const stored_script *)b)->rank;
    return (x < y) - (x > y);
}

/* If they pass either limit, removes the lowest, and an eighth more so that this is seldom due.
 * False if those that rank above `spared` pass it by themselves. */
static bool keep_at_most(call *c, size_t most, size_t most_bytes, uint64_t spared) {
    buffer gathered = {0};
    gather(c, &gathered);
    stored_script *all = (stored_script *)(void *)buffer_slice(&gathered).data;
    size_t count = buffer_size(&gathered) / sizeof *all, bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += all[i].cost;
    if (count > most || (count > 0 && bytes > most_bytes)) {
        qsort(all, count, sizeof *all, highest_first);
        while ((count > most - most / 8 || bytes > most_bytes - most_bytes / 8) &&
               all[count - 1].rank <= spared) {
            bytes -= all[--count].cost;
            hidden_delete(c->data, &all[count].key, c->effects);
        }
    }
    buffer_free(&gathered);
    return count <= most && bytes <= most_bytes;
}

static void store_script(call *c, const sha1_text *name, slice body, uint64_t rank) {
    hidden_key key = key_for(name);
    const item *old = hidden_find(c->data, &key, c->wall);
    if (old && rank_of(old) >= rank)
        return;
    size_t share = c->data->memory_limit / SCRIPTS_SHARE;
    if (!old && !keep_at_most(c, MOST_SCRIPTS - 1, share - MIN(share, body.size),
                              rank | (RANK_OF_LOADED - 1)))
        return;
    buffer value = {0};
    put_u64(&value, rank | keyspace_next_version(c->data, c->wall));
    buffer_append_slice(&value, body);
    hidden_put(c->data, &key, buffer_slice(&value), NO_DEADLINE, c->effects);
    buffer_free(&value);
}

void run_script_load(call *c) {
    bool is_loaded = c->command->id == COMMAND_SCRIPT_LOAD;
    if (is_loaded)
        call_take(c);
    slice body = call_take(c);
    if (!is_here(c) || !script_compiles(c, body))
        return;
    sha1_text name = sha1_of(body);
    c->data->work += body.size / 64;
    store_script(c, &name, body, is_loaded ? RANK_OF_LOADED : 0);
    value_put_bytes(c->reply, slice_of(name.text));
}

void run_script_fetch(call *c) {
    const item *found = find(c, call_take(c));
    if (found)
        call_reply_text(c, VALUE_BYTES,
                        (rope_run){slice_after(item_value(found), sizeof(uint64_t)), NULL});
    else
        value_put_nil(c->reply);
}

void run_script_exists(call *c) {
    call_take(c);
    if (!call_afford(c, c->left))
        return;
    value_put_array(c->reply, c->left);
    while (c->left > 0)
        value_put_integer(c->reply, find(c, call_take(c)) != NULL);
}

void run_script_flush(call *c) {
    call_take(c);
    if (!call_take_word(c, "sync", 0))
        call_take_word(c, "async", 0);
    if (c->left > 0) {
        call_fail(c, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
    } else if (is_here(c)) {
        keep_at_most(c, 0, 0, UINT64_MAX);
        value_put_status(c->reply, "OK");
    }
}
