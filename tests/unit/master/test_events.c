#include "tests/unit/unit.h"

#include "master/events/event_log.h"

static void assert_reads_as(cluster_event event, const char *expected) {
    cJSON *json = event_to_json(&event, 5, 86400007);
    buffer text = {0};
    json_print(json, &text);
    buffer_append(&text, "", 1);
    ck_assert_str_eq(buffer_data(&text), expected);
    buffer_free(&text);
    cJSON_Delete(json);
}

START_TEST(event_has_the_fields_of_its_type_only) {
    assert_reads_as((cluster_event){.type = EVENT_MOVE_FAILED, .to = 3, .reason = "it \"died\""},
                    "{\"id\":5,\"time\":\"1970-01-02T00:00:00.007Z\",\"type\":\"move_failed\","
                    "\"position\":0,\"to\":\"n3\",\"reason\":\"it \\\"died\\\"\","
                    "\"message\":\"move_failed: position 0, to n3 (it \\\"died\\\")\"}");
}

/* The ids of the first and the last event after `since`. */
static void assert_span(const event_log *j, uint64_t since, int first, int last) {
    buffer text = {0};
    event_log_print(j, since, &text);
    failure why;
    cJSON *json = json_parse(buffer_slice(&text), &why);
    const cJSON *events = cJSON_GetObjectItem(json, "events");
    ck_assert_int_eq(cJSON_GetArraySize(events), last - first + 1);
    const cJSON *event;
    cJSON_ArrayForEach (event, events) {
        ck_assert_int_eq(cJSON_GetObjectItem(event, "id")->valueint, first);
        first++;
    }
    cJSON_Delete(json);
    buffer_free(&text);
}

START_TEST(event_log_keeps_the_latest_events_in_order) {
    log_configure("test", LOG_LEVEL_ERROR, LOG_FORMAT_TEXT);
    loop *loop = loop_new();
    event_log *j = event_log_new(loop, NULL);
    assert_span(j, 0, 1, 0);
    int last = EVENT_LOG_SIZE + 20;
    for (int i = 0; i < last; i++)
        event_log_add(j, &(cluster_event){.type = EVENT_NODE_JOINED, .node = 1});
    assert_span(j, 0, 21, last);
    assert_span(j, last - 2, last - 1, last);
    assert_span(j, last, 1, 0);
    event_log_free(j);
    loop_free(loop);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, event_has_the_fields_of_its_type_only);
    tcase_add_test(tests, event_log_keeps_the_latest_events_in_order);
}
