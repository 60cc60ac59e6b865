#include "childnode/commands/hidden.h"

#include "childnode/store/expiry.h"

/* Its first eight bytes are its order. */
hidden_key hidden_key_at(uint32_t position, const char *name) {
    const size_t half = sizeof position;
    hidden_key key;
    position = htole32(position);
    memcpy(key.bytes, name, half);
    memcpy(key.bytes + half, &position, half);
    memcpy(key.bytes + 2 * half, name + half, HIDDEN_NAME_SIZE - half);
    return key;
}

static item_name name_of(const dataset *data, slice key) {
    return (item_name){directory_order_of_key(&data->hidden.index, 0, key), key, 0};
}

const item *hidden_find(dataset *data, const hidden_key *key, millis wall) {
    item_name name = name_of(data, (slice){key->bytes, sizeof key->bytes});
    const item *found = store_find(&data->hidden, &name);
    return found && !item_expired(found, wall) ? found : NULL;
}

static void apply(dataset *data, const effect *change, rope *effects) {
    if (effects) {
        put_u8(&effects->own, EFFECT_HIDDEN);
        effect_put(effects, change);
    }
    snapshots_note(&data->snapshots, change, true);
    data_type_apply(&data->hidden, change, store_find(&data->hidden, &change->name));
}

void hidden_put(dataset *data, const hidden_key *key, slice value, millis deadline, rope *effects) {
    item_name name = name_of(data, (slice){key->bytes, sizeof key->bytes});
    apply(data, &(effect){EFFECT_STRING, name, .deadline = deadline, .bytes = value}, effects);
    store_settle(&data->hidden);
}

void hidden_delete(dataset *data, const hidden_key *key, rope *effects) {
    item_name name = name_of(data, (slice){key->bytes, sizeof key->bytes});
    apply(data, &(effect){.kind = EFFECT_DELETE, .name = name}, effects);
}

typedef struct {
    dataset *data;
    rope *effects;
} expiring;

static void remove_expired(void *context, ordered_item expired) {
    const expiring *job = context;
    hidden_delete(job->data, (const hidden_key *)item_key(expired.item).data, job->effects);
}

bool hidden_expire(dataset *data, arc span, millis wall, rope *effects) {
    return expiry_sweep(&data->hidden, span, wall, &data->policy.random, remove_expired,
                        &(expiring){data, effects});
}

bool hidden_apply(dataset *data, decoder *in, arc span) {
    effect change;
    take_u8(in);
    if (!effect_take(in, &change) || change.name.key.size != sizeof(hidden_key) ||
        (change.kind != EFFECT_STRING && change.kind != EFFECT_DELETE))
        return false;
    change.name = name_of(data, change.name.key);
    if (arc_contains(span, order_position(change.name.order)))
        apply(data, &change, NULL);
    store_settle(&data->hidden);
    return true;
}
