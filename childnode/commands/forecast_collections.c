/* The forecasts that commands of several files share. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

static void return_with_repeats(forecast_tally *tally, call *c, forecast_key *key, uint64_t count) {
    forecast_elements one = forecast_some(c, key, 1);
    count = MIN(count, UINT32_MAX) * one.count;
    forecast_return(tally, c, (forecast_elements){count, count * one.bytes, one.widest});
}

void forecast_look_up(forecast_tally *tally, call *c, forecast_key *key) {
    tally->work += c->left;
    return_with_repeats(tally, c, key, c->left);
}

void forecast_all(forecast_tally *tally, call *c, forecast_key *key) {
    forecast_return(tally, c, forecast_some(c, key, UINT64_MAX));
}

void forecast_random(forecast_tally *tally, call *c, forecast_key *key) {
    int64_t wanted = call_take_integer_or(c, 1);
    if (wanted >= 0) {
        forecast_elements drawn = forecast_some(c, key, (uint64_t)wanted);
        tally->work += 3 * drawn.count;
        forecast_return(tally, c, drawn);
    } else if (-(uint64_t)wanted <= c->data->settings.most_work) { /* or it fails by itself */
        tally->work += 3 * -(uint64_t)wanted;
        return_with_repeats(tally, c, key, -(uint64_t)wanted);
    }
}

void forecast_lrange(forecast_tally *tally, call *c, forecast_key *key) {
    int64_t first = call_take_integer_or(c, 0), last = call_take_integer_or(c, -1);
    forecast_return(tally, c, forecast_some(c, key, forecast_most_between(c, key, first, last)));
}

void forecast_search(forecast_tally *tally, call *c, forecast_key *key) {
    forecast_elements all = forecast_some(c, key, UINT64_MAX);
    uint64_t length = all.count;
    tally->work +=
        work_for_elements(length) + MIN(length * (c->arguments.rest.size / KIB), all.bytes / KIB);
    if (c->command->id == COMMAND_LPOS && c->left > 1)
        tally->elements += length * (1 + sizeof(int64_t));
    forecast_by_flags(tally, c, key);
}
