#include "childnode/serving/load_sampler.h"

#include "childnode/commands/call.h"
#include "common/base/alloc.h"
#include "common/base/percent.h"
#include "common/base/random.h"
#include "common/protocol/read_lease.h"

#define WINDOW 1000
#define MOST_SAMPLES 2048
/* With fewer, a key may have been drawn by chance. */
#define FEWEST_HOT_SAMPLES 4

typedef enum {
    USE_READ,
    USE_WRITE,
    USE_ABSORBED, /* a read that a balancer answered */
    USE_COUNT,
} key_use;

typedef struct {
    uint64_t order;
    uint64_t weight; /* the commands that it stands for */
    uint32_t name_at, name_size;
    uint8_t database, use;
    bool has_key;
} sample;

typedef struct {
    sample *samples;
    size_t count;
    buffer names;
} sample_set;

/* What is being drawn from one stream of events. */
typedef struct {
    sample_set drawn;
    uint32_t stride;
    int64_t countdown;
} drawing;

struct load_sampler {
    /* Apart, or the reads that balancers absorb would leave few samples of the node's own load. */
    drawing served, absorbed;
    millis began;

    sample_set last; /* by order */
    millis last_length;
};

static void free_samples(sample_set *set) {
    free(set->samples);
    buffer_free(&set->names);
    set->samples = NULL;
    set->count = 0;
}

void load_open(node *node) {
    node->load = xmalloc(sizeof *node->load);
    *node->load = (struct load_sampler){.served.stride = 1, .absorbed.stride = 1, .last_length = 1};
}

void load_close(node *node) {
    free_samples(&node->load->served.drawn);
    free_samples(&node->load->absorbed.drawn);
    free_samples(&node->load->last);
    free(node->load);
}

static slice name_of(const sample_set *set, const sample *each) {
    const char *names = buffer_data(&set->names);
    return names ? (slice){names + each->name_at, each->name_size} : SLICE("");
}

static void append(sample_set *set, sample added, slice name) {
    if ((set->count & (set->count - 1)) == 0)
        set->samples = xrealloc(set->samples, MAX(set->count * 2, 1) * sizeof added);
    added.name_at = (uint32_t)buffer_size(&set->names);
    added.name_size = (uint32_t)MIN(name.size, KEY_SHOWN_SIZE + 1);
    buffer_append(&set->names, name.data, added.name_size);
    set->samples[set->count++] = added;
}

/* Drawing */

/* One of each two takes the weight of both. */
static void thin_out(node *node, drawing *from) {
    sample_set thinned = {0};
    for (const sample *pair = from->drawn.samples; pair < from->drawn.samples + MOST_SAMPLES;
         pair += 2) {
        uint64_t weight = pair[0].weight + pair[1].weight;
        sample kept = pair[random_next(&node->random) % weight >= pair[0].weight];
        kept.weight = weight;
        append(&thinned, kept, name_of(&from->drawn, &kept));
    }
    free_samples(&from->drawn);
    from->drawn = thinned;
    from->stride *= 2;
}

static void draw(node *node, drawing *from, sample drawn, slice name) {
    drawn.weight *= from->stride;
    append(&from->drawn, drawn, name);
    if (from->drawn.count == MOST_SAMPLES)
        thin_out(node, from);
    from->countdown = 1 + random_below(&node->random, 2 * from->stride - 1);
}

/* One of its commands stands for them all. */
static void draw_request(node *node, const request *request) {
    call chosen = {0}, next;
    uint32_t count = 0;
    for (decoder in = {.rest = request->commands}; in.rest.size > 0 && call_parse(&next, &in);)
        if (random_below(&node->random, ++count) == 0)
            chosen = next;
    if (!chosen.command)
        return;
    size_t taken = chosen.command->keys.first == 1 ? MIN(chosen.left, 1) : chosen.left;
    slice *arguments = xcalloc(taken, sizeof *arguments);
    for (size_t i = 0; i < taken; i++)
        arguments[i] = call_take(&chosen);
    size_t place = command_next_key(chosen.command, arguments, taken, 0);
    slice key = place ? arguments[place - 1] : SLICE("");
    free(arguments);
    uint64_t order = key_order(hashing_of(&node->ring->settings), chosen.name.database, key);
    draw(node, &node->load->served,
         (sample){
             .order = (uint64_t)request->position << 32 | (uint32_t)order,
             .weight = count,
             .database = chosen.name.database,
             .use = chosen.command->flags & COMMAND_WRITES ? USE_WRITE : USE_READ,
             .has_key = place > 0,
         },
         key);
}

void load_note_request(node *node, const request *request) {
    if (--node->load->served.countdown <= 0)
        draw_request(node, request);
}

void load_note_absorbed(node *node, slice payload) {
    decoder in = {.rest = payload};
    uint64_t hits = take_u64(&in);
    dataset_count_reads(node->data, hits, take_u64(&in));
    while (in.rest.size > 0) {
        sampled_key read = sampled_key_take(&in);
        if (--node->load->absorbed.countdown <= 0)
            draw(node, &node->load->absorbed,
                 (sample){read.order, ABSORBED_STRIDE, .database = read.name.database,
                          .use = USE_ABSORBED, .has_key = true},
                 read.name.key);
    }
}

