#include "balancer/resp/server.h"

#include "balancer/resp/reader.h"
#include "common/base/alloc.h"

static void on_accepted(void *context, transport peer) {
    resp_server *server = context;
    client_quota *quota = &server->balancer->clients;
    if (quota->count >= quota->limit) {
        transport_turn_away(&peer, SLICE("-ERR max number of clients reached\r\n"));
        return;
    }
    quota->count++;
    resp_client *client = resp_client_new(server, peer, ++server->accepted);
    LIST_INSERT_HEAD(&server->clients, client, siblings);
}

static void for_each_client(resp_server *server, void (*visit)(resp_client *client)) {
    for (resp_client *client = LIST_FIRST(&server->clients), *next; client; client = next) {
        next = LIST_NEXT(client, siblings);
        visit(client);
    }
}

void resp_server_drain(resp_server *server, loop_callback *done, void *context) {
    listener_free(server->listener);
    server->listener = NULL;
    server->drained = (task){.run = done, .context = context};
    for_each_client(server, resp_client_dismiss);
    resp_report_if_drained(server);
}

resp_server *resp_server_new(balancer *b, failure *why) {
    resp_server *server = xcalloc(1, sizeof *server);
    server->balancer = b;
    script_cache_open(&server->scripts);
    acceptor owner = {on_accepted, server, CERTIFICATE_REQUIRED,
                      "-ERR this port speaks only TLS: use rediss://, or redis-cli --tls\r\n"};
    server->listener = listener_new(b->loop, &b->config.redis_listen, owner, why);
    if (!server->listener) {
        free(server);
        return NULL;
    }
    server->bound = *listener_address(server->listener);
    return server;
}

void resp_server_free(resp_server *server) {
    if (!server)
        return;
    listener_free(server->listener);
    for_each_client(server, resp_client_close);
    task_cancel(&server->drained);
    resp_words_free(&server->words);
    rope_free(&server->scratch);
    script_cache_clear(&server->scripts);
    free(server);
}
