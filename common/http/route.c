#include "common/http/route.h"

#include "common/base/percent.h"
#include "common/base/text.h"

static bool path_matches(const char *pattern, slice path, slice *parameter) {
    *parameter = (slice){0};
    size_t at = 0;
    for (; *pattern; pattern++) {
        if (*pattern != '{') {
            if (at == path.size || path.data[at++] != *pattern)
                return false;
            continue;
        }
        pattern = strchr(pattern, '}');
        slice rest = slice_after(path, at);
        *parameter = pattern[-1] == '.' ? rest : slice_take_until(&rest, '/');
        at += parameter->size;
    }
    return at == path.size;
}

route_match route_find(const http_route *routes, size_t count, http_method method, slice path) {
    route_match match = {0};
    for (const http_route *route = routes; route < routes + count; route++) {
        slice parameter;
        if (!path_matches(route->path, path, &parameter))
            continue;
        unsigned methods = route->methods | (route->methods & METHOD_GET ? METHOD_HEAD : 0);
        if (methods & method)
            return (route_match){.route = route, .parameter = parameter};
        match.allowed |= methods;
    }
    return match;
}

/* `storage` has room for the whole target, so earlier results stay where they are. */
static bool decode(slice text, buffer *storage, slice *out, failure *why) {
    size_t start = buffer_size(storage);
    out->data = buffer_reserve(storage, text.size);
    if (!percent_decode(storage, text))
        return fail(why, "bad percent-encoding in '%.*s': write a literal %% as %%25",
                    SLICE_QUOTE(text));
    out->size = buffer_size(storage) - start;
    return true;
}

static bool is_allowed(const http_route *route, slice name) {
    for (slice names = slice_of(route->query ? route->query : ""); names.size > 0;)
        if (slice_equal(slice_take_until(&names, ' '), name))
            return true;
    return false;
}

static bool add_query_field(http_request *request, slice text, buffer *storage, failure *why) {
    const http_route *route = request->route;
    slice name = slice_take_until(&text, '=');
    http_field field = {0};
    bool has_name = decode(name, storage, &field.name, why);
    if (route->ignores_other_query && (!has_name || !is_allowed(route, field.name)))
        return true;
    if (!has_name || !decode(text, storage, &field.value, why))
        return false;
    if (!is_allowed(route, field.name) || request->query_count == HTTP_MAX_QUERY)
        return fail(why, "unknown query parameter '%.*s'; this request takes%s%s",
                    SLICE_QUOTE(name), route->query ? ": " : " none",
                    route->query ? route->query : "");
    for (size_t i = 0; i < request->query_count; i++)
        if (slice_equal(request->query[i].name, field.name))
            return fail(why, "the query parameter '%.*s' is given twice", SLICE_QUOTE(name));
    request->query[request->query_count++] = field;
    return true;
}

bool route_bind(route_match match, http_request *request, buffer *storage, failure *why) {
    request->route = match.route;
    request->parameter = match.parameter;
    request->query_count = 0;
    buffer_clear(storage);
    buffer_reserve(storage, request->target.size);
    if (match.parameter.data && match.parameter.size == 0)
        return fail(why, "the path is incomplete: expected %s", match.route->path);
    if (match.parameter.data && memchr(match.parameter.data, '%', match.parameter.size) &&
        !decode(match.parameter, storage, &request->parameter, why))
        return false;

    slice query = request->target;
    slice_take_until(&query, '?');
    while (query.size > 0) {
        slice field = slice_take_until(&query, '&');
        if (field.size > 0 && !add_query_field(request, field, storage, why))
            return false;
    }
    return true;
}
