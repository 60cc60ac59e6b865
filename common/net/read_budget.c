#include "common/net/read_budget.h"

/* For the words that follow a large one, such as SET's options. */
#define TAIL_ROOM (1 * KIB)
#define SMALLEST_STEP (32 * KIB)
#define LARGEST_STEP (4 * MIB)

#define GRACE 2000
#define SECONDS_TO_FINISH 32
#define AMPLE_RATE MIB /* bytes a second, however much it holds */

void meter_open(meter *m, budget *b, void (*granted)(void *context), void *context) {
    *m = (meter){.input = {&m->account, SHARE_BODIES, .granted = granted, .context = context}};
    account_open(&m->account, b);
}

void meter_close(meter *m) {
    budget_count_unknown(m->account.budget, &m->of_unknown_size, 0);
    claim_release(&m->input);
    account_close(&m->account);
}

static size_t room_of(const meter *m) {
    return MAX(m->input.bytes, claim_floor(&m->input));
}

static size_t step_beyond(size_t held) {
    return held + MIN(MAX(held / 4, SMALLEST_STEP), LARGEST_STEP);
}

/* Requests of unknown size grow in steps while they hold little between them. If they filled their
 * share in that way, only one at a time could finish. So the rest of it goes to a few, in amounts
 * that should see them through. */
static size_t room_to_ask(meter *m, size_t needed, bool is_sized) {
    const budget *b = m->account.budget;
    size_t wanted = is_sized ? needed + TAIL_ROOM : step_beyond(needed);
    bool is_crowded = b->of_unknown_size > b->shares[SHARE_BODIES].limit / 4;
    if (!is_crowded || m->of_unknown_size == 0 || wanted <= SMALL_CLAIM || m->pace == PACE_SLOW)
        return wanted;
    m->pace = PACE_AHEAD;
    return MAX(wanted, needed + b->total / 16);
}

size_t meter_allow(meter *m, size_t kept, size_t message_size) {
    size_t held = m->gathered + kept;
    bool is_sized = message_size > kept;
    size_t needed = is_sized ? m->gathered + message_size : held + 1;
    budget_count_unknown(m->account.budget, &m->of_unknown_size,
                         !is_sized || m->gathered > SMALL_CLAIM ? held : 0);
    if (needed > room_of(m) &&
        !claim_ask(&m->input, room_to_ask(m, needed, is_sized), CLAIM_NEEDED))
        return 0;
    return room_of(m) - held;
}

size_t meter_allow_ahead(meter *m, size_t kept) {
    size_t held = m->gathered + kept;
    if (held >= room_of(m) && !claim_ask(&m->input, step_beyond(held), CLAIM_OPTIONAL))
        return 0;
    return room_of(m) - held;
}

bool meter_afford(meter *m, size_t kept) {
    return claim_ask(&m->input, m->gathered + kept, CLAIM_NEEDED);
}

void meter_settle(meter *m, size_t kept) {
    bool goes_on = m->gathered > 0 && m->gathered >= m->settled && m->input.bytes > SMALL_CLAIM;
    m->settled = m->gathered;
    if (!goes_on) {
        m->pace = PACE_UNKNOWN;
        budget_count_unknown(m->account.budget, &m->of_unknown_size, 0);
    }
    claim_withdraw(&m->input);
    claim_set(&m->input, MAX(m->gathered + kept, goes_on ? m->input.bytes : 0));
}

bool meter_trickles(meter *m, millis now, uint64_t moved, size_t needed) {
    uint64_t rate = MIN(account_holdings(&m->account) / SECONDS_TO_FINISH + 1, AMPLE_RATE);
    millis earned = m->good_until ? (millis)((moved - m->moved) * 1000 / rate) : now + GRACE;
    m->moved = moved;
    m->good_until = MIN(MAX(m->good_until, now - METER_INTERVAL) + earned, now + GRACE);
    if (m->good_until >= now || !account_is_in_the_way(&m->account))
        return false;
    if (m->pace != PACE_AHEAD)
        return true;
    m->pace = PACE_SLOW;
    m->good_until = 0;
    claim_withdraw(&m->input);
    claim_set(&m->input, MIN(m->input.bytes, m->gathered + needed));
    return false;
}
