/* The log, on standard error. A line leaves in one write, so processes that share the descriptor do
 * not interleave. Control characters and invalid UTF-8 are escaped, so a message may quote
 * anything. Lines are dropped rather than hold up the program: see output.h. */
#pragma once

#include "common/base/buffer.h"

typedef enum {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARN,
    LOG_LEVEL_ERROR,
} log_level;

typedef enum {
    LOG_FORMAT_TEXT,
    LOG_FORMAT_JSON,
} log_format;

/* As the flags spell them. Both end with NULL. */
extern const char *const log_level_names[];
extern const char *const log_format_names[];

/* The program's `name` is borrowed for good. Until this is called: level info, as text. */
void log_configure(const char *name, log_level least, log_format format);

void log_write(log_level level, const char *format, ...) PRINTF_LIKE(2);

/* For what others can make happen at any rate: one line in ten seconds for each cause. */
void log_warn_seldom(const char *cause, const char *format, ...) PRINTF_LIKE(2);

/* For output_start(): the line that says how many were dropped, whatever the level. */
void log_describe_gap(buffer *line, uint64_t dropped);

#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warn(...) log_write(LOG_LEVEL_WARN, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
