#include "common/base/json.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

cJSON *json_parse(slice text, failure *why) {
    if (text.size == 0) {
        fail(why, "expected JSON, but it is empty");
        return NULL;
    }
    if (memchr(text.data, '\0', text.size)) {
        fail(why, "expected JSON in UTF-8, but it has NUL bytes (is it UTF-16?)");
        return NULL;
    }
    const char *end = text.data;
    const char *limit = text.data + text.size;
    cJSON *json = cJSON_ParseWithLengthOpts(text.data, text.size, &end, false);
    while (json && end < limit && strchr(" \t\r\n", *end))
        end++;
    if (json && end == limit)
        return json;
    cJSON_Delete(json);
    fail(why, "malformed JSON at byte %td", end - text.data);
    return NULL;
}

void json_print(const cJSON *json, buffer *out) {
    char *text = cJSON_PrintUnformatted(json);
    if (!text)
        abort();
    buffer_append_slice(out, slice_of(text));
    cJSON_free(text);
}

/* cJSON's own printing goes through a double with 15 digits, which is slow and inexact. */
void json_add_number(cJSON *object, const char *name, uint64_t number) {
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    cJSON_AddRawToObject(object, name, text);
}

void json_add_hex(cJSON *object, const char *name, uint64_t number) {
    char text[17];
    snprintf(text, sizeof text, "%016" PRIx64, number);
    cJSON_AddStringToObject(object, name, text);
}

void json_add_count(cJSON *object, const char *name, uint64_t count) {
    if (count)
        json_add_number(object, name, MIN(count, JSON_LARGEST));
}

void json_add_flag(cJSON *object, const char *name, bool flag) {
    if (flag)
        cJSON_AddTrueToObject(object, name);
}

cJSON *json_append_object(cJSON *array) {
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToArray(array, object);
    return object;
}

static void refuse(json_reader reader, const char *name, const char *expected) {
    if (*reader.ok)
        *reader.ok = fail(reader.why, "\"%s\" must be %s", name, expected);
}

json_reader json_enter(json_reader outer, const cJSON *object) {
    outer.object = object;
    return outer;
}

const cJSON *json_field(json_reader reader, const char *name) {
    if (!cJSON_IsObject(reader.object))
        return NULL;
    return cJSON_GetObjectItemCaseSensitive(reader.object, name);
}

bool json_has(json_reader reader, const char *name) {
    return json_field(reader, name) != NULL;
}

uint64_t json_number(json_reader reader, const char *name, uint64_t most) {
    const cJSON *field = json_field(reader, name);
    double value = field && cJSON_IsNumber(field) ? field->valuedouble : -1;
    if (value >= 0 && value <= (double)MIN(most, JSON_LARGEST) && (double)(uint64_t)value == value)
        return (uint64_t)value;
    refuse(reader, name, "a whole number within its range");
    return 0;
}

uint64_t json_optional_number(json_reader reader, const char *name, uint64_t most) {
    return json_has(reader, name) ? json_number(reader, name, most) : 0;
}

uint64_t json_hex(json_reader reader, const char *name) {
    const char *text = cJSON_GetStringValue(json_field(reader, name));
    if (text && strlen(text) == 16 && strspn(text, "0123456789abcdef") == 16)
        return strtoull(text, NULL, 16);
    refuse(reader, name, "16 hexadecimal digits");
    return 0;
}

const cJSON *json_array(json_reader reader, const char *name) {
    const cJSON *field = json_field(reader, name);
    if (cJSON_IsArray(field))
        return field;
    refuse(reader, name, "an array");
    return NULL;
}

static bool is_printable(const char *text) {
    while (*text >= ' ' && *text <= '~')
        text++;
    return *text == '\0';
}

void json_text(json_reader reader, const char *name, char *out, size_t capacity) {
    const char *text = cJSON_GetStringValue(json_field(reader, name));
    if (!text || strlen(text) >= capacity || !is_printable(text)) {
        refuse(reader, name, "a short string of printable ASCII");
        text = "";
    }
    memcpy(out, text, strlen(text) + 1);
}

unsigned json_choice(json_reader reader, const char *name, const char *const *names, size_t count) {
    const char *text = cJSON_GetStringValue(json_field(reader, name));
    for (unsigned i = 0; text && i < count; i++)
        if (strcmp(text, names[i]) == 0)
            return i;
    refuse(reader, name, "one of the words that this release knows");
    return 0;
}

bool json_flag(json_reader reader, const char *name) {
    const cJSON *field = json_field(reader, name);
    if (field && !cJSON_IsBool(field))
        refuse(reader, name, "true or false");
    return cJSON_IsTrue(field);
}
