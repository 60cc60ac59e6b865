/* Strict reading and exact writing on top of cJSON, for the control plane. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/failure_text.h"

#include <cJSON.h>

/* The largest whole number that a JSON number carries exactly. Send larger ones as strings. */
#define JSON_LARGEST ((UINT64_C(1) << 53) - 1)

/* One whole document in UTF-8, with or without a byte-order mark. NULL if it is anything else. */
cJSON *json_parse(slice text, failure *why);

/* Appends compact text. */
void json_print(const cJSON *json, buffer *out);

void json_add_number(cJSON *object, const char *name, uint64_t number);
void json_add_hex(cJSON *object, const char *name, uint64_t number);
/* These two leave out what is zero or false, for json_optional_number() and json_flag(). */
void json_add_count(cJSON *object, const char *name, uint64_t count);
void json_add_flag(cJSON *object, const char *name, bool flag);
/* Appends a new object to an array, and returns it. */
cJSON *json_append_object(cJSON *array);

/* Reads the fields of an object. A missing or ill-typed field reads as zero and is remembered, so
 * a caller reads them all and then checks `ok` once. Readers of nested objects share both. */
typedef struct {
    const cJSON *object;
    bool *ok;
    failure *why;
} json_reader;

json_reader json_enter(json_reader outer, const cJSON *object);
bool json_has(json_reader reader, const char *name);
const cJSON *json_field(json_reader reader, const char *name);
uint64_t json_number(json_reader reader, const char *name, uint64_t most);
uint64_t json_hex(json_reader reader, const char *name);
const cJSON *json_array(json_reader reader, const char *name);
/* Printable ASCII only, so that it is safe in a header or a log line. */
void json_text(json_reader reader, const char *name, char *out, size_t capacity);
/* The index of the field's string among `names`. */
unsigned json_choice(json_reader reader, const char *name, const char *const *names, size_t count);

/* These fields may be left out, and are then zero or false. */
uint64_t json_optional_number(json_reader reader, const char *name, uint64_t most);
bool json_flag(json_reader reader, const char *name);
