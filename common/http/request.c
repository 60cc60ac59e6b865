#include "common/http/request.h"

slice http_header(const http_request *request, const char *name) {
    size_t size = strlen(name);
    for (size_t i = 0; i < request->header_count; i++) {
        const http_field *field = &request->headers[i];
        if (field->name.size == size && strncasecmp(field->name.data, name, size) == 0)
            return field->value;
    }
    return (slice){0};
}

slice http_query(const http_request *request, const char *name) {
    for (size_t i = 0; i < request->query_count; i++)
        if (slice_equal(request->query[i].name, slice_of(name)))
            return request->query[i].value;
    return (slice){0};
}

const char *http_method_name(http_method method) {
    static const char *const names[] = {"GET",    "HEAD",     "POST",  "PUT",
                                        "DELETE", "PROPFIND", "MKCOL", "this method"};
    return names[__builtin_ctz(method)];
}
