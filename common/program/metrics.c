#include "common/program/metrics.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/log/output.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static const char *const type_names[] = {
    [METRIC_COUNTER] = "counter",        [METRIC_GAUGE] = "gauge",
    [METRIC_COUNTER_MILLIS] = "counter", [METRIC_GAUGE_MILLIS] = "gauge",
    [METRIC_HISTOGRAM] = "histogram",
};

typedef struct {
    const char *name;
    const metric_label *labels;
    size_t label_count;
} series;

static void append_label_value(buffer *out, const char *value) {
    for (; *value; value++) {
        if (*value == '\n' || *value == '"' || *value == '\\')
            buffer_append(out, "\\", 1);
        buffer_append(out, *value == '\n' ? "n" : value, 1);
    }
}

/* Everything on a sample's line but its value. `bound` is a bucket's, or NULL. */
static void begin_line(buffer *out, const series *of, const char *suffix, const char *bound) {
    buffer_printf(out, "ringcache_%s%s", of->name, suffix);
    size_t count = of->label_count + (bound != NULL);
    for (size_t i = 0; i < count; i++) {
        metric_label label = i < of->label_count ? of->labels[i] : (metric_label){"le", bound};
        buffer_printf(out, "%c%s=\"", i == 0 ? '{' : ',', label.name);
        append_label_value(out, label.value);
        buffer_append(out, "\"", 1);
    }
    buffer_append_slice(out, count > 0 ? SLICE("} ") : SLICE(" "));
}

static void write_histogram(buffer *out, const series *of, const histogram *h) {
    uint64_t count = 0;
    for (int i = 0; i < HISTOGRAM_BUCKETS; i++) {
        char bound[24] = "+Inf";
        if (i < HISTOGRAM_BUCKETS - 1)
            snprintf(bound, sizeof bound, "%.6f", (1 << (i + HISTOGRAM_FIRST_SHIFT)) / 1e6);
        count += h->buckets[i];
        begin_line(out, of, "_bucket", bound);
        buffer_printf(out, "%" PRIu64 "\n", count);
    }
    begin_line(out, of, "_sum", NULL);
    buffer_printf(out, "%.6f\n", (double)h->total_micros / 1e6);
    begin_line(out, of, "_count", NULL);
    buffer_printf(out, "%" PRIu64 "\n", count);
}

void metric_write_heading(buffer *out, const metric *row) {
    buffer_printf(out, "# HELP ringcache_%s %s\n# TYPE ringcache_%s %s\n", row->name, row->help,
                  row->name, type_names[row->type]);
}

void metric_write_sample(buffer *out, const metric *row, const void *values,
                         const metric_label *labels, size_t label_count) {
    series of = {row->name, labels, label_count};
    const void *field = (const char *)values + row->offset;
    if (row->type == METRIC_HISTOGRAM) {
        write_histogram(out, &of, field);
        return;
    }
    uint64_t value = *(const uint64_t *)field;
    begin_line(out, &of, "", NULL);
    if (row->type == METRIC_COUNTER_MILLIS || row->type == METRIC_GAUGE_MILLIS)
        buffer_printf(out, "%" PRIu64 ".%03" PRIu64 "\n", value / 1000, value % 1000);
    else
        buffer_printf(out, "%" PRIu64 "\n", value);
}

void metrics_write(buffer *out, const metric *table, size_t count, const void *values) {
    for (size_t i = 0; i < count; i++) {
        metric_write_heading(out, &table[i]);
        metric_write_sample(out, &table[i], values, NULL, 0);
    }
}

typedef struct {
    uint64_t cpu, resident, paused, dropped_lines;
} process_usage;

static const metric process_metrics[] = {
    {"process_cpu_seconds_total", METRIC_COUNTER_MILLIS, offsetof(process_usage, cpu),
     "Processor time used, user and system."},
    {"process_resident_memory_bytes", METRIC_GAUGE, offsetof(process_usage, resident),
     "Resident memory."},
    {"process_paused_seconds_total", METRIC_COUNTER_MILLIS, offsetof(process_usage, paused),
     "Time for which the loop did not run."},
    {"log_dropped_lines_total", METRIC_COUNTER, offsetof(process_usage, dropped_lines),
     "Log lines lost because standard error was not taking them."},
};

static const metric build_info = {"build_info", METRIC_GAUGE, 0, "Always 1; see its labels."};

/* 0 if it cannot be told. */
static uint64_t resident_bytes(void) {
    FILE *file = fopen("/proc/self/statm", "re");
    if (!file)
        return 0;
    char text[128];
    slice fields = {text, fread(text, 1, sizeof text, file)};
    fclose(file);
    uint64_t pages = 0;
    slice_take_until(&fields, ' ');
    parse_unsigned(slice_take_until(&fields, ' '), &pages);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

void metrics_write_process(buffer *out, int64_t paused) {
    metric_write_heading(out, &build_info);
    metric_write_sample(out, &build_info, &(uint64_t){1},
                        &(metric_label){"version", RINGCACHE_VERSION}, 1);
    process_usage usage = {(uint64_t)clock() / (CLOCKS_PER_SEC / 1000), resident_bytes(),
                           (uint64_t)paused, output_dropped_lines(OUTPUT_STDERR)};
    metrics_write(out, process_metrics, COUNT_OF(process_metrics), &usage);
}
