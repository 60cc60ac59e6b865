/* Options, declared once in a table from which the parser and the help both follow:
 *
 *     #define FIELD(name) OPTION_FIELD(settings, name)
 *     static const option options[] = {
 *         {"copies", OPTION_COUNT, FIELD(copies), "2", "copies of each key", .least = 1, .most =
 * 5},
 *     };
 *
 * A value comes from `--max-items 5` or `--max-items=5`, else from RINGCACHE_MAX_ITEMS if that is
 * not empty, else from the row's default. Mains use this through program.h. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/failure_text.h"

/* Each with the type of its field. A number may have any integer type that holds its range. */
typedef enum {
    OPTION_FLAG,     /* bool: `--name`, or `--name=` true, false, on, off, yes, no, 1 or 0 */
    OPTION_TEXT,     /* const char *, borrowed from argv or the environment; never empty */
    OPTION_PATH,     /* const char *, with a leading ~ or ~user expanded as a shell would */
    OPTION_LIST,     /* const char *: items with one comma between, and no spaces; never empty */
    OPTION_COUNT,    /* an integer */
    OPTION_SIZE,     /* an integer: bytes */
    OPTION_DURATION, /* millis */
    OPTION_CHOICE,   /* an enum or integer: the index among `choices` */
    OPTION_ADDRESS,  /* address (common/net/address.h), from HOST:PORT */
    OPTION_ADDRESS_OR_OFF, /* the same, with an empty host for `off` */
    OPTION_PORT,           /* int: 0 to 65535, or PORT_OFF for `off` */
} option_type;

#define PORT_OFF (-1)
#define OPTION_PREFIX "RINGCACHE_"

typedef struct {
    const char *name; /* without the dashes */
    option_type type;
    struct {
        size_t offset, size;
    } field;
    const char *preset; /* the default, as a user would write it; NULL leaves the field alone */
    const char *help;
    uint64_t least, most;       /* a number's range; a `most` of 0 is all that the field holds */
    const char *const *choices; /* ends with NULL */
    const char *placeholder;    /* what the help calls the value, if not the type's usual word */
} option;

#define OPTION_FIELD(type, member) .field = {offsetof(type, member), sizeof(((type *)0)->member)}

/* A table of at most 64 rows, and the struct that it fills. */
typedef struct {
    const option *rows;
    size_t count;
    void *settings;
    uint64_t given;            /* a bit for each row that a flag or a variable set */
    struct option_text *texts; /* the paths and lists that `settings` points to */
} option_table;

/* `arguments` leaves out the program's name. On failure `why` names the flag or the variable. */
bool options_parse(option_table *tables, size_t table_count, char *const *arguments, size_t count,
                   failure *why);

/* Frees the paths and lists, whether or not the parse succeeded. */
void options_free(option_table *table);

bool options_given(const option_table *table, const char *name);

typedef struct {
    char text[80];
} option_variable;

/* RINGCACHE_MAX_ITEMS for "max-items". */
option_variable options_variable(const char *name);

/* Appends the table's lines of --help. */
void options_describe(const option_table *table, buffer *out);
