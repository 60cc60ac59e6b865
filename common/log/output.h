/* Standard output and error, written so that a reader who stalls cannot stall the program. Lines
 * wait in a bounded queue for a helper thread; those that do not fit are dropped and counted.
 *
 * The descriptors stay blocking, since O_NONBLOCK would reach every process that shares them. */
#pragma once

#include "common/base/buffer.h"

typedef enum {
    OUTPUT_STDOUT,
    OUTPUT_STDERR,
} output_stream;

/* Appends the line that marks a gap on standard error. It is called on the helper thread. */
typedef void output_gap_writer(buffer *line, uint64_t dropped);

/* Until this is called, as in tests, output_write() makes a plain write, and blocks. */
void output_start(output_gap_writer *describe_gap);

/* Takes whole lines, and allocates nothing. It waits for them to leave, so that a crash does not
 * lose the line that explains it, but for at most 20 ms in any second. Not between fork and exec.
 */
void output_write(output_stream stream, slice lines);

/* Before the exit: waits for what is queued, for at most a second. */
void output_flush(void);

uint64_t output_dropped_lines(output_stream stream);
