#include "common/log/log.h"

#include "common/base/clock.h"
#include "common/log/escape.h"
#include "common/log/output.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#define SELDOM 10000

const char *const log_level_names[] = {"debug", "info", "warn", "error", NULL};
const char *const log_format_names[] = {"text", "json", NULL};

static struct {
    const char *name;
    log_level least;
    log_format format;
} settings = {"ringcache", LOG_LEVEL_INFO, LOG_FORMAT_TEXT};

void log_configure(const char *name, log_level least, log_format format) {
    settings.name = name;
    settings.least = least;
    settings.format = format;
}

static void append_time(buffer *line) {
    millis now = clock_wall();
    time_t seconds = now / 1000;
    struct tm utc;
    char text[32];
    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &utc));
    buffer_printf(line, "%s.%03dZ", text, (int)(now % 1000));
}

static void format_text(buffer *line, log_level level, slice message) {
    append_time(line);
    buffer_printf(line, " %-5s %s[%d]: ", log_level_names[level], settings.name, getpid());
    escape_text(line, message);
    buffer_append_slice(line, SLICE("\n"));
}

static void format_json(buffer *line, log_level level, slice message) {
    buffer_append_slice(line, SLICE("{\"time\":\""));
    append_time(line);
    buffer_printf(line, "\",\"level\":\"%s\",\"program\":\"%s\",\"pid\":%d,\"message\":",
                  log_level_names[level], settings.name, getpid());
    escape_json(line, message);
    buffer_append_slice(line, SLICE("}\n"));
}

static void format_line(buffer *line, log_level level, const char *message) {
    if (settings.format == LOG_FORMAT_JSON)
        format_json(line, level, slice_of(message));
    else
        format_text(line, level, slice_of(message));
}

void log_describe_gap(buffer *line, uint64_t dropped) {
    char message[128];
    snprintf(message, sizeof message,
             "dropped %" PRIu64 " log lines, because standard error was not taking them", dropped);
    format_line(line, LOG_LEVEL_WARN, message);
}

static void write_line(log_level level, const char *format, va_list arguments) {
    if (level < settings.least)
        return;
    int saved_errno = errno;
    char message[1024];
    vsnprintf(message, sizeof message, format, arguments);

    buffer line = {0};
    format_line(&line, level, message);
    output_write(OUTPUT_STDERR, buffer_slice(&line));
    buffer_free(&line);
    errno = saved_errno;
}

void log_write(log_level level, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    write_line(level, format, arguments);
    va_end(arguments);
}

static bool is_news(const char *cause) {
    static struct {
        uint64_t cause;
        millis quiet_until;
    } said[32];
    uint64_t hash = XXH3_64bits(cause, strlen(cause));
    millis now = clock_steady();
    size_t unused = COUNT_OF(said);
    for (size_t i = 0; i < COUNT_OF(said); i++) {
        if (now >= said[i].quiet_until)
            unused = i;
        else if (said[i].cause == hash)
            return false;
    }
    if (unused == COUNT_OF(said))
        return false;
    said[unused].cause = hash;
    said[unused].quiet_until = now + SELDOM;
    return true;
}

void log_warn_seldom(const char *cause, const char *format, ...) {
    if (!is_news(cause))
        return;
    va_list arguments;
    va_start(arguments, format);
    write_line(LOG_LEVEL_WARN, format, arguments);
    va_end(arguments);
}
