#include "common/net/address.h"

#include "common/base/text.h"
#include "common/base/units.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

static bool set_host(address *out, slice host, bool bracketed, failure *why) {
    if (host.size == 0)
        return fail(why, "the host is missing (0.0.0.0 or [::] means every address)");
    if (host.size >= sizeof out->host)
        return fail(why, "the host name is too long");
    for (size_t i = 0; i < host.size; i++) {
        char c = host.data[i];
        if (!isalnum((unsigned char)c) && c != '.' && c != '-' && c != '_' && c != ':')
            return fail(why, "expected a host name, an IPv4 address or an [IPv6] address");
    }
    memcpy(out->host, host.data, host.size);
    out->host[host.size] = '\0';
    struct in6_addr number;
    if (bracketed && inet_pton(AF_INET6, out->host, &number) != 1)
        return fail(why, "expected an IPv6 address between the brackets");
    return true;
}

/* Leaves out->port alone if the text has none. */
static bool parse(slice text, address *out, bool *has_port, failure *why) {
    bool bracketed = slice_take_prefix(&text, SLICE("["));
    size_t whole = text.size;
    slice host = slice_take_until(&text, bracketed ? ']' : ':');
    bool separated = host.size < whole;
    *has_port = bracketed ? slice_take_prefix(&text, SLICE(":")) : separated;
    if (bracketed && (!separated || (!*has_port && text.size > 0)))
        return fail(why, "expected [IPv6]:PORT");
    if (text.size > 0 && memchr(text.data, ':', text.size))
        return fail(why, "expected HOST:PORT, with an IPv6 address in brackets as in [::1]:7001");
    uint64_t port = out->port;
    if (*has_port && (!parse_unsigned(text, &port) || port > UINT16_MAX))
        return fail(why, "expected a port from 0 to 65535 after the colon");
    out->port = (uint16_t)port;
    return set_host(out, host, bracketed, why);
}

bool address_parse(slice text, address *out, failure *why) {
    bool has_port;
    *out = (address){0};
    return parse(text, out, &has_port, why) && (has_port || fail(why, "expected HOST:PORT"));
}

bool address_parse_host(slice text, uint16_t default_port, address *out, failure *why) {
    bool has_port;
    *out = (address){.port = default_port};
    return parse(text, out, &has_port, why);
}

/* With a default port of 0, that is the scheme's. */
static bool parse_url(slice text, uint16_t default_port, address *out, failure *why) {
    bool is_secure = slice_take_prefix(&text, SLICE("https://"));
    if (!is_secure)
        slice_take_prefix(&text, SLICE("http://"));
    slice authority = slice_take_until(&text, '/');
    if (text.size > 0)
        return fail(why, "expected http://HOST:PORT");
    bool is_parsed = address_parse_host(authority,
                                        default_port ? default_port
                                        : is_secure  ? 443
                                                     : 80,
                                        out, why);
    out->is_secure = is_secure;
    return is_parsed;
}

bool address_parse_url(slice text, address *out, failure *why) {
    return parse_url(text, 0, out, why);
}

static address_text format(const char *scheme, const address *where) {
    address_text result;
    snprintf(result.text, sizeof result.text, strchr(where->host, ':') ? "%s[%s]:%u" : "%s%s:%u",
             scheme, where->host, where->port);
    return result;
}

address_text address_format(const address *where) {
    return format("", where);
}

address_text address_url(const address *where) {
    return format(where->is_secure ? "https://" : "http://", where);
}

bool address_is_wildcard(const address *where) {
    struct in6_addr v6;
    return strcmp(where->host, "0.0.0.0") == 0 ||
           (inet_pton(AF_INET6, where->host, &v6) == 1 && IN6_IS_ADDR_UNSPECIFIED(&v6));
}

bool address_names_loopback(const address *where) {
    struct in_addr v4;
    struct in6_addr v6;
    if (inet_pton(AF_INET, where->host, &v4) == 1)
        return ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, where->host, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6) ||
               (IN6_IS_ADDR_V4MAPPED(&v6) && v6.s6_addr[12] == IN_LOOPBACKNET);
    return strcasecmp(where->host, "localhost") == 0 || strcasecmp(where->host, "localhost.") == 0;
}

