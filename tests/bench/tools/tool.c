#include "tests/bench/tools/tool.h"
#include "childnode/commands/execute.h"

#include "common/protocol/command.h"
#include "common/protocol/reply.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>

#define WALL ((millis)1) /* nothing here has a deadline, so time can stand still */

uint64_t tool_number(const char *argument) {
    char *end;
    uint64_t number = strtoull(argument, &end, 10);
    if (end == argument || *end != '\0') {
        fprintf(stderr, "'%s' is not a number\n", argument);
        exit(2);
    }
    return number;
}

void tool_give_up(const char *why) {
    fprintf(stderr, "%s\n", why);
    exit(1);
}

int tool_connect(uint16_t port) {
    struct sockaddr_in where = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0 || connect(fd, (struct sockaddr *)&where, sizeof where) != 0)
        tool_give_up("cannot connect");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return fd;
}

tool_cache tool_cache_new(void) {
    return (tool_cache){.data = dataset_new(UINT32_MAX, 1)};
}

void tool_cache_free(tool_cache *cache) {
    dataset_free(cache->data);
    buffer_free(&cache->commands);
    rope_free(&cache->values);
}

static void begin(tool_cache *cache, command_id id, uint32_t argument_count, uint32_t key) {
    char name[16] = "key:00000000";
    memcpy(name + sizeof name - sizeof key, &key, sizeof key);
    buffer_clear(&cache->commands);
    request_put_command(&cache->commands, id, 0, argument_count);
    put_bytes(&cache->commands, (slice){name, sizeof name});
}

static value_type finish(tool_cache *cache) {
    request asked = {.commands = buffer_slice(&cache->commands)};
    rope_clear(&cache->values);
    dataset_execute(cache->data, &asked, WHOLE_RING, WALL, &cache->values, NULL);
    return take_u8(&(decoder){.rest = buffer_slice(&cache->values.own)});
}

bool tool_cache_get(tool_cache *cache, uint32_t key) {
    begin(cache, COMMAND_GET, 1, key);
    return finish(cache) == VALUE_BYTES;
}

void tool_cache_set(tool_cache *cache, uint32_t key, size_t size) {
    static char bytes[MIB];
    if (size > sizeof bytes)
        tool_give_up("a value is over 1 MiB");
    begin(cache, COMMAND_SET, 2, key);
    put_bytes(&cache->commands, (slice){bytes, size});
    finish(cache);
}

void tool_cache_evict(tool_cache *cache) {
    dataset_evict(cache->data, WHOLE_RING, WALL, NULL);
}
