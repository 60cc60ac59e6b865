/* HSCAN, SSCAN and ZSCAN. A cursor is a place in the order of the members' hashes, so it is valid
 * on every copy, whatever has changed. A packed collection is returned whole. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/glob.h"
#include "childnode/commands/handlers.h"
#include "childnode/commands/numbers.h"
#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/base/units.h"

#define DEFAULT_COUNT 10
/* A page ends early at either of these. */
#define PAGE_MEMBERS 100000
#define PAGE_BYTES (16 * MIB)

typedef struct {
    call *call;
    const collection *of;
    uint64_t cursor; /* the lowest hash not yet passed; 0 again at the end */
    int64_t left;    /* members to look at */
    size_t bytes;
    slice pattern;
    glob *matcher; /* NULL for every member */
    uint32_t texts;
} member_scan;

/* As Redis does, it takes any number, and so an empty or a negative one. */
static bool read_cursor(slice text, uint64_t *cursor) {
    *cursor = 0;
    if (text.size == 0)
        return true;
    bool is_negative = slice_take_prefix(&text, SLICE("-"));
    if (!is_negative)
        slice_take_prefix(&text, SLICE("+"));
    bool is_number = parse_unsigned(text, cursor);
    *cursor = is_negative ? -*cursor : *cursor;
    return is_number;
}

static bool take_options(call *c, member_scan *scan) {
    while (c->left > 0) {
        if (call_take_word(c, "match", 1))
            scan->pattern = call_take(c);
        else if (!call_take_word(c, "count", 1))
            return call_fail(c, ERROR_SYNTAX);
        else if (!call_take_integer(c, &scan->left) ||
                 (scan->left < 1 && !call_fail(c, ERROR_SYNTAX)))
            return false;
    }
    scan->left = MIN(scan->left, PAGE_MEMBERS);
    return scan->pattern.size <= PATTERN_MAX_SIZE || call_fail(c, ERROR_PATTERN_TOO_LARGE);
}

static bool visit(member_scan *scan, const element_run *leaf, const char *packed) {
    call *c = scan->call;
    element found;
    element_unpack(leaf, packed, &found);
    scan->left--;
    scan->bytes += found.member.bytes.size + found.value.bytes.size;
    size_t most_steps = scan->matcher ? found.member.bytes.size * (2 + scan->pattern.size / 64) : 0;
    if (!call_afford(c, 1 + most_steps / GLOB_STEPS_PER_WORK))
        return false;
    if (scan->matcher && !glob_matches(scan->matcher, found.member.bytes, &(size_t){0}))
        return true;
    scan->texts += leaf->shape == MEMBERS_ALONE ? 1 : 2;
    char score[SCORE_TEXT_SIZE];
    if (leaf->shape == MEMBERS_WITH_SCORES)
        found.value.bytes = format_score(found.score, score);
    return call_reply_text(c, VALUE_BYTES, found.member) &&
           (leaf->shape == MEMBERS_ALONE || call_reply_text(c, VALUE_BYTES, found.value));
}

static bool scan_packed(member_scan *scan) {
    const element_run *all = &scan->of->packed;
    scan->cursor = 0;
    for (run_place at = {0}; at.index < all->count; run_advance(all, &at))
        if (!visit(scan, all, run_element(all, at)))
            return false;
    return true;
}

/* Sets `*is_full` if the page ends within this leaf, and then the cursor. */
static bool scan_leaf(member_scan *scan, const tree *hashed, const element_run *leaf,
                      bool *is_full) {
    hashed_element *sorted = run_sort_by_hash(leaf, hashed->hash_seed);
    bool is_sound = call_afford(scan->call, leaf->count / 4);
    for (uint32_t i = 0; i < leaf->count && is_sound && !*is_full; i++) {
        if (sorted[i].hash < scan->cursor)
            continue;
        *is_full = (scan->left <= 0 || scan->bytes >= PAGE_BYTES) && sorted[i].hash > scan->cursor;
        scan->cursor = sorted[i].hash;
        is_sound = *is_full || visit(scan, leaf, sorted[i].bytes.data);
    }
    free(sorted);
    return is_sound;
}

static bool scan_leaves(member_scan *scan) {
    const tree *hashed = collection_hashed(scan->of);
    tree_place first = tree_find_hash(hashed, scan->cursor);
    bool is_full = false;
    for (uint32_t rank = tree_rank_of(hashed, &first); rank < scan->of->count && !is_full;) {
        element_run leaf = tree_find_rank(hashed, rank).leaf;
        if (!scan_leaf(scan, hashed, &leaf, &is_full))
            return false;
        rank += leaf.count;
    }
    scan->cursor = is_full ? scan->cursor : 0;
    return true;
}

void run_scan_members(call *c) {
    collection all;
    member_scan scan = {c, &all, .left = DEFAULT_COUNT, .pattern = SLICE("*")};
    if ((!read_cursor(call_take(c), &scan.cursor) && !call_fail(c, "ERR invalid cursor")) ||
        !call_open(c, &all) || (c->item && !take_options(c, &scan)))
        return;
    size_t steps = 0;
    if (!slice_equal(scan.pattern, SLICE("*")))
        scan.matcher = glob_new(scan.pattern, &steps);
    c->data->work += steps / GLOB_STEPS_PER_WORK;

    value_put_array(c->reply, 2);
    put_u8(c->reply, VALUE_CURSOR);
    size_t cursor_at = buffer_size(c->reply);
    put_u64(c->reply, 0);
    value_put_array(c->reply, 0);
    size_t count_at = buffer_size(c->reply) - sizeof(uint32_t);
    if (all.is_large ? scan_leaves(&scan) : scan_packed(&scan)) {
        patch_u64(c->reply, cursor_at, scan.cursor);
        patch_u32(c->reply, count_at, scan.texts);
    }
    glob_free(scan.matcher);
}

void forecast_scan_members(forecast_tally *tally, call *c, forecast_key *key) {
    member_scan scan = {.left = DEFAULT_COUNT};
    call_take(c);
    if (!take_options(c, &scan))
        return;
    forecast_elements page = forecast_some(c, key, (uint64_t)MAX(scan.left + 1, MOST_PACKED));
    forecast_return(tally, c, page);
    tally->work += 2 * page.count + page.bytes * (2 + scan.pattern.size / 64) / GLOB_STEPS_PER_WORK;
}
