#include "common/http/parser.h"

#include "common/base/text.h"

enum {
    KEPT_CAPACITY = 16 * KIB
};

static http_field *fields_of(const http_parser *p) {
    return (http_field *)(void *)buffer_data(&p->fields);
}

static size_t field_count(const http_parser *p) {
    return buffer_size(&p->fields) / sizeof(http_field);
}

static int on_target(llhttp_t *machine, const char *at, size_t size) {
    http_parser *p = machine->data;
    buffer_append(&p->text, at, size);
    p->request.target.size += size;
    return HPE_OK;
}

static int on_target_complete(llhttp_t *machine) {
    http_parser *p = machine->data;
    p->past_target = true;
    return HPE_OK;
}

/* Trailers come through these three as well, and are dropped. */
static int on_name(llhttp_t *machine, const char *at, size_t size) {
    http_parser *p = machine->data;
    if (p->has_head)
        return HPE_OK;
    if (p->in_value || field_count(p) == 0)
        buffer_append(&p->fields, &(http_field){0}, sizeof(http_field));
    p->in_value = false;
    buffer_append(&p->text, at, size);
    fields_of(p)[field_count(p) - 1].name.size += size;
    return HPE_OK;
}

static int on_name_complete(llhttp_t *machine) {
    http_parser *p = machine->data;
    p->in_value = true;
    return HPE_OK;
}

static int on_value(llhttp_t *machine, const char *at, size_t size) {
    http_parser *p = machine->data;
    if (p->has_head || field_count(p) == 0)
        return HPE_OK;
    buffer_append(&p->text, at, size);
    fields_of(p)[field_count(p) - 1].value.size += size;
    return HPE_OK;
}

static int on_chunk_header(llhttp_t *machine) {
    http_parser *p = machine->data;
    if (machine->content_length <= p->max_body - buffer_size(&p->chunks))
        return HPE_OK;
    p->fault = FAULT_LONG_BODY;
    return -1;
}

static int on_chunk_data(llhttp_t *machine, const char *at, size_t size) {
    http_parser *p = machine->data;
    buffer_append(&p->chunks, at, size);
    return HPE_OK;
}

static int stop_here(llhttp_t *machine) {
    (void)machine;
    return HPE_PAUSED;
}

static const llhttp_settings_t callbacks = {
    .on_url = on_target,
    .on_url_complete = on_target_complete,
    .on_header_field = on_name,
    .on_header_field_complete = on_name_complete,
    .on_header_value = on_value,
    .on_headers_complete = stop_here,
    .on_chunk_header = on_chunk_header,
    .on_body = on_chunk_data,
    .on_message_complete = stop_here,
};

void http_parser_reset(http_parser *p) {
    llhttp_init(&p->machine, HTTP_REQUEST, &callbacks);
    p->machine.data = p;
    p->request.target = p->request.host = p->request.body = (slice){0};
    p->has_head = p->in_value = p->past_target = p->expects_continue = false;
    p->framing = 0;
    p->fault = FAULT_MALFORMED;
    buffer *buffers[] = {&p->text, &p->fields, &p->joined, &p->chunks};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) {
        buffer_clear(buffers[i]);
        if (buffers[i]->capacity > KEPT_CAPACITY)
            buffer_free(buffers[i]);
    }
}

void http_parser_free(http_parser *p) {
    buffer_free(&p->text);
    buffer_free(&p->fields);
    buffer_free(&p->joined);
    buffer_free(&p->chunks);
}

size_t http_parser_holdings(const http_parser *p) {
    return buffer_size(&p->text) + buffer_size(&p->fields) + buffer_size(&p->chunks);
}

static parse_step malformed(http_parser *p, const char *detail) {
    p->fault_detail = detail;
    return PARSE_FAILED;
}

static http_method method_of(const llhttp_t *machine) {
    switch (machine->method) {
    case HTTP_GET:
        return METHOD_GET;
    case HTTP_HEAD:
        return METHOD_HEAD;
    case HTTP_POST:
        return METHOD_POST;
    case HTTP_PUT:
        return METHOD_PUT;
    case HTTP_DELETE:
        return METHOD_DELETE;
    case HTTP_PROPFIND:
        return METHOD_PROPFIND;
    case HTTP_MKCOL:
        return METHOD_MKCOL;
    default:
        return METHOD_OTHER;
    }
}

/* The text has stopped growing, so the slices can now point into it. */
static void place_fields(http_parser *p) {
    http_request *request = &p->request;
    request->target.data = p->text.memory;
    request->headers = fields_of(p);
    request->header_count = field_count(p);
    const char *at = request->target.data + request->target.size;
    for (size_t i = 0; i < request->header_count; i++) {
        http_field *field = &fields_of(p)[i];
        field->name.data = at;
        field->value.data = at + field->name.size;
        at = field->value.data + field->value.size;
        field->value = slice_trim(field->value);
    }
}

/* Makes the first header of that name stand for all of them. */
static void join_repeats(http_parser *p, const char *name) {
    /* Once, and for every list, so that an earlier result does not move. */
    if (buffer_size(&p->joined) == 0)
        buffer_reserve(&p->joined, buffer_size(&p->text));
    size_t start = buffer_size(&p->joined);
    http_field *first = NULL;
    for (size_t i = 0; i < field_count(p); i++) {
        http_field *field = &fields_of(p)[i];
        if (!slice_is_word(field->name, name))
            continue;
        if (first)
            buffer_append_slice(&p->joined, SLICE(", "));
        else
            first = field;
        buffer_append_slice(&p->joined, field->value);
    }
    if (first)
        first->value = slice_after(buffer_slice(&p->joined), start);
}

