#include "common/http/access.h"

#include "common/base/base64.h"
#include "common/base/text.h"
#include "common/program/secret.h"

static const access_refusal needs_token = {
    401, "unauthorized",
    "send the clients' password (--token-file) as a Bearer token or a Basic password"};
static const access_refusal needs_secret = {
    401, "unauthorized",
    "send the cluster's secret (--secret-file) as a Bearer token or a Basic password"};
static const access_refusal lacks_secret = {
    401, "unauthorized",
    "only the cluster's secret opens this route, and this process has none (see --secret-file)"};
static const access_refusal read_only = {
    403, "read_only", "this password (--read-token-file) can only read, so nothing was changed"};
static const access_refusal needs_certificate = {
    403, "certificate_required", "connect with a client certificate (see --tls-client-ca)"};
static const access_refusal foreign_origin = {
    403, "foreign_origin", "requests from web pages of another origin are refused"};
static const access_refusal foreign_host = {
    403, "foreign_host",
    "without a credential, the Host must be localhost, a loopback address or the --advertise name"};

bool access_check_listener(const access_policy *policy, const address *where, failure *why) {
    const char *credential = policy->serves_clients ? policy->token : policy->secret;
    if (credential || policy->no_auth || address_is_loopback(where))
        return true;
    return fail(why,
                "will not listen on %s, which is not loopback, without a credential: give %s, or "
                "--no-auth to let anyone in",
                address_format(where).text,
                policy->serves_clients ? "--token-file" : "--secret-file");
}

static client_rights rights_of(const access_policy *policy, slice password) {
    bool is_token = secret_matches(policy->token, password);
    bool is_secret = secret_matches(policy->secret, password);
    bool is_read_token = secret_matches(policy->read_token, password);
    return is_token || is_secret ? MAY_WRITE : is_read_token ? MAY_READ : MAY_NOTHING;
}

client_rights access_rights(const access_policy *policy, slice password) {
    return policy->token ? rights_of(policy, password) : MAY_WRITE;
}

static const access_refusal *check_credential(const access_policy *policy, http_level level,
                                              http_request *request) {
    char decoded[2 * SECRET_MAX_SIZE];
    slice header = http_header(request, "Authorization");
    slice password = {0};
    if (slice_take_prefix(&header, SLICE("Bearer "))) {
        password = slice_trim(header);
    } else if (slice_take_prefix(&header, SLICE("Basic "))) {
        password = base64_decode(slice_trim(header), decoded, sizeof decoded);
        slice_take_until(&password, ':');
    }
    if (level == HTTP_CLUSTER && !policy->secret)
        return &lacks_secret;
    if (level == HTTP_CLUSTER)
        return secret_matches(policy->secret, password) ? NULL : &needs_secret;
    client_rights rights = rights_of(policy, password);
    request->is_read_only = rights == MAY_READ;
    if (request->is_read_only && !(request->method & (METHOD_GET | METHOD_HEAD | METHOD_PROPFIND)))
        return &read_only;
    if (rights != MAY_NOTHING)
        return NULL;
    return policy->token ? &needs_token : &needs_secret;
}

/* Only browsers send these two headers, and a page cannot forge them. */
static bool is_from_another_origin(const http_request *request) {
    slice site = http_header(request, "Sec-Fetch-Site");
    if (site.data && !slice_is_word(site, "same-origin") && !slice_is_word(site, "none"))
        return true;
    slice origin = http_header(request, "Origin");
    if (!origin.data)
        return false;
    if (!slice_take_prefix(&origin, SLICE("http://")) &&
        !slice_take_prefix(&origin, SLICE("https://")))
        return true;
    return request->host.size == 0 || !slice_take_prefix(&origin, request->host) || origin.size > 0;
}

static bool is_own_host(const access_policy *policy, const address *listening, slice host) {
    /* No browser leaves the header out. The second test is the quick way for the usual case. */
    slice rest = host;
    if (host.size == 0 || slice_is_word(slice_take_until(&rest, ':'), listening->host))
        return true;
    failure why;
    address named;
    address advertised;
    if (!address_parse_host(host, 0, &named, &why))
        return false;
    return address_names_loopback(&named) || address_is_wildcard(&named) ||
           (policy->advertise &&
            address_parse_url(slice_of(policy->advertise), &advertised, &why) &&
            strcasecmp(named.host, advertised.host) == 0);
}

const access_refusal *access_check(const access_policy *policy, const address *loopback,
                                   http_level level, http_request *request) {
    request->is_read_only = false;
    if (level == HTTP_OPEN)
        return NULL;
    if (request->lacks_certificate && level != HTTP_CLUSTER)
        return &needs_certificate;
    if (is_from_another_origin(request))
        return &foreign_origin;
    if (policy->token || (policy->secret && level != HTTP_CLIENT))
        return check_credential(policy, level, request);
    return loopback && !is_own_host(policy, loopback, request->host) ? &foreign_host : NULL;
}
