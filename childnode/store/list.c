#include "childnode/store/list.h"

#include "common/base/codec.h"

/* With the largest max_value, this keeps a whole list within one frame and its offsets in range. */
#define MOST_ELEMENTS (32 * MIB)

/* The value follows a key of any size, so nothing in it is aligned. */
typedef struct __attribute__((packed, may_alias)) {
    uint32_t first, length; /* the elements are offsets[first] to offsets[first + length - 1] */
    uint32_t offset_count;
    uint32_t offsets[]; /* from the start of the value */
} layout;

typedef struct {
    size_t elements, bytes;
} room;

static const layout *layout_of(const item *list) {
    return (const layout *)item_value(list).data;
}

static layout *edit(item *list) {
    return (layout *)item_value_bytes(list);
}

static size_t bytes_start(size_t offset_count) {
    return sizeof(layout) + offset_count * sizeof(uint32_t);
}

uint32_t list_length(const item *list) {
    return layout_of(list)->length;
}

size_t list_range_bytes(const item *list, uint32_t first, uint32_t count) {
    const layout *l = layout_of(list);
    return l->offsets[l->first + first + count] - l->offsets[l->first + first];
}

size_t list_bytes(const item *list) {
    return list_range_bytes(list, 0, list_length(list));
}

slice list_at(const item *list, uint32_t index) {
    const layout *l = layout_of(list);
    uint32_t start = l->offsets[l->first + index];
    return (slice){(const char *)l + start, l->offsets[l->first + index + 1] - start};
}

bool list_accepts(const item *list, list_elements elements, uint64_t max_value) {
    uint64_t length = (uint64_t)elements.count + (list ? list_length(list) : 0);
    uint64_t bytes = list_elements_bytes(elements) + (list ? list_bytes(list) : 0);
    return bytes <= max_value && length <= MIN(max_value, MOST_ELEMENTS);
}

static room room_at(const item *list, list_end end) {
    const layout *l = layout_of(list);
    uint32_t last = l->first + l->length;
    if (end == LIST_FRONT)
        return (room){l->first, l->offsets[l->first] - bytes_start(l->offset_count)};
    return (room){l->offset_count - 1 - last, list->value_size - l->offsets[last]};
}

/* Replaces `old` by a list with the elements of `source` (which may be NULL) and the given room. */
static item *rebuild(store *items, const item_name *name, item *old, const item *source,
                     const room spare[2]) {
    room held = source ? (room){list_length(source), list_bytes(source)} : (room){0, 0};
    size_t offset_count =
        spare[LIST_FRONT].elements + held.elements + 1 + spare[LIST_BACK].elements;
    size_t start = bytes_start(offset_count) + spare[LIST_FRONT].bytes;
    item *list = store_draft(items, name, old, start + held.bytes + spare[LIST_BACK].bytes);
    list->kind = BLOCK_LIST;

    layout *to = edit(list);
    to->first = (uint32_t)spare[LIST_FRONT].elements;
    to->length = (uint32_t)held.elements;
    to->offset_count = (uint32_t)offset_count;
    to->offsets[to->first] = (uint32_t)start;
    if (source) {
        const layout *from = layout_of(source);
        uint32_t old_start = from->offsets[from->first];
        for (uint32_t i = 1; i <= to->length; i++)
            to->offsets[to->first + i] = from->offsets[from->first + i] - old_start + start;
        memcpy((char *)to + start, (const char *)from + old_start, held.bytes);
    }
    store_install(items, name->order, old, list);
    return list;
}

/* The end that ran out gets half the list's size to spare. The other keeps what it has, up to as
 * much, so a queue wastes nothing behind it and pushes at alternate ends do not rebuild in turn. */
static item *make_room(store *items, const item_name *name, item *list, list_end end, room needed) {
    room half = {list_length(list) / 2, list_bytes(list) / 2};
    room other = room_at(list, !end);
    room spare[2];
    spare[end] = (room){needed.elements + half.elements, needed.bytes + half.bytes};
    spare[!end] = (room){MIN(other.elements, half.elements / 2), MIN(other.bytes, half.bytes / 2)};
    return rebuild(items, name, list, list, spare);
}

static void push_one(layout *l, list_end end, slice element) {
    uint32_t start;
    if (end == LIST_FRONT) {
        start = l->offsets[l->first] - (uint32_t)element.size;
        l->offsets[--l->first] = start;
    } else {
        start = l->offsets[l->first + l->length];
        l->offsets[l->first + l->length + 1] = start + (uint32_t)element.size;
    }
    l->length++;
    memcpy((char *)l + start, element.data, element.size);
}

item *list_push(store *items, const item_name *name, item *list, list_end end,
                list_elements elements) {
    room needed = {elements.count, list_elements_bytes(elements)}, there = room_at(list, end);
    if (there.elements < needed.elements || there.bytes < needed.bytes)
        list = make_room(items, name, list, end, needed);
    decoder in = {.rest = elements.encoded};
    for (uint32_t i = 0; i < elements.count; i++)
        push_one(edit(list), end, take_bytes(&in));
    return list;
}

item *list_create(store *items, const item_name *name, item *old, list_end end,
                  list_elements elements) {
    room spare[2] = {{0, 0}, {0, 0}};
    spare[end] = (room){elements.count, list_elements_bytes(elements)};
    return list_push(items, name, rebuild(items, name, old, NULL, spare), end, elements);
}

static item *shrink_if_sparse(store *items, const item_name *name, item *list) {
    size_t needed = bytes_start((size_t)list_length(list) + 1) + list_bytes(list);
    if (list->value_size / 3 <= needed)
        return list;
    return rebuild(items, name, list, list, (room[2]){{0, 0}, {0, 0}});
}

item *list_trim(store *items, const item_name *name, item *list, uint32_t front, uint32_t back) {
    edit(list)->first += front;
    edit(list)->length -= front + back;
    return shrink_if_sparse(items, name, list);
}

uint32_t list_count_equal(const item *list, slice element, uint32_t most) {
    uint32_t count = 0;
    for (uint32_t i = 0; i < list_length(list) && count < most; i++)
        count += slice_equal(list_at(list, i), element);
    return count;
}

item *list_remove_equal(store *items, const item_name *name, item *list, list_end end,
                        slice element, uint32_t count) {
    uint32_t spared = end == LIST_BACK ? list_count_equal(list, element, UINT32_MAX) - count : 0;
    layout *l = edit(list);
    uint32_t kept = 0, write_at = l->offsets[l->first];
    for (uint32_t i = 0; i < l->length; i++) {
        slice next = list_at(list, i);
        if (count > 0 && slice_equal(next, element)) {
            if (spared == 0) {
                count--;
                continue;
            }
            spared--;
        }
        memmove((char *)l + write_at, next.data, next.size);
        l->offsets[l->first + kept++] = write_at;
        write_at += (uint32_t)next.size;
    }
    l->offsets[l->first + kept] = write_at;
    l->length = kept;
    return shrink_if_sparse(items, name, list);
}