struct addrinfo *address_look_up(const address *where, failure *why) {
    char port[8];
    snprintf(port, sizeof port, "%u", where->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int error = getaddrinfo(where->host, port, &hints, &found);
    if (error)
        fail(why, "cannot resolve %s: %s", where->host, gai_strerror(error));
    return error ? NULL : found;
}

static bool from_socket_address(const struct sockaddr *number, socklen_t size, address *out) {
    char port[8];
    uint64_t value;
    if (getnameinfo(number, size, out->host, sizeof out->host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0 ||
        !parse_unsigned(slice_of(port), &value))
        return false;
    out->port = (uint16_t)value;
    return true;
}

bool address_of_socket(int fd, address *out) {
    struct sockaddr_storage number;
    socklen_t size = sizeof number;
    return getsockname(fd, (struct sockaddr *)&number, &size) == 0 &&
           from_socket_address((struct sockaddr *)&number, size, out);
}

bool address_of_peer(int fd, address *out) {
    struct sockaddr_storage number;
    socklen_t size = sizeof number;
    return getpeername(fd, (struct sockaddr *)&number, &size) == 0 &&
           from_socket_address((struct sockaddr *)&number, size, out);
}

static bool can_bind(const struct addrinfo *number) {
    int fd = socket(number->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    bool bound = bind(fd, number->ai_addr, number->ai_addrlen) == 0;
    close(fd);
    return bound;
}

/* One of the host's addresses that is this machine's, IPv4 if there is a choice. */
static bool find_own_number(const address *where, address *number) {
    address host = *where;
    host.port = 0;
    failure why;
    struct addrinfo *found = address_look_up(&host, &why);
    const struct addrinfo *best = NULL;
    for (const struct addrinfo *each = found; each; each = each->ai_next)
        if ((!best || (best->ai_family != AF_INET && each->ai_family == AF_INET)) && can_bind(each))
            best = each;
    *number = *where;
    bool is_found = best && from_socket_address(best->ai_addr, best->ai_addrlen, number);
    number->port = where->port;
    if (found)
        freeaddrinfo(found);
    return is_found;
}

address address_to_number(const address *where) {
    address number;
    return find_own_number(where, &number) ? number : *where;
}

bool address_leads_to(const address *advertised, const address *bound) {
    if (advertised->port != bound->port)
        return false;
    if (!address_is_wildcard(bound))
        return !strcmp(advertised->host, bound->host);
    /* IPv6's wildcard takes both kinds. */
    address number;
    return find_own_number(advertised, &number) &&
           (strchr(bound->host, ':') || !strchr(number.host, ':'));
}

bool address_is_loopback(const address *where) {
    failure why;
    struct addrinfo *found = address_look_up(where, &why);
    if (!found)
        return false;
    bool loopback = true;
    for (struct addrinfo *each = found; each && loopback; each = each->ai_next) {
        address number;
        loopback = from_socket_address(each->ai_addr, each->ai_addrlen, &number) &&
                   address_names_loopback(&number);
    }
    freeaddrinfo(found);
    return loopback;
}

/* Connecting a datagram socket sends nothing, but makes the kernel choose the route. */
static bool find_route_source(slice url, bool ipv4_only, address *out) {
    failure why;
    address peer = {0};
    struct addrinfo *found =
        address_parse_url(url, &peer, &why) ? address_look_up(&peer, &why) : NULL;
    if (!found)
        return false;
    bool routed = false;
    for (struct addrinfo *each = found; each && !routed; each = each->ai_next) {
        if (ipv4_only && each->ai_family != AF_INET)
            continue;
        int fd = socket(each->ai_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        if (fd < 0)
            continue;
        routed = connect(fd, each->ai_addr, each->ai_addrlen) == 0 && address_of_socket(fd, out);
        close(fd);
    }
    freeaddrinfo(found);
    return routed;
}

bool address_advertised(const address *bound, const char *advertise, const char *peers,
                        address *out, failure *why) {
    if (advertise) {
        failure fault;
        if (!parse_url(slice_of(advertise), bound->port, out, &fault))
            return fail(why, "bad --advertise '%.100s': %s", advertise, fault.text);
        if (out->port == 0)
            out->port = bound->port;
        out->is_secure = bound->is_secure;
        return !address_is_wildcard(out) ||
               fail(why, "bad --advertise '%s': others cannot connect to a wildcard", advertise);
    }
    address chosen = *bound;
    if (address_is_wildcard(bound)) {
        slice urls = slice_of(peers ? peers : "");
        if (!find_route_source(slice_take_until(&urls, ','), !strchr(bound->host, ':'), &chosen) &&
            gethostname(chosen.host, sizeof chosen.host) != 0)
            return fail(why, "cannot tell this machine's address (try --advertise)");
        chosen.port = bound->port;
    }
    *out = chosen;
    return true;
}
