#include "common/program/options.h"

#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/net/address.h"

#include <ctype.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    HELP_COLUMN = 28,
    HELP_WIDTH = 80,
};

/* Fills `field` from `text`, or says what it expected instead. */
typedef bool value_reader(const option *row, slice text, void *field, failure *why);

/* Turns what was typed into what was meant, before it is read. */
typedef bool value_rewriter(const char *text, buffer *out, failure *why);

typedef struct option_text {
    struct option_text *next;
    char text[];
} option_text;

/* A shell leaves the ~ of --flag=~/x alone, and so do systemd and Docker in a variable. */
static bool expand_home(const char *text, buffer *out, failure *why) {
    size_t size = *text == '~' ? strcspn(text, "/") : 0;
    const char *home = size == 1 ? getenv("HOME") : NULL;
    if (size > 0 && !(home && *home)) {
        char name[256];
        snprintf(name, sizeof name, "%.*s", (int)size - 1, text + 1);
        const struct passwd *user = *name ? getpwnam(name) : getpwuid(getuid());
        if (!user)
            return fail(why, "no home directory is known for ~%s (write the whole path)", name);
        home = user->pw_dir;
    }
    buffer_printf(out, "%s%s", home ? home : "", text + size);
    return true;
}

static bool tidy_list(const char *text, buffer *out, failure *why) {
    (void)why;
    static const char separators[] = ", \t\r\n";
    while (*(text += strspn(text, separators))) {
        size_t size = strcspn(text, separators);
        buffer_printf(out, "%s%.*s", buffer_size(out) > 0 ? "," : "", (int)size, text);
        text += size;
    }
    return true;
}

static void store_integer(const option *row, void *field, uint64_t value) {
    if (row->field.size == sizeof(uint8_t))
        *(uint8_t *)field = (uint8_t)value;
    else if (row->field.size == sizeof(uint16_t))
        *(uint16_t *)field = (uint16_t)value;
    else if (row->field.size == sizeof(uint32_t))
        *(uint32_t *)field = (uint32_t)value;
    else
        *(uint64_t *)field = value;
}

static unit_text format_number(const option *row, uint64_t number) {
    if (row->type == OPTION_SIZE)
        return format_size(number);
    if (row->type == OPTION_DURATION)
        return format_duration((millis)number);
    unit_text result;
    snprintf(result.text, sizeof result.text, "%" PRIu64, number);
    return result;
}

static bool store_in_range(const option *row, uint64_t number, void *field, failure *why) {
    uint64_t most = row->most;
    if (most == 0) /* A narrow field may be signed. */
        most = row->field.size < 8 ? (1ULL << (8 * row->field.size - 1)) - 1 : UINT64_MAX;
    if (number < row->least && row->most == 0)
        return fail(why, "expected at least %s", format_number(row, row->least).text);
    if (number < row->least || number > most)
        return fail(why, "expected %s to %s", format_number(row, row->least).text,
                    format_number(row, most).text);
    store_integer(row, field, number);
    return true;
}

static bool read_flag(const option *row, slice text, void *field, failure *why) {
    static const char *const words[] = {"false", "true", "off", "on", "no", "yes", "0", "1"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (slice_is_word(text, words[i])) {
            store_integer(row, field, i % 2);
            return true;
        }
    }
    return fail(why, "expected true or false");
}

static bool read_text(const option *row, slice text, void *field, failure *why) {
    (void)row;
    *(const char **)field = text.data;
    return text.size > 0 || fail(why, "expected a value");
}

static bool read_count(const option *row, slice text, void *field, failure *why) {
    uint64_t count;
    if (!parse_unsigned(text, &count))
        return fail(why, "expected a whole number, 0 or more");
    return store_in_range(row, count, field, why);
}

static bool read_size(const option *row, slice text, void *field, failure *why) {
    uint64_t size;
    if (!parse_size(text, &size))
        return fail(why, "expected a size such as 512M, 1.5GiB or a number of bytes");
    return store_in_range(row, size, field, why);
}

