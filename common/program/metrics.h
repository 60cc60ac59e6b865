/* Metrics in Prometheus's text format. Owners count in plain structs, and describe them in tables:
 *
 *     static const metric metrics[] = {
 *         {"hits_total", METRIC_COUNTER, offsetof(counts, hits), "Reads that found their key."},
 *     };
 *
 * Names gain the prefix "ringcache_". promtool wants counters, and only counters, to end in _total,
 * base units (_seconds, _bytes), and no gauge that ends in _count, _sum or _bucket. */
#pragma once

#include "common/base/buffer.h"

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* Each with the type of its field. */
typedef enum {
    METRIC_COUNTER,        /* uint64_t */
    METRIC_GAUGE,          /* uint64_t */
    METRIC_COUNTER_MILLIS, /* uint64_t milliseconds, shown as seconds */
    METRIC_GAUGE_MILLIS,
    METRIC_HISTOGRAM, /* histogram, shown in seconds */
} metric_type;

typedef struct {
    const char *name;
    metric_type type;
    size_t offset;
    const char *help;
} metric;

/* Latencies. Bucket i holds those up to 2^(i + 5) microseconds (32 us to 17 s); the last, the rest.
 */
enum {
    HISTOGRAM_FIRST_SHIFT = 5,
    HISTOGRAM_BUCKETS = 21,
};

typedef struct {
    uint64_t buckets[HISTOGRAM_BUCKETS];
    uint64_t total_micros;
} histogram;

static inline void histogram_record(histogram *h, int64_t micros) {
    uint64_t above = micros > 0 ? (uint64_t)(micros - 1) >> HISTOGRAM_FIRST_SHIFT : 0;
    int bucket = above ? 64 - __builtin_clzll(above) : 0;
    h->buckets[MIN(bucket, HISTOGRAM_BUCKETS - 1)]++;
    h->total_micros += (uint64_t)MAX(micros, 0);
}

/* Appends every row of the table, reading from the struct `values`. */
void metrics_write(buffer *out, const metric *table, size_t count, const void *values);

/* For a metric with labels: its heading once, then a sample for each struct. */
typedef struct {
    const char *name;
    const char *value; /* any text; it is escaped */
} metric_label;

void metric_write_heading(buffer *out, const metric *row);
void metric_write_sample(buffer *out, const metric *row, const void *values,
                         const metric_label *labels, size_t label_count);

/* What every program reports of itself. `paused` is loop_paused(). */
void metrics_write_process(buffer *out, int64_t paused);
