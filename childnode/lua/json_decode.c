#include "childnode/lua/convert.h"
#include "childnode/lua/json.h"
#include "childnode/lua/watchdog.h"

#include <ctype.h>
#include <lauxlib.h>
#include <stdlib.h>

typedef struct {
    lua_State *lua;
    buffer *text;           /* has room for any string of the input */
    const char *start, *at; /* the input ends at a NUL */
    const char *token;      /* where the last one, or its fault, begins */
    const char *found;      /* its name, or the fault */
    bool has_value;         /* it is one by itself, which has been pushed */
} parser;

static void fail_token(parser *p, const char *fault) {
    p->token = p->at;
    p->found = fault;
}

static void found_value(parser *p, const char *name, const char *end) {
    p->found = name;
    p->at = end;
    p->has_value = true;
}

/* The code unit of a \uXXXX; else -1. */
static long read_unit(const char *at) {
    char digits[5] = "";
    if (at[0] != '\\' || at[1] != 'u')
        return -1;
    for (int i = 0; i < 4; i++)
        if (!isxdigit((unsigned char)(digits[i] = at[2 + i])))
            return -1;
    return strtol(digits, NULL, 16);
}

static bool take_code_point(parser *p) {
    long code = read_unit(p->at);
    bool is_pair = code >= 0xd800 && code < 0xe000;
    long low = is_pair ? read_unit(p->at + 6) : 0;
    if (code < 0 || (is_pair && (code >= 0xdc00 || low < 0xdc00 || low >= 0xe000)))
        return false;
    code = is_pair ? 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff)) : code;
    p->at += is_pair ? 12 : 6;
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    put_u8(p->text, (uint8_t)((more ? 0xff80 >> more : 0) | code >> 6 * more));
    while (more-- > 0)
        put_u8(p->text, 0x80 | (code >> 6 * more & 0x3f));
    return true;
}

/* Returns its fault, or NULL. */
static const char *take_escape(parser *p) {
    const char *known = "\"\\/bfnrt", *found = p->at[1] ? strchr(known, p->at[1]) : NULL;
    if (p->at[1] == 'u')
        return take_code_point(p) ? NULL : "invalid unicode escape code";
    if (!found)
        return "invalid escape code";
    put_u8(p->text, (uint8_t) "\"\\/\b\f\n\r\t"[found - known]);
    p->at += 2;
    return NULL;
}

static void take_string(parser *p) {
    buffer_clear(p->text);
    for (p->at++;;) {
        size_t plain = strcspn(p->at, "\"\\");
        buffer_append(p->text, p->at, plain);
        p->at += plain;
        if (*p->at == '"')
            break;
        const char *fault = *p->at ? take_escape(p) : "unexpected end of string";
        if (fault) {
            fail_token(p, fault);
            return;
        }
    }
    push_slice(p->lua, buffer_slice(p->text));
    found_value(p, "T_STRING", p->at + 1);
}

static void take_number(parser *p) {
    char *end;
    double number = strtod(p->at, &end);
    if (end == p->at) {
        fail_token(p, "invalid number");
        return;
    }
    lua_pushnumber(p->lua, number);
    found_value(p, "T_NUMBER", end);
}

static bool begins_number(const char *at) {
    return isdigit((unsigned char)*at) || *at == '-' || *at == '+' ||
           strncasecmp(at, "inf", 3) == 0 || strncasecmp(at, "nan", 3) == 0;
}

/* Returns its character if it is punctuation or the end, and else '?'. */
static char take_token(parser *p) {
    static const char marks[] = "{}[]:,";
    static const char *const names[] = {"T_OBJ_BEGIN", "T_OBJ_END", "T_ARR_BEGIN", "T_ARR_END",
                                        "T_COLON",     "T_COMMA",   "T_END"};
    p->token = p->at += strspn(p->at, " \t\n\r");
    p->has_value = false;
    const char *mark = strchr(marks, *p->at);
    if (mark) {
        p->found = names[mark - marks];
        p->at += *mark != '\0';
        return *mark;
    }
    if (*p->at == '"') {
        take_string(p);
    } else if (begins_number(p->at)) {
        take_number(p);
    } else if (strncmp(p->at, "true", 4) == 0 || strncmp(p->at, "false", 5) == 0) {
        lua_pushboolean(p->lua, *p->at == 't');
        found_value(p, "T_BOOLEAN", p->at + (*p->at == 't' ? 4 : 5));
    } else if (strncmp(p->at, "null", 4) == 0) {
        lua_pushlightuserdata(p->lua, NULL);
        found_value(p, "T_NULL", p->at + 4);
    } else {
        fail_token(p, "invalid token");
    }
    return '?';
}

static void expect(const parser *p, bool is_there, const char *what) {
    if (!is_there)
        luaL_error(p->lua, "Expected %s but found %s at character %d", what, p->found,
                   (int)(p->token - p->start) + 1);
}

static void finish_value(parser *p, char token, int depth);

static void take_elements(parser *p, int depth) {
    char token = take_token(p);
    for (int index = 1; index > 1 || token != ']'; index++, token = take_token(p)) {
        finish_value(p, token, depth);
        lua_rawseti(p->lua, -2, index);
        token = take_token(p);
        if (token == ']')
            return;
        expect(p, token == ',', "comma or array end");
    }
}

static void take_members(parser *p, int depth) {
    if (take_token(p) == '}')
        return;
    for (;; take_token(p)) {
        expect(p, p->has_value && *p->token == '"', "object key string");
        expect(p, take_token(p) == ':', "colon");
        finish_value(p, take_token(p), depth);
        lua_rawset(p->lua, -3);
        char token = take_token(p);
        if (token == '}')
            return;
        expect(p, token == ',', "comma or object end");
    }
}

/* Sees to it that the value which begins with that token is pushed. */
static void finish_value(parser *p, char token, int depth) {
    if (p->has_value)
        return;
    expect(p, token == '[' || token == '{', "value");
    if (depth == JSON_MOST_DEPTH || !lua_checkstack(p->lua, 8))
        luaL_error(p->lua, "Found too many nested data structures (%d) at character %d", depth + 1,
                   (int)(p->at - p->start));
    lua_newtable(p->lua);
    (token == '[' ? take_elements : take_members)(p, depth + 1);
}

int json_decode(lua_State *lua) {
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    size_t size;
    const char *input = luaL_checklstring(lua, 1, &size);
    if (size >= 2 && !(input[0] && input[1]))
        return luaL_error(lua, "JSON parser does not support UTF-16 or UTF-32");
    parser p = {lua, lua_touserdata(lua, lua_upvalueindex(1)), input, .at = input};
    buffer_clear(p.text);
    watchdog_reserve(watchdog_of(lua), p.text, size);
    finish_value(&p, take_token(&p), 0);
    expect(&p, take_token(&p) == '\0', "the end");
    return 1;
}