static bool read_duration(const option *row, slice text, void *field, failure *why) {
    millis duration;
    if (!parse_duration(text, &duration))
        return fail(why, "expected a duration such as 500ms, 30s, 5m, 2h or 1d");
    return store_in_range(row, (uint64_t)duration, field, why);
}

static void append_choices(const option *row, buffer *out) {
    for (size_t i = 0; row->choices[i]; i++)
        buffer_printf(out, "%s%s", i > 0 ? "|" : "", row->choices[i]);
}

static bool read_choice(const option *row, slice text, void *field, failure *why) {
    for (size_t i = 0; row->choices[i]; i++) {
        if (slice_is_word(text, row->choices[i])) {
            store_integer(row, field, i);
            return true;
        }
    }
    buffer choices = {0};
    append_choices(row, &choices);
    fail(why, "expected one of %.*s", SLICE_QUOTE(buffer_slice(&choices)));
    buffer_free(&choices);
    return false;
}

static bool read_address(const option *row, slice text, void *field, failure *why) {
    (void)row;
    return address_parse(text, field, why);
}

static bool read_address_or_off(const option *row, slice text, void *field, failure *why) {
    *(address *)field = (address){0};
    return slice_is_word(text, "off") || read_address(row, text, field, why);
}

static bool read_port(const option *row, slice text, void *field, failure *why) {
    uint64_t port = (uint64_t)PORT_OFF;
    if (!slice_is_word(text, "off") && (!parse_unsigned(text, &port) || port > UINT16_MAX))
        return fail(why, "expected a port from 0 to 65535, or off");
    store_integer(row, field, port);
    return true;
}

static const struct {
    value_reader *read;
    const char *placeholder;
    value_rewriter *rewrite;
} types[] = {
    [OPTION_FLAG] = {read_flag, NULL, NULL},
    [OPTION_TEXT] = {read_text, "TEXT", NULL},
    [OPTION_PATH] = {read_text, "FILE", expand_home},
    [OPTION_LIST] = {read_text, "LIST", tidy_list},
    [OPTION_COUNT] = {read_count, "N", NULL},
    [OPTION_SIZE] = {read_size, "SIZE", NULL},
    [OPTION_DURATION] = {read_duration, "DURATION", NULL},
    [OPTION_CHOICE] = {read_choice, NULL, NULL},
    [OPTION_ADDRESS] = {read_address, "HOST:PORT", NULL},
    [OPTION_ADDRESS_OR_OFF] = {read_address_or_off, "HOST:PORT", NULL},
    [OPTION_PORT] = {read_port, "PORT", NULL},
};

static uint64_t row_bit(const option_table *table, const option *row) {
    return 1ULL << (row - table->rows);
}

static const option *find_row(const option_table *table, slice name) {
    for (size_t i = 0; i < table->count; i++)
        if (slice_equal(name, slice_of(table->rows[i].name)))
            return &table->rows[i];
    return NULL;
}

/* NULL on failure. The table owns what is new. */
static const char *rewrite(option_table *table, const option *row, const char *text, failure *why) {
    if (!types[row->type].rewrite)
        return text;
    buffer meant = {0};
    option_text *kept = NULL;
    if (types[row->type].rewrite(text, &meant, why)) {
        buffer_append(&meant, "", 1);
        kept = xmalloc(sizeof *kept + buffer_size(&meant));
        memcpy(kept->text, buffer_data(&meant), buffer_size(&meant));
        kept->next = table->texts;
        table->texts = kept;
    }
    buffer_free(&meant);
    return kept ? kept->text : NULL;
}

/* `variable` is where the text came from, if not from the flag. */
static bool assign(option_table *table, const option *row, const char *text, const char *variable,
                   failure *why) {
    failure fault;
    void *field = (char *)table->settings + row->field.offset;
    const char *meant = rewrite(table, row, text, &fault);
    if (meant && types[row->type].read(row, slice_of(meant), field, &fault))
        return true;
    if (variable)
        return fail(why, "bad %s (--%s) '%.100s': %s", variable, row->name, text, fault.text);
    return fail(why, "bad --%s '%.100s': %s", row->name, text, fault.text);
}

