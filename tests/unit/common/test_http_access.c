#include "tests/unit/common/site.h"

#include <stdio.h>

#define TOKEN "Authorization: Bearer t0ken\r\n"
#define SECRET "Authorization: bearer s3:cret\r\n"
#define BASIC_SECRET "Authorization: Basic dXNlcjpzMzpjcmV0\r\n" /* user:s3:cret */

static const access_policy neither = {.serves_clients = true, .advertise = "cache.test:80"};
static const access_policy both = {"s3:cret", "t0ken", .serves_clients = true};
static const access_policy only_secret = {.secret = "s3:cret", .serves_clients = true};
static const access_policy only_token = {.token = "t0ken", .serves_clients = true};

static const char *const paths[] = {"/health", "/echo/k", "/metrics", "/admin/1/act", "/missing"};

static const struct {
    const access_policy *policy;
    const char *headers;
    int statuses[COUNT_OF(paths)];
} cases[] = {
    {&neither, "", {200, 200, 200, 200, 404}},
    {&both, "", {200, 401, 401, 401, 401}},
    {&both, TOKEN, {200, 200, 200, 401, 404}},
    {&both, SECRET, {200, 200, 200, 200, 404}},
    {&both, BASIC_SECRET, {200, 200, 200, 200, 404}},
    {&both, "Authorization: Basic OnQwa2Vu\r\n", {200, 200, 200, 401, 404}}, /* :t0ken */
    {&both, "Authorization: Basic dDBrZW46\r\n", {200, 401, 401, 401, 401}}, /* t0ken: */
    {&both, "Authorization: Basic !\r\n", {200, 401, 401, 401, 401}},
    {&both, "Authorization: Bearer t0ke\r\n", {200, 401, 401, 401, 401}},
    {&both, "Authorization: Bearer t0kent0ken\r\n", {200, 401, 401, 401, 401}},
    {&only_secret, "", {200, 200, 401, 401, 404}},
    {&only_token, TOKEN, {200, 200, 200, 401, 404}},

    {&neither, "Host: [::1]:5\r\nOrigin: http://[::1]:5\r\n", {200, 200, 200, 200, 404}},
    {&neither, "Host: localhost:5\r\nOrigin: http://localhost:55\r\n", {200, 403, 403, 403, 403}},
    {&neither, "Host: localhost\r\nOrigin: null\r\n", {200, 403, 403, 403, 403}},
    {&both, SECRET "Sec-Fetch-Site: same-site\r\n", {200, 403, 403, 403, 403}},
    {&both, SECRET "Sec-Fetch-Site: none\r\n", {200, 200, 200, 200, 404}},

    {&neither, "Host: 127.0.0.1.other.test\r\n", {200, 403, 403, 403, 403}},
    {&neither, "Host: Cache.Test:9\r\n", {200, 200, 200, 200, 404}},
    {&only_secret, "Host: other.test\r\n", {200, 403, 401, 401, 403}},
    {&both, SECRET "Host: other.test\r\n", {200, 200, 200, 200, 404}},
};

START_TEST(each_level_admits_only_whom_it_should) {
    site *s = site_start((http_server_options){.access = *cases[_i].policy});
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        char sent[200];
        char expected[24];
        snprintf(sent, sizeof sent, "GET %s HTTP/1.1\r\n%s\r\n", paths[i], cases[_i].headers);
        snprintf(expected, sizeof expected, "HTTP/1.1 %d", cases[_i].statuses[i]);
        site_expect(s, sent, expected);
    }
    site_stop(s);
}

START_TEST(stranger_is_challenged_before_sending_a_body) {
    site *s = site_start((http_server_options){.access = both});
    raw_client client = site_connect(s);
    raw_send(&client, SLICE("PUT /echo/k HTTP/1.1\r\nContent-Length: 9000000\r\n\r\n"));
    ASSERT_HAS(raw_await_end(&client), "WWW-Authenticate: Basic");
    raw_close(&client);
    site_stop(s);
}

START_TEST(listener_beyond_loopback_needs_its_own_credential) {
    const address everywhere = {.host = "0.0.0.0"};
    failure why;
    ck_assert(access_check_listener(&neither, &LOOPBACK, &why));
    ck_assert(access_check_listener(&only_token, &everywhere, &why));
    ck_assert(access_check_listener(&(access_policy){.no_auth = true}, &everywhere, &why));
    ck_assert(!access_check_listener(&only_secret, &everywhere, &why));
    ASSERT_HAS(why.text, "--token-file");
    ck_assert(!access_check_listener(&(access_policy){0}, &everywhere, &why));
    ASSERT_HAS(why.text, "--secret-file");
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, each_level_admits_only_whom_it_should, 0, COUNT_OF(cases));
    tcase_add_test(tests, stranger_is_challenged_before_sending_a_body);
    tcase_add_test(tests, listener_beyond_loopback_needs_its_own_credential);
}
