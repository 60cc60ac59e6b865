#include "common/cluster/location.h"

#include "common/cluster/ring_json.h"

void json_add_holders(cJSON *object, const vnode *entry) {
    json_add_member(object, "primary", 'n', vnode_primary(entry));
    cJSON *followers = cJSON_AddArrayToObject(object, "followers");
    for (unsigned i = 1; i < entry->copy_count; i++) {
        member_name name = member_name_of('n', entry->copies[i].node);
        if (entry->copies[i].state != COPY_JOINING)
            cJSON_AddItemToArray(followers, cJSON_CreateString(name.text));
    }
}

cJSON *location_to_json(const ring *ring, slice key) {
    uint32_t position = order_position(key_order(hashing_of(&ring->settings), 0, key));
    const vnode *entry = ring_owner(ring, position);
    cJSON *json = cJSON_CreateObject();
    json_add_number(json, "position", position);
    json_add_number(json, "virtual_node", entry->span.last);
    json_add_holders(json, entry);
    return json;
}