/* These return what is wrong, or NULL. */

static const char *read_headers(http_parser *p) {
    http_request *request = &p->request;
    size_t conditions = 0;
    for (size_t i = 0; i < request->header_count; i++) {
        http_field field = request->headers[i];
        if (slice_is_word(field.name, "Host")) {
            if (request->host.data)
                return "there are two Host headers";
            request->host = field.value;
        } else if (slice_is_word(field.name, "Expect")) {
            p->expects_continue = !p->old_version && slice_is_word(field.value, "100-continue");
        } else if (slice_is_word(field.name, "Transfer-Encoding")) {
            if (!p->chunked || !slice_is_word(field.value, "chunked"))
                return "the only Transfer-Encoding is chunked";
        } else if (slice_take_prefix(&field.name, SLICE("If-"))) {
            conditions++;
        }
    }
    if (conditions > 1) {
        join_repeats(p, "If-Match");
        join_repeats(p, "If-None-Match");
    }
    if (p->chunked && (p->old_version || (p->machine.flags & F_CONTENT_LENGTH)))
        return "a chunked body needs HTTP/1.1, and no Content-Length";
    return NULL;
}

static const char *read_target(http_request *request) {
    slice target = request->target;
    if (target.data[0] != '/') {
        if (!slice_take_prefix(&target, SLICE("http://")) &&
            !slice_take_prefix(&target, SLICE("https://")))
            return "the target must be a path, or an http URL";
        size_t size = 0;
        while (size < target.size && target.data[size] != '/' && target.data[size] != '?')
            size++;
        request->host = (slice){target.data, size};
        request->target = target = slice_after(target, size);
    }
    request->path = slice_take_until(&target, '?');
    if (request->path.size == 0)
        request->path = SLICE("/");
    return NULL;
}

static parse_step finish_head(http_parser *p) {
    const llhttp_t *machine = &p->machine;
    if (machine->http_major != 1 || p->request.target.size == 0)
        return malformed(p, "this server speaks HTTP/1.1 and HTTP/1.0");
    p->request.method = method_of(machine);
    p->old_version = machine->http_minor == 0;
    p->keep_alive = llhttp_should_keep_alive(machine);
    p->chunked = machine->flags & F_CHUNKED;
    p->content_length = p->chunked ? 0 : machine->content_length;
    p->has_head = true;
    p->framing = 0;
    place_fields(p);
    const char *fault = read_headers(p);
    if (!fault)
        fault = read_target(&p->request);
    if (fault)
        return malformed(p, fault);
    llhttp_resume(&p->machine);
    return PARSE_HEAD;
}

/* Runs llhttp over at most `most` bytes. PARSE_WHOLE means that it reached a stop_here(). */
static parse_step run_machine(http_parser *p, slice *input, size_t most) {
    size_t used = MIN(input->size, most);
    llhttp_errno_t status = llhttp_execute(&p->machine, input->data, used);
    if (status == HPE_PAUSED)
        used = (size_t)(llhttp_get_error_pos(&p->machine) - input->data);
    else if (status != HPE_OK)
        return malformed(p, llhttp_get_error_reason(&p->machine));
    *input = slice_after(*input, used);
    p->framing += used;
    return status == HPE_PAUSED ? PARSE_WHOLE : PARSE_MORE;
}

static parse_step feed_head(http_parser *p, slice *input) {
    parse_step step = run_machine(p, input, HTTP_MAX_HEAD - p->framing);
    if (step == PARSE_WHOLE)
        return finish_head(p);
    if (step == PARSE_MORE && p->framing == HTTP_MAX_HEAD) {
        p->fault = p->past_target ? FAULT_LONG_HEAD : FAULT_LONG_TARGET;
        return PARSE_FAILED;
    }
    return step;
}

static parse_step feed_chunks(http_parser *p, slice *input) {
    if (p->streams)
        buffer_clear(&p->chunks);
    size_t had = buffer_size(&p->chunks);
    parse_step step = run_machine(p, input, input->size);
    if (buffer_size(&p->chunks) > had)
        p->framing = 0;
    if (step == PARSE_MORE && p->framing > HTTP_MAX_HEAD) {
        p->fault = FAULT_LONG_HEAD;
        return PARSE_FAILED;
    }
    if (step == PARSE_WHOLE || p->streams)
        p->request.body = buffer_size(&p->chunks) > 0 ? buffer_slice(&p->chunks) : SLICE("");
    return step;
}

parse_step http_parser_feed(http_parser *p, slice *input) {
    if (!p->has_head)
        return feed_head(p, input);
    if (p->chunked)
        return feed_chunks(p, input);
    if (p->content_length > p->max_body) {
        p->fault = FAULT_LONG_BODY;
        return PARSE_FAILED;
    }
    /* A sized body gathers in the connection's input, and is used where it lies. */
    if (input->size < p->content_length && !p->streams)
        return PARSE_MORE;
    p->request.body = (slice){input->data, MIN(p->content_length, input->size)};
    *input = slice_after(*input, p->request.body.size);
    p->content_length -= p->streams ? p->request.body.size : 0;
    return p->streams && p->content_length > 0 ? PARSE_MORE : PARSE_WHOLE;
}