/* Takes the flag at arguments[*at], and its value. */
static bool parse_flag(option_table *tables, size_t table_count, char *const *arguments,
                       size_t count, size_t *at, failure *why) {
    const char *argument = arguments[(*at)++];
    slice rest = slice_of(argument);
    slice flag = slice_take_until(&rest, '=');
    slice name = flag;
    if (!slice_take_prefix(&name, SLICE("--")))
        return fail(why, "unexpected argument '%.*s'", SLICE_QUOTE(flag));
    for (option_table *table = tables; table < tables + table_count; table++) {
        const option *row = find_row(table, name);
        if (!row)
            continue;
        table->given |= row_bit(table, row);
        if (argument[flag.size] == '=')
            return assign(table, row, rest.data, NULL, why);
        if (row->type == OPTION_FLAG)
            return assign(table, row, "true", NULL, why);
        if (*at == count || strncmp(arguments[*at], "--", 2) == 0)
            return fail(why, "--%s needs a value", row->name);
        return assign(table, row, arguments[(*at)++], NULL, why);
    }
    return fail(why, "unknown flag %.*s", SLICE_QUOTE(flag));
}

option_variable options_variable(const char *name) {
    option_variable variable;
    snprintf(variable.text, sizeof variable.text, OPTION_PREFIX "%s", name);
    for (char *c = variable.text; *c; c++)
        *c = (char)(*c == '-' ? '_' : toupper((unsigned char)*c));
    return variable;
}

static bool fall_back(option_table *table, const option *row, failure *why) {
    option_variable variable = options_variable(row->name);
    const char *text = getenv(variable.text);
    if (!text || !*text)
        return !row->preset || assign(table, row, row->preset, NULL, why);
    table->given |= row_bit(table, row);
    return assign(table, row, text, variable.text, why);
}

bool options_parse(option_table *tables, size_t table_count, char *const *arguments, size_t count,
                   failure *why) {
    for (size_t at = 0; at < count;)
        if (!parse_flag(tables, table_count, arguments, count, &at, why))
            return false;
    for (option_table *table = tables; table < tables + table_count; table++) {
        for (size_t i = 0; i < table->count; i++) {
            const option *row = &table->rows[i];
            if (!(table->given & row_bit(table, row)) && !fall_back(table, row, why))
                return false;
        }
    }
    return true;
}

void options_free(option_table *table) {
    while (table->texts) {
        option_text *first = table->texts;
        table->texts = first->next;
        free(first);
    }
}

bool options_given(const option_table *table, const char *name) {
    const option *row = find_row(table, slice_of(name));
    return row && (table->given & row_bit(table, row));
}

/* Fills the help's right-hand column, starting from `column` of the current line. */
static void append_wrapped(buffer *out, size_t column, slice text) {
    bool first = true;
    while (text.size > 0) {
        slice word = slice_take_until(&text, ' ');
        if (first ? column + 2 > HELP_COLUMN : column + 1 + word.size > HELP_WIDTH) {
            buffer_append(out, "\n", 1);
            column = 0;
        }
        size_t gap = column < HELP_COLUMN ? HELP_COLUMN - column : 1;
        buffer_printf(out, "%*s%.*s", (int)gap, "", (int)word.size, word.data);
        column += gap + word.size;
        first = false;
    }
    buffer_append(out, "\n", 1);
}

static void describe_row(const option *row, buffer *out) {
    size_t start = buffer_size(out);
    const char *placeholder = row->placeholder ? row->placeholder : types[row->type].placeholder;
    buffer_printf(out, "  --%s%s", row->name, row->type == OPTION_FLAG ? "" : " ");
    if (placeholder)
        buffer_append_slice(out, slice_of(placeholder));
    else if (row->type == OPTION_CHOICE)
        append_choices(row, out);

    buffer help = {0};
    buffer_append_slice(&help, slice_of(row->help));
    if (row->preset && row->type != OPTION_FLAG)
        buffer_printf(&help, " (default: %s)", row->preset);
    append_wrapped(out, buffer_size(out) - start, buffer_slice(&help));
    buffer_free(&help);
}

void options_describe(const option_table *table, buffer *out) {
    for (size_t i = 0; i < table->count; i++)
        describe_row(&table->rows[i], out);
}
