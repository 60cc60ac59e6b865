/* BITFIELD: integers of any width, at any bit of a string. */
#include "childnode/commands/bit_offset.h"
#include "childnode/commands/handlers.h"

typedef enum {
    OVERFLOW_WRAP,
    OVERFLOW_SATURATE,
    OVERFLOW_FAIL,
} overflow_rule;

typedef struct {
    enum {
        STEP_NONE, /* only the rule changes */
        STEP_GET,
        STEP_SET,
        STEP_ADD,
    } kind;
    overflow_rule rule; /* kept from one step to the next */
    bool is_signed;
    unsigned width;
    uint64_t offset;
    int64_t operand;
} field_step;

typedef struct {
    uint32_t count, writes;
    uint64_t end; /* of the bytes that it writes */
} field_plan;

static bool take_rule(call *c, overflow_rule *rule) {
    static const char *const names[] = {"wrap", "sat", "fail", NULL};
    int chosen = call_take_choice(c, names, "ERR Invalid OVERFLOW type specified");
    *rule = (overflow_rule)chosen;
    return chosen >= 0;
}

static bool take_type(call *c, field_step *step) {
    slice text = call_take(c);
    int64_t width;
    step->is_signed = text.size > 0 && text.data[0] == 'i';
    if (text.size == 0 || (!step->is_signed && text.data[0] != 'u') ||
        !parse_redis_integer(slice_after(text, 1), &width) || width < 1 ||
        width > 63 + step->is_signed)
        return call_fail(c,
                         "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is "
                         "not supported but i64 is.");
    step->width = (unsigned)width;
    return true;
}

static bool take_step(call *c, field_step *step) {
    step->kind = STEP_NONE;
    if (call_take_word(c, "overflow", 1))
        return take_rule(c, &step->rule);
    if (call_take_word(c, "get", 2))
        step->kind = STEP_GET;
    else if (call_take_word(c, "set", 3))
        step->kind = STEP_SET;
    else if (call_take_word(c, "incrby", 3))
        step->kind = STEP_ADD;
    else
        return call_fail(c, ERROR_SYNTAX);
    return take_type(c, step) && call_take_bit_offset(c, step->width, &step->offset) &&
           (step->kind == STEP_GET || call_take_integer(c, &step->operand));
}

/* Checks every step, and takes none. */
static bool make_plan(call c, field_plan *plan) {
    *plan = (field_plan){0};
    for (field_step step = {0}; c.left > 0;) {
        if (!take_step(&c, &step))
            return false;
        plan->count += step.kind != STEP_NONE;
        if (step.kind < STEP_SET)
            continue;
        plan->writes++;
        plan->end = MAX(plan->end, (step.offset + step.width + 7) / 8);
    }
    return true;
}

/* The number that the lowest bits make, in the step's type. */
static int64_t wrap(const field_step *step, uint64_t bits) {
    uint64_t top = UINT64_C(1) << (step->width - 1), mask = top | (top - 1);
    return (int64_t)(step->is_signed && bits & top ? bits | ~mask : bits & mask);
}

static int64_t read_field(slice bytes, const field_step *step) {
    uint64_t bits = 0;
    for (unsigned i = 0; i < step->width; i++)
        bits = bits << 1 | bit_at(bytes, step->offset + i);
    return wrap(step, bits);
}

static void write_field(call *c, const field_step *step, int64_t number) {
    uint8_t bytes[1 + sizeof number];
    size_t first = step->offset / 8, size = (step->offset + step->width + 7) / 8 - first;
    memcpy(bytes, call_bits(c).data + first, size);
    for (unsigned i = 0; i < step->width; i++) {
        unsigned at = step->offset % 8 + i, mask = 0x80U >> at % 8;
        bool bit = (uint64_t)number >> (step->width - 1 - i) & 1;
        bytes[at / 8] = (uint8_t)(bit ? bytes[at / 8] | mask : bytes[at / 8] & ~mask);
    }
    call_patch(c, first, (slice){(const char *)bytes, size});
}

/* False if it overflows, and the rule is to fail. */
static bool compute(const field_step *step, int64_t old, int64_t *result) {
    int64_t base = step->kind == STEP_ADD ? old : 0, sum;
    int64_t most = (int64_t)((UINT64_C(1) << (step->width - step->is_signed)) - 1);
    int64_t least = step->is_signed ? -most - 1 : 0;
    bool overflows = __builtin_add_overflow(base, step->operand, &sum) || sum < least || sum > most;
    /* To SET an unsigned field, Redis takes a negative number for a huge one. */
    bool is_high = step->operand > 0 || (step->kind == STEP_SET && !step->is_signed);
    *result = wrap(step, (uint64_t)sum);
    if (overflows && step->rule == OVERFLOW_SATURATE)
        *result = is_high ? most : least;
    return !overflows || step->rule != OVERFLOW_FAIL;
}

static void run_step(call *c, const field_step *step) {
    int64_t old = read_field(call_bits(c), step), result = old;
    if (step->kind != STEP_GET && !compute(step, old, &result)) {
        value_put_nil(c->reply);
        return;
    }
    value_put_integer(c->reply, step->kind == STEP_ADD ? result : old);
    if (result != old)
        write_field(c, step, result);
}

/* Each write is an effect, which names the key again. */
static uint64_t work_for(const call *c, const field_plan *plan) {
    return plan->count + (uint64_t)plan->writes * (c->name.key.size / 16);
}

void run_bitfield(call *c) {
    field_plan plan;
    if (!make_plan(*c, &plan))
        return;
    if (plan.writes > 0 && c->command->id == COMMAND_BITFIELD_RO) {
        call_fail(c, "ERR BITFIELD_RO only supports the GET subcommand");
        return;
    }
    if (!call_expect(c, BLOCK_STRING) || !call_afford(c, work_for(c, &plan)) ||
        (plan.end > call_bits(c).size && !call_patch(c, plan.end - 1, SLICE("\0"))))
        return;
    value_put_array(c->reply, plan.count);
    for (field_step step = {0}; c->left > 0 && take_step(c, &step);)
        if (step.kind != STEP_NONE)
            run_step(c, &step);
}

void forecast_bitfield(forecast_tally *tally, call *c, forecast_key *key) {
    field_plan plan;
    if (!make_plan(*c, &plan))
        return;
    tally->work += work_for(c, &plan);
    if (plan.writes > 0)
        forecast_patch(tally, c, key, plan.end);
}