static int by_key(const void *a, const void *b) {
    const sample *x = a, *y = b;
    if (x->order != y->order)
        return x->order < y->order ? -1 : 1;
    return x->database - y->database;
}

/* The next second starts at a stride that would have filled half of the room in this one. */
static void hand_in(drawing *from, sample_set *to) {
    for (size_t i = 0; i < from->drawn.count; i++)
        append(to, from->drawn.samples[i], name_of(&from->drawn, &from->drawn.samples[i]));
    from->stride = (uint32_t)MAX(from->stride * from->drawn.count / (MOST_SAMPLES / 2), 1);
    from->countdown = MIN(from->countdown, 2 * from->stride - 1);
    free_samples(&from->drawn);
}

void load_tick(node *node) {
    struct load_sampler *self = node->load;
    if (node->now - self->began < WINDOW)
        return;
    self->last_length = self->began ? node->now - self->began : WINDOW;
    self->began = node->now;
    free_samples(&self->last);
    hand_in(&self->served, &self->last);
    hand_in(&self->absorbed, &self->last);
    if (self->last.count > 0)
        qsort(self->last.samples, self->last.count, sizeof(sample), by_key);
}

/* Reading */

static uint64_t per_second(const node *node, uint64_t weight) {
    return weight * 1000 / (uint64_t)node->load->last_length;
}

static size_t first_from(const sample_set *set, uint64_t position) {
    size_t low = 0, high = set->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (order_position(set->samples[middle].order) < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static uint64_t served_weight(const sample *each) {
    return each->use == USE_ABSORBED ? 0 : each->weight;
}

arc_traffic load_traffic(const node *node, arc span) {
    const sample_set *set = &node->load->last;
    size_t first = first_from(set, span.first), end = first_from(set, (uint64_t)span.last + 1);
    uint64_t total = 0, passed = 0, at_position = 0, top = 0, best = 0;
    for (size_t i = first; i < end; i++)
        total += served_weight(&set->samples[i]);
    arc_traffic traffic = {.rate = per_second(node, total)};
    for (size_t i = first; i < end; i++) {
        uint32_t position = order_position(set->samples[i].order);
        at_position += served_weight(&set->samples[i]);
        uint32_t next = i + 1 < end ? order_position(set->samples[i + 1].order) : position;
        if (i + 1 < end && next == position)
            continue;
        top = MAX(top, at_position);
        passed += at_position;
        at_position = 0;
        if (MIN(passed, total - passed) <= best)
            continue;
        best = MIN(passed, total - passed);
        traffic.median = position + (next - position) / 2;
        traffic.first_rate = per_second(node, passed);
    }
    traffic.top_rate = per_second(node, top);
    return traffic;
}

typedef struct {
    const sample *first;
    uint64_t weights[USE_COUNT], total;
} key_tally;

/* Hottest first. */
typedef struct {
    key_tally keys[MOST_HOT_KEYS];
    size_t count;
} ranking;

static void rank(ranking *top, key_tally tally) {
    size_t at = top->count;
    top->count = MIN(top->count + 1, MOST_HOT_KEYS);
    for (; at > 0 && top->keys[at - 1].total < tally.total; at--)
        if (at < MOST_HOT_KEYS)
            top->keys[at] = top->keys[at - 1];
    if (at < MOST_HOT_KEYS)
        top->keys[at] = tally;
}

static hot_key describe_key(const node *node, const key_tally *tally) {
    slice name = name_of(&node->load->last, tally->first);
    buffer text = {0};
    percent_encode(&text, (slice){name.data, MIN(name.size, KEY_SHOWN_SIZE)});
    buffer_append(&text, "", 1);
    hot_key described = {
        .key = xmemdup(buffer_data(&text), buffer_size(&text)),
        .is_cut = name.size > KEY_SHOWN_SIZE,
        .database = tally->first->database,
        .position = order_position(tally->first->order),
        .reads = per_second(node, tally->weights[USE_READ] + tally->weights[USE_ABSORBED]),
        .writes = per_second(node, tally->weights[USE_WRITE]),
        .absorbed = per_second(node, tally->weights[USE_ABSORBED]),
    };
    buffer_free(&text);
    return described;
}

void load_describe(const node *node, heartbeat *beat) {
    const sample_set *set = &node->load->last;
    ranking top = {.count = 0};
    uint64_t absorbed = 0;
    for (size_t first = 0, end; first < set->count; first = end) {
        key_tally tally = {.first = &set->samples[first]};
        for (end = first; end < set->count && by_key(tally.first, &set->samples[end]) == 0; end++) {
            tally.weights[set->samples[end].use] += set->samples[end].weight;
            tally.total += set->samples[end].weight;
        }
        absorbed += tally.weights[USE_ABSORBED];
        if (tally.first->has_key &&
            (end - first >= FEWEST_HOT_SAMPLES || tally.weights[USE_ABSORBED] > 0))
            rank(&top, tally);
    }
    beat->absorbed_rate = per_second(node, absorbed);
    beat->hot_keys = xcalloc(top.count, sizeof(hot_key));
    for (; beat->hot_key_count < top.count; beat->hot_key_count++)
        beat->hot_keys[beat->hot_key_count] = describe_key(node, &top.keys[beat->hot_key_count]);
}
