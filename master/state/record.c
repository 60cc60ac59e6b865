#include "master/state/record.h"

#include "common/base/alloc.h"
#include "common/cluster/ring_json.h"

#include <inttypes.h>
#include <xxhash.h>

/* The envelope's last member. The checksum covers its value, byte for byte. */
#define STATE_MEMBER "\"state\":"

static const char *const kind_names[] = {
    [CHILD_NODE] = "node",
    [CHILD_BALANCER] = "balancer",
    [CHILD_COMMAND] = "command",
};

static void add_children(cJSON *array, const record *state) {
    for (size_t i = 0; i < state->child_count; i++) {
        const child_record *child = &state->children[i];
        cJSON *object = json_append_object(array);
        cJSON_AddStringToObject(object, "kind", kind_names[child->kind]);
        json_add_hex(object, "ticket", child->ticket);
        json_add_number(object, "pid", child->process.pid);
        json_add_number(object, "started", child->process.started);
        cJSON_AddStringToObject(object, "place", child->process.place);
    }
}

static void add_balancers(cJSON *array, const record *state) {
    for (size_t i = 0; i < state->balancer_count; i++) {
        cJSON *object = json_append_object(array);
        json_add_hex(object, "ticket", state->balancers[i].ticket);
        json_add_number(object, "port", state->balancers[i].port);
        json_add_number(object, "redis_port", state->balancers[i].redis_port);
    }
}

static void print_state(const record *state, buffer *out) {
    cJSON *json = cJSON_CreateObject();
    json_add_number(json, "last_event", state->last_event);
    add_children(cJSON_AddArrayToObject(json, "processes"), state);
    add_balancers(cJSON_AddArrayToObject(json, "balancers"), state);
    json_print(json, out);
    cJSON_Delete(json);

    /* The ring is text already, so it is spliced in before the closing brace. */
    buffer_truncate(out, buffer_size(out) - 1);
    buffer_append_slice(out, SLICE(",\"ring\":"));
    buffer_append_slice(out, ring_text(state->ring));
    buffer_append_slice(out, SLICE("}"));
}

void record_print(const record *state, buffer *out) {
    buffer body = {0};
    print_state(state, &body);
    buffer_printf(out, "{\"format\":%d,\"checksum\":\"%016" PRIx64 "\"," STATE_MEMBER,
                  state->ring->protocol == PROTOCOL_FIRST ? 1 : RECORD_FORMAT,
                  (uint64_t)XXH3_64bits(buffer_data(&body), buffer_size(&body)));
    buffer_append_slice(out, buffer_slice(&body));
    buffer_append_slice(out, SLICE("}\n"));
    buffer_free(&body);
}

/* `text` is known to be a JSON object. */
static bool checksum_matches(slice text, uint64_t expected) {
    const char *start = memmem(text.data, text.size, STATE_MEMBER, strlen(STATE_MEMBER));
    const char *end = memrchr(text.data, '}', text.size);
    if (!start || !end)
        return false;
    start += strlen(STATE_MEMBER);
    return XXH3_64bits(start, (size_t)(end - start)) == expected;
}

static void read_children(json_reader reader, record *state) {
    const cJSON *array = json_array(reader, "processes");
    state->children = xcalloc((size_t)cJSON_GetArraySize(array), sizeof *state->children);
    const cJSON *object;
    cJSON_ArrayForEach (object, array) {
        json_reader fields = json_enter(reader, object);
        child_record *child = &state->children[state->child_count++];
        child->kind = json_choice(fields, "kind", kind_names, COUNT_OF(kind_names));
        child->ticket = json_hex(fields, "ticket");
        child->process.pid = (uint32_t)json_number(fields, "pid", INT32_MAX);
        child->process.started = json_number(fields, "started", JSON_LARGEST);
        json_text(fields, "place", child->process.place, sizeof child->process.place);
        /* To kill(2), these two mean "my own group" and "everyone". */
        if (*reader.ok && child->process.pid <= 1)
            *reader.ok = fail(reader.why, "\"pid\" must be above 1");
    }
}

static void read_balancers(json_reader reader, record *state) {
    const cJSON *array = json_array(reader, "balancers");
    state->balancers = xcalloc((size_t)cJSON_GetArraySize(array), sizeof *state->balancers);
    const cJSON *object;
    cJSON_ArrayForEach (object, array) {
        json_reader fields = json_enter(reader, object);
        balancer_record *balancer = &state->balancers[state->balancer_count++];
        balancer->ticket = json_hex(fields, "ticket");
        balancer->port = (uint16_t)json_number(fields, "port", UINT16_MAX);
        balancer->redis_port = (uint16_t)json_number(fields, "redis_port", UINT16_MAX);
    }
}

static void read_state(json_reader envelope, slice text, record *state) {
    uint64_t checksum = json_hex(envelope, "checksum");
    if (*envelope.ok && !checksum_matches(text, checksum))
        *envelope.ok =
            fail(envelope.why, "its checksum does not match, so it was corrupted or edited");
    json_reader reader = json_enter(envelope, json_field(envelope, "state"));
    state->last_event = json_number(reader, "last_event", JSON_LARGEST);
    read_children(reader, state);
    read_balancers(reader, state);
    if (*reader.ok)
        state->ring = ring_from_json(json_field(reader, "ring"), reader.why);
}

bool record_parse(slice text, record *state, failure *why) {
    *state = (record){0};
    failure cause;
    cJSON *json = json_parse(text, &cause);
    bool ok = json != NULL;
    json_reader envelope = {json, &ok, &cause};
    uint64_t format = json_number(envelope, "format", JSON_LARGEST);
    if (ok && format == 0)
        ok = fail(&cause, "there is no format 0");
    if (ok && format <= RECORD_FORMAT)
        read_state(envelope, text, state);
    cJSON_Delete(json);
    if (state->ring)
        return true;
    record_free(state);
    if (format > RECORD_FORMAT)
        return fail(why,
                    "has format %" PRIu64 ", from a newer release; this one reads up to format %d",
                    format, RECORD_FORMAT);
    return fail(why, "is damaged: %s", cause.text);
}

void record_free(record *state) {
    ring_release(state->ring);
    free(state->children);
    free(state->balancers);
    *state = (record){0};
}
