#include "tests/unit/store/fixture.h"
#include "childnode/commands/execute.h"

#include "common/base/text.h"
#include "tests/contents.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

fixture fixture_new(void) {
    fixture f = {.data = dataset_new(64 * MIB, 1), .span = WHOLE_RING, .wall = 1000000};
    dataset_configure(f.data, TEST_SETTINGS);
    return f;
}

void fixture_free(fixture *f) {
    dataset_free(f->data);
    rope_free(&f->effects);
    buffer_free(&f->values);
    buffer_free(&f->text);
}

static uint8_t id_of(slice name) {
    for (unsigned id = 1; id < COMMAND_ID_COUNT; id++)
        if (slice_is_word(name, command_by_id(id)->name))
            return (uint8_t)id;
    return COMMAND_NONE;
}

static void put_condition(buffer *out, slice list) {
    bool any = slice_equal(list, SLICE("*"));
    put_u8(out, any ? CONDITION_ANY : CONDITION_VERSIONS);
    while (!any && list.size > 0)
        put_u64(out, strtoull(slice_take_until(&list, ',').data, NULL, 10));
}

static void put_word(buffer *out, slice word) {
    size_t start = buffer_size(out);
    put_u32(out, 0);
    if (word.data[0] == '#') {
        put_u64(out, strtoull(word.data + 1, NULL, 10));
    } else if (word.data[0] == '@') {
        size_t size = strtoull(word.data + 1, NULL, 10);
        memset(buffer_reserve(out, size), 'x', size);
        buffer_commit(out, size);
    } else if (word.data[0] == '=') {
        put_condition(out, slice_after(word, 1));
    } else if (!slice_equal(word, SLICE("''"))) {
        buffer_append_slice(out, word);
    }
    patch_u32(out, start, (uint32_t)(buffer_size(out) - start - sizeof(uint32_t)));
}

static void print_value(decoder *in, buffer *out) {
    value next = value_take(in);
    const char *quote = next.type == VALUE_BYTES || next.type == VALUE_DOUBLE ? "\"" : "";
    if (next.type == VALUE_NIL || next.type == VALUE_NIL_ARRAY) {
        buffer_printf(out, next.type == VALUE_NIL ? "nil" : "nil[]");
    } else if (next.type == VALUE_INTEGER || next.type == VALUE_CURSOR) {
        buffer_printf(out, ":%lld", (long long)next.integer);
    } else if (next.type == VALUE_ARRAY || next.type >= VALUE_SET) {
        buffer_printf(out, "[");
        for (int64_t i = 0; i < next.integer; i++) {
            buffer_append(out, " ", i > 0);
            print_value(in, out);
        }
        buffer_printf(out, "]");
    } else {
        buffer_printf(out, "%s", quote);
        for (size_t i = 0; i < next.bytes.size; i++)
            put_u8(out, next.bytes.data[i] ? (uint8_t)next.bytes.data[i] : '.');
        buffer_printf(out, "%s", quote);
    }
}

void put_line(const fixture *f, buffer *commands, const char *line) {
    slice words = slice_of(line);
    request_put_command(commands, id_of(slice_take_until(&words, ' ')), f->database, 0);
    size_t count_at = buffer_size(commands) - sizeof(uint32_t);
    for (uint32_t count = 1; words.size > 0; count++) {
        put_word(commands, slice_take_until(&words, ' '));
        patch_u32(commands, count_at, count);
    }
}

const char *ask(fixture *f, const char *format, ...) {
    char line[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    buffer commands = {0};
    put_line(f, &commands, line);
    rope values = {0};
    dataset_execute(f->data, &(request){.commands = buffer_slice(&commands)}, f->span, f->wall,
                    &values, &f->effects);
    buffer_clear(&f->values);
    rope_flatten(&values, &f->values);
    rope_free(&values);
    buffer_free(&commands);

    decoder in = {.rest = buffer_slice(&f->values)};
    buffer_clear(&f->text);
    print_value(&in, &f->text);
    put_u8(&f->text, 0);
    if (in.failed || in.rest.size > 0)
        ck_abort_msg("%s: the reply is not one value", line);
    return buffer_data(&f->text);
}

int64_t reply_integer(const fixture *f, unsigned nth) {
    for (decoder in = {.rest = buffer_slice(&f->values)}; !in.failed;) {
        value next = value_take(&in);
        if ((next.type == VALUE_INTEGER || next.type == VALUE_CURSOR) && nth-- == 0)
            return next.integer;
    }
    ck_abort_msg("too few integers in %s", buffer_data(&f->text));
    return 0;
}

void fill(fixture *f, const char *prefix, unsigned count, size_t size) {
    for (unsigned i = 0; i < count; i++)
        ask(f, "SET %s%u @%zu", prefix, i, size);
}

void tidy_fully(fixture *f) {
    while (dataset_tidy(f->data))
        continue;
}

void pass_effects(fixture *from, fixture *to, bool filling) {
    buffer flat = {0};
    rope_flatten(&from->effects, &flat);
    if (!dataset_apply(to->data, buffer_slice(&flat), NULL, to->span, filling))
        ck_abort_msg("the effects were refused");
    buffer_free(&flat);
    rope_clear(&from->effects);
}

bool pass_snapshot(snapshot *taken, size_t budget, fixture *from, fixture *to) {
    rope_clear(&from->effects);
    rope_append_rope(&from->effects, snapshot_changes(taken));
    rope_clear(snapshot_changes(taken));
    bool done = snapshot_continue(taken, budget, &from->effects);
    pass_effects(from, to, false);
    return done;
}

bool same_items(fixture *a, fixture *b, arc span) {
    return digest_contents(a->data, span) == digest_contents(b->data, span);
}
