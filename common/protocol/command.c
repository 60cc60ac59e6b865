#include "common/protocol/command.h"

#include "common/base/name_index.h"
#include "common/base/units.h"
#include "common/protocol/request.h"

#define LAST_COMMAND_OF_FIRST_PROTOCOL COMMAND_FLUSH_STEP

/* The words of the flags column. */
enum {
    WRITES = COMMAND_WRITES,
    GROWS = COMMAND_GROWS | WRITES,
    REPLACES = COMMAND_REPLACES | GROWS,
    DELETES = COMMAND_DELETES | WRITES,
    VALUE = COMMAND_RETURNS_VALUE,
    STORE = COMMAND_KEEPS_SCRIPTS,
    IF_GET = COMMAND_HAS_GET_OPTION | VALUE,
    SCANS = COMMAND_SCANS,
    INTERNAL = COMMAND_INTERNAL,
    SCRIPT = COMMAND_RUNS_SCRIPT,
    FILL = COMMAND_MINDS_FILL | INTERNAL,
    RANDOM = COMMAND_VARIES | VALUE,
};

_Static_assert((int)COMMAND_WRITES == REQUEST_WRITES && (int)COMMAND_GROWS == REQUEST_GROWS,
               "a request's flags are those of its commands");
_Static_assert(COMMAND_ID_COUNT <= NAME_INDEX_CAPACITY, "the index holds every name");

/* The words of the keys column. Any other initializer of `keys` may stand there too. */
#define KEY .keys = {1, 1, 1}
#define KEYS(step, how) .keys = {1, -1, (step)}, .combine = COMBINE_##how
#define TWO_KEYS .keys = {1, 2, 1}
#define SECOND_KEY .keys = {2, 2, 1}
#define KEYS_FROM(first) .keys = {(first), -1, 1}
#define COUNTED_KEYS .keys = {.count_at = 1}
#define KEY_AND_COUNTED .keys = {1, 1, 1, .count_at = 2}
#define SCRIPT_KEYS .keys = {.count_at = 2}
#define NO_KEY .step = COMMAND_NONE
#define STEPS(id) .step = COMMAND_##id
#define CURSOR .step = COMMAND_NONE

static const command commands[COMMAND_ID_COUNT] = {
#define X(id, constant, name, arity, type, flags, keys, ...)                                       \
    [id] = {id, name, arity, KEY_TYPE_##type, flags, keys},
#include "common/protocol/commands.def"
#undef X
};

static const struct {
    unsigned type;
    const char *name;
} key_types[] = {
    {KEY_TYPE_STRING, "string"}, {KEY_TYPE_LIST, "list"},       {KEY_TYPE_HASH, "hash"},
    {KEY_TYPE_SET, "set"},       {KEY_TYPE_SORTED_SET, "zset"},
};

static name_index by_name, subcommands;

__attribute__((constructor)) static void index_names(void) {
    for (const command *row = &commands[1]; row < commands + COMMAND_ID_COUNT; row++)
        if (!(row->flags & COMMAND_INTERNAL))
            name_index_add(strchr(row->name, '|') ? &subcommands : &by_name, row->name, row);
}

const command *command_by_id(unsigned id) {
    return id > COMMAND_NONE && id < COMMAND_ID_COUNT ? &commands[id] : NULL;
}

const command *command_find(slice name) {
    return name_index_find(&by_name, name);
}

const command *command_find_subcommand(slice container, slice name) {
    return name_index_find_inside(&subcommands, container, name);
}

bool command_accepts(const command *command, size_t count) {
    return command->arity > 0 ? count + 1 == (size_t)command->arity
                              : count + 1 >= (size_t)-command->arity;
}

bool command_keys_complete(const command *command, size_t count) {
    return command->keys.step < 2 || count % (size_t)command->keys.step == 0;
}

/* A count that is no number, or too high, names no keys, and is left for the handler to refuse. */
static size_t last_counted_key(const key_places *keys, const slice *arguments, size_t count) {
    size_t at = (size_t)keys->count_at;
    uint64_t counted = 0;
    if (at == 0 || at > count || !parse_unsigned(arguments[at - 1], &counted) ||
        counted > count - at)
        return at;
    return at + counted;
}

size_t command_next_key(const command *command, const slice *arguments, size_t count,
                        size_t after) {
    const key_places *keys = &command->keys;
    size_t last_fixed = keys->last < 0 ? count + 1 - (size_t)-keys->last : (size_t)keys->last;
    size_t next = after ? after + (size_t)keys->step : (size_t)keys->first;
    if (next > after && next <= MIN(last_fixed, count))
        return next;
    size_t last_counted = last_counted_key(keys, arguments, count);
    next = MAX(after, (size_t)keys->count_at) + 1;
    if (next <= last_counted)
        return next;
    for (next = MAX(MAX(after, last_fixed), last_counted) + 1; keys->keyword && next < count;
         next++)
        if (slice_is_word(arguments[next - 1], keys->keyword))
            return next + 1;
    return 0;
}

const char *command_fault_in_keys(const command *command, const slice *arguments, size_t count,
                                  const key_rules *rules) {
    for (size_t place = 0; (place = command_next_key(command, arguments, count, place));) {
        slice key = arguments[place - 1];
        if (key.size > KEY_MAX_SIZE)
            return ERROR_KEY_TOO_LONG;
        if (command->keys.step == 2 && arguments[place].size > rules->max_value)
            return ERROR_TOO_LARGE;
        if (rules->at_one_position &&
            order_position(key_order(rules->hashing, rules->database, key)) != rules->position)
            return ERROR_CROSSES_POSITIONS;
    }
    return NULL;
}

const char *command_fault_in_key_count(int64_t key_count, size_t following) {
    if (key_count < 0)
        return "ERR Number of keys can't be negative";
    return (uint64_t)key_count > following
               ? "ERR Number of keys can't be greater than number of args"
               : NULL;
}

unsigned command_protocol(const command *command) {
    return command->id <= LAST_COMMAND_OF_FIRST_PROTOCOL ? PROTOCOL_FIRST : PROTOCOL_COLLECTIONS;
}

const char *key_type_name(unsigned types) {
    for (size_t i = 0; i < COUNT_OF(key_types); i++)
        if (key_types[i].type == types)
            return key_types[i].name;
    return "generic";
}

unsigned key_type_named(slice name) {
    for (size_t i = 0; i < COUNT_OF(key_types); i++)
        if (slice_is_word(name, key_types[i].name))
            return key_types[i].type;
    return 0;
}

uint32_t cursor_position(uint64_t cursor) {
    return order_position(cursor << CURSOR_SHIFT);
}
