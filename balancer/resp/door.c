#include "balancer/resp/door.h"

#include "balancer/resp/client.h"
#include "common/base/alloc.h"

#include <sys/socket.h>
#include <unistd.h>

static void turn_away(int fd) {
    slice error = SLICE("-ERR max number of clients reached\r\n");
    send(fd, error.data, error.size, MSG_NOSIGNAL);
    /* Closing on unread input would reset the connection, and the error might be lost. */
    char unread[4096];
    recv(fd, unread, sizeof unread, 0);
    close(fd);
}

static void on_accepted(void *context, int fd) {
    resp_door *door = context;
    client_quota *quota = &door->balancer->clients;
    if (quota->count >= quota->limit) {
        turn_away(fd);
        return;
    }
    quota->count++;
    resp_client *client = resp_client_new(door, fd, ++door->accepted);
    LIST_INSERT_HEAD(&door->clients, client, siblings);
}

static void report_if_drained(resp_door *door) {
    if (door->drained.run && LIST_EMPTY(&door->clients))
        loop_defer(door->balancer->loop, &door->drained);
}

void resp_door_forget(resp_door *door, resp_client *client) {
    LIST_REMOVE(client, siblings);
    door->balancer->clients.count--;
    report_if_drained(door);
}

static void for_each_client(resp_door *door, void (*visit)(resp_client *client)) {
    for (resp_client *client = LIST_FIRST(&door->clients), *next; client; client = next) {
        next = LIST_NEXT(client, siblings);
        visit(client);
    }
}

void resp_door_drain(resp_door *door, loop_callback *done, void *context) {
    listener_free(door->listener);
    door->listener = NULL;
    door->drained = (task){.run = done, .context = context};
    for_each_client(door, resp_client_dismiss);
    report_if_drained(door);
}

resp_door *resp_door_new(balancer *b, failure *why) {
    resp_door *door = xcalloc(1, sizeof *door);
    door->balancer = b;
    door->listener = listener_new(b->loop, &b->config.redis_listen, on_accepted, door, why);
    if (!door->listener) {
        free(door);
        return NULL;
    }
    door->bound = *listener_address(door->listener);
    return door;
}

void resp_door_free(resp_door *door) {
    if (!door)
        return;
    listener_free(door->listener);
    for_each_client(door, resp_client_close);
    task_cancel(&door->drained);
    resp_words_free(&door->words);
    rope_free(&door->scratch);
    free(door);
}
