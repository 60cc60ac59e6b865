#include "common/http/admission.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/http/response.h"

enum {
    GUEST_PATIENCE = 1000,
    SMALL_BODY = 64 * KIB,
    LONGEST_SKIPPED_BODY = 1 * MIB,
};

static bool take_seat(http_peer *peer) {
    client_quota *quota = peer->server->options.quota;
    if (quota && !peer->counted) {
        peer->counted = quota->count < quota->limit;
        peer->is_guest = !peer->counted;
        quota->count += peer->counted;
    }
    return !peer->is_guest;
}

static void turn_away(http_peer *peer) {
    http_respond_error(peer_issue_ticket(peer, true), 503, "too_many_clients",
                       "there are already %zu clients (see --max-clients)",
                       peer->server->options.quota->limit);
}

static void dismiss_first_guest(http_server *server) {
    http_peer *peer = peer_find(server->guests[server->first_guest].peer);
    server->first_guest = (server->first_guest + 1) % MOST_GUESTS;
    server->guest_count--;
    if (peer && !peer->closing && !take_seat(peer))
        turn_away(peer);
}

void admission_tend_guests(void *context) {
    http_server *server = context;
    millis now = loop_now(server->loop);
    while (server->guest_count > 0 && now >= server->guests[server->first_guest].until)
        dismiss_first_guest(server);
    if (server->guest_count > 0)
        timer_start(server->guest_timer, server->guests[server->first_guest].until - now);
}

/* Only its request can tell whether it is one more client, or a probe that must not fail. */
static void add_guest(http_server *server, const http_peer *peer) {
    if (server->guest_count == MOST_GUESTS)
        dismiss_first_guest(server);
    size_t at = (server->first_guest + server->guest_count++) % MOST_GUESTS;
    server->guests[at].peer = (http_ticket){server, peer->serial, .slot = peer->slot};
    server->guests[at].until = loop_now(server->loop) + GUEST_PATIENCE;
    admission_tend_guests(server);
}

void admit_connection(http_peer *peer) {
    if (!take_seat(peer))
        add_guest(peer->server, peer);
}

/* The connection outlives a refusal if the body is sure to come, and is cheap to read past. */
static http_ticket refusal_ticket(http_peer *peer) {
    const http_parser *p = &peer->reading->parser;
    bool skippable = !p->chunked && p->content_length <= LONGEST_SKIPPED_BODY &&
                     !(p->expects_continue && p->content_length > 0);
    if (skippable)
        peer->skipping = p->content_length;
    return peer_issue_ticket(peer, !skippable || !p->keep_alive);
}

static void refuse_method(http_ticket ticket, unsigned allowed) {
    buffer methods = {0};
    for (unsigned method = METHOD_GET; method < METHOD_OTHER; method <<= 1)
        if (allowed & method)
            buffer_printf(&methods, "%s%s", buffer_size(&methods) > 0 ? ", " : "",
                          http_method_name(method));
    failure why;
    buffer header = {0};
    buffer body = {0};
    fail(&why, "this path takes only %.*s", SLICE_QUOTE(buffer_slice(&methods)));
    buffer_printf(&header, "Allow: %.*s\r\n", SLICE_QUOTE(buffer_slice(&methods)));
    http_error_body(&body, "method_not_allowed", slice_of(why.text));
    http_respond(ticket, &(http_response){405, CONTENT_JSON, buffer_slice(&header),
                                          .body = buffer_slice(&body)});
    buffer_free(&methods);
    buffer_free(&header);
    buffer_free(&body);
}

static void refuse_body(http_ticket ticket, const http_parser *p) {
    http_respond_error(ticket, 413, "too_large", "the body is larger than the limit of %s%s",
                       format_size(p->max_body).text,
                       p->request.route->body == HTTP_BODY_VALUE ? " (see --max-value)" : "");
}

static size_t body_limit(const http_server *server, const http_route *route) {
    if (route->body == HTTP_BODY_STREAM)
        return SIZE_MAX;
    if (route->body == HTTP_BODY_VALUE)
        return server->max_value;
    return route->body == HTTP_BODY_CONTROL ? HTTP_MAX_CONTROL_BODY : SMALL_BODY;
}

/* Even that a route is missing is told only to those who may use the listener. */
static http_level level_of(const access_policy *policy, const http_route *route) {
    if (route)
        return route->level;
    return policy->serves_clients ? HTTP_CLIENT : HTTP_CLUSTER;
}

bool admit_request(http_peer *peer) {
    const http_server *server = peer->server;
    const http_server_options *options = &server->options;
    http_parser *p = &peer->reading->parser;
    http_request *request = &p->request;
    route_match match =
        route_find(options->routes, options->route_count, request->method, request->path);
    http_level level = level_of(&options->access, match.route);
    request->lacks_certificate = peer->lacks_certificate;
    const access_refusal *refusal =
        access_check(&options->access, server->loopback, level, request);
    p->max_body = match.route ? body_limit(server, match.route) : 0;
    p->streams = match.route && match.route->body == HTTP_BODY_STREAM;
    failure why;
    if (!take_seat(peer) && level == HTTP_CLIENT)
        turn_away(peer);
    else if (refusal)
        http_respond_error(refusal_ticket(peer), refusal->status, refusal->code, "%s",
                           refusal->message);
    else if (!match.route && match.allowed)
        refuse_method(refusal_ticket(peer), match.allowed);
    else if (!match.route)
        http_respond_error(refusal_ticket(peer), 404, "no_route", "there is no route %.*s",
                           SLICE_QUOTE(request->path));
    else if (!route_bind(match, request, &peer->reading->decoded, &why))
        http_respond_error(refusal_ticket(peer), 400, "bad_request", "%s", why.text);
    else if (match.route->body == HTTP_BODY_VALUE && http_header(request, "Content-Range").data)
        http_respond_error(refusal_ticket(peer), 400, "bad_request",
                           "a value is stored whole, so Content-Range cannot be honoured");
    else if (p->content_length > p->max_body)
        refuse_body(refusal_ticket(peer), p);
    else
        return true;
    return false;
}

void refuse_unparsed(http_peer *peer) {
    const http_parser *p = &peer->reading->parser;
    http_ticket ticket = peer_issue_ticket(peer, true);
    switch (p->fault) {
    case FAULT_MALFORMED:
        http_respond_error(ticket, 400, "bad_request", "malformed HTTP: %s", p->fault_detail);
        break;
    case FAULT_LONG_TARGET:
        http_respond_error(ticket, 414, "uri_too_long", "the URL is longer than the limit of %s",
                           format_size(HTTP_MAX_HEAD).text);
        break;
    case FAULT_LONG_HEAD:
        http_respond_error(ticket, 431, "head_too_large",
                           "the headers are larger than the limit of %s",
                           format_size(HTTP_MAX_HEAD).text);
        break;
    case FAULT_LONG_BODY:
        refuse_body(ticket, p);
        break;
    }
}
