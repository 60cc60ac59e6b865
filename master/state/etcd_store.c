/* The state store of several masters. Under /ringcache/CLUSTER/ in etcd:
 *
 *     leader       the leader's URL; it lives as long as the leader's lease
 *     masters/URL  one for each running master, likewise
 *     state        the record
 *
 * Every master goes round and round, with a short rest between:
 *
 *     grant or renew its lease -> enrol, once a lease -> observe -+-> no leader: campaign, observe
 *                                                                 +-> newly the leader: load
 *
 * Leadership is counted from when a renewal was asked for, and only once the observation after it,
 * which is a linearizable read, has shown the leader's key on that lease. */
#include "master/state/state_store.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "master/state/etcd_client.h"

#include <stdio.h>

#define LEASE_SECONDS 3
#define TRUSTED_MILLIS_PER_SECOND 900 /* of a lease; the rest allows for clocks' rates */
#define ROUND_REST 400
#define RETRY_REST 100
#define COMPLAINT_INTERVAL 10000
#define KEY_SIZE 128

typedef struct {
    state_store base;
    etcd_client *client;
    etcd_call round, write;
    timer *next_round, *lapse;
    address_text own_url;
    char leader_key[KEY_SIZE], masters_prefix[KEY_SIZE], state_key[KEY_SIZE];

    int64_t lease; /* 0 while there is none */
    millis asked, lease_until;
    bool enrolled, elected;
    int64_t revision; /* of the record, as this leader last saw it */
    slice saving;
    millis complained; /* when; 0 while etcd answers */
} etcd_store;

static void observe(etcd_store *store);

static void stand_down(etcd_store *store) {
    store->elected = false;
    store->base.leads_until = 0;
    timer_stop(store->lapse);
    etcd_cancel(&store->write);
}

static void depose(etcd_store *store, const char *reason) {
    if (!store->elected)
        return;
    log_warn("no longer the leader: %s", reason);
    stand_down(store);
    store->base.owner.deposed(store->base.owner.context);
}

static void lapsed(void *context) {
    depose(context, "the lease in etcd was not renewed in time");
}

static void extend_leadership(etcd_store *store) {
    store->base.leads_until = store->lease_until;
    timer_start(store->lapse, MAX(store->lease_until - clock_steady(), 0));
}

/* Ends the round if there is no reply. */
static bool round_goes_on(etcd_store *store, const cJSON *reply, const failure *why) {
    if (reply)
        return true;
    millis now = clock_steady();
    if (!store->complained || now - store->complained >= COMPLAINT_INTERVAL) {
        log_warn("%s; trying again", why->text);
        store->complained = now;
    }
    if (now >= store->lease_until)
        store->base.leader.text[0] = '\0';
    timer_start(store->next_round, RETRY_REST);
    return false;
}

static void loaded(void *context, const cJSON *reply, const failure *why) {
    etcd_store *store = context;
    if (!round_goes_on(store, reply, why))
        return;
    timer_start(store->next_round, ROUND_REST);
    if (clock_steady() >= store->lease_until)
        return;
    const cJSON *found = etcd_found(reply, 0);
    buffer text = {0};
    etcd_value(found, &text);
    store->revision = etcd_integer(found, "mod_revision");
    store->elected = true;
    extend_leadership(store);
    store->base.owner.elected(store->base.owner.context, found ? buffer_slice(&text) : (slice){0});
    buffer_free(&text);
}

static void load(etcd_store *store) {
    etcd_txn txn = etcd_txn_new();
    etcd_get(txn.then, store->state_key);
    etcd_send(&store->round, ETCD_TXN_PATH, txn.json, loaded);
}

static void campaigned(void *context, const cJSON *reply, const failure *why) {
    if (round_goes_on(context, reply, why))
        observe(context);
}

static void campaign(etcd_store *store) {
    etcd_txn txn = etcd_txn_new();
    etcd_require(txn, store->leader_key, ETCD_CREATED, 0);
    etcd_put(txn.then, store->leader_key, slice_of(store->own_url.text), store->lease);
    etcd_send(&store->round, ETCD_TXN_PATH, txn.json, campaigned);
}

/* Empty unless the key holds another master's URL. It is parsed because it goes into headers. */
static address_text other_master(const etcd_store *store, const cJSON *found) {
    buffer text = {0};
    etcd_value(found, &text);
    address where;
    failure unused;
    address_text url = {""};
    if (buffer_size(&text) > 0 && address_parse_url(buffer_slice(&text), &where, &unused))
        url = address_url(&where);
    buffer_free(&text);
    return strcmp(url.text, store->own_url.text) == 0 ? (address_text){""} : url;
}

static void note_masters(etcd_store *store, const cJSON *leader, const cJSON *masters) {
    address_text url = other_master(store, leader);
    if (url.text[0] && strcmp(url.text, store->base.leader.text) != 0)
        log_info("following the leader at %s", url.text);
    store->base.leader = url;

    buffer_clear(&store->base.other_masters);
    for (const cJSON *found = masters; found; found = found->next) {
        url = other_master(store, found);
        if (url.text[0])
            buffer_printf(&store->base.other_masters, ",%s", url.text);
    }
}

static void observed(void *context, const cJSON *reply, const failure *why) {
    etcd_store *store = context;
    if (!round_goes_on(store, reply, why))
        return;
    if (store->complained)
        log_info("etcd answers again");
    store->complained = 0;
    const cJSON *leader = etcd_found(reply, 0);
    bool ours = leader && etcd_integer(leader, "lease") == store->lease;
    if (!ours)
        depose(store, "the leader's key in etcd is no longer this master's");
    note_masters(store, leader, etcd_found(reply, 1));

    if (!leader) {
        campaign(store);
    } else if (ours && !store->elected) {
        load(store);
    } else {
        if (ours)
            extend_leadership(store);
        timer_start(store->next_round, ROUND_REST);
    }
}

static void observe(etcd_store *store) {
    etcd_txn txn = etcd_txn_new();
    etcd_get(txn.then, store->leader_key);
    etcd_get_prefix(txn.then, store->masters_prefix);
    etcd_send(&store->round, ETCD_TXN_PATH, txn.json, observed);
}

static void enrolled(void *context, const cJSON *reply, const failure *why) {
    etcd_store *store = context;
    store->enrolled = round_goes_on(store, reply, why);
    if (store->enrolled)
        observe(store);
}

static void enrol(etcd_store *store) {
    char key[KEY_SIZE + sizeof store->own_url];
    snprintf(key, sizeof key, "%s%s", store->masters_prefix, store->own_url.text);
    etcd_txn txn = etcd_txn_new();
    etcd_put(txn.then, key, slice_of(store->own_url.text), store->lease);
    etcd_send(&store->round, ETCD_TXN_PATH, txn.json, enrolled);
}

static void leased(void *context, const cJSON *reply, const failure *why) {
    etcd_store *store = context;
    if (!round_goes_on(store, reply, why))
        return;
    const cJSON *lease = store->lease ? etcd_field(reply, "result") : reply;
    int64_t seconds = MIN(etcd_integer(lease, "TTL"), INT32_MAX);
    if (seconds <= 0) {
        store->lease = 0;
        store->enrolled = false;
        timer_start(store->next_round, RETRY_REST);
        depose(store, "the lease in etcd has run out");
        return;
    }
    store->lease = etcd_integer(lease, "ID");
    store->lease_until = store->asked + seconds * TRUSTED_MILLIS_PER_SECOND;
    if (store->enrolled)
        observe(store);
    else
        enrol(store);
}

static void begin_round(void *context) {
    etcd_store *store = context;
    /* The timer may not have counted a pause of this process, but etcd has. */
    if (!state_store_leads(&store->base))
        lapsed(store);
    cJSON *body = cJSON_CreateObject();
    store->asked = clock_steady();
    if (store->lease) {
        etcd_add_integer(body, "ID", store->lease);
        etcd_send(&store->round, "/v3/lease/keepalive", body, leased);
    } else {
        etcd_add_integer(body, "TTL", LEASE_SECONDS);
        etcd_send(&store->round, "/v3/lease/grant", body, leased);
    }
}

static void start(state_store *base) {
    begin_round(base);
}

/* The second condition stops a write that was delayed on its way from undoing a later one. */
static etcd_txn guarded_txn(const etcd_store *store) {
    etcd_txn txn = etcd_txn_new();
    etcd_require(txn, store->leader_key, ETCD_LEASE, store->lease);
    etcd_require(txn, store->state_key, ETCD_MODIFIED, store->revision);
    return txn;
}

/* The revision at which etcd holds what is being saved; 0 if it does not. A repeat of a write whose
 * answer was lost fails its conditions, but finds its own bytes there. */
static int64_t revision_saved(const etcd_store *store, const cJSON *reply) {
    if (cJSON_IsTrue(etcd_field(reply, "succeeded")))
        return etcd_integer(etcd_field(reply, "header"), "revision");
    const cJSON *found = etcd_found(reply, 0);
    buffer text = {0};
    etcd_value(found, &text);
    bool same = slice_equal(buffer_slice(&text), store->saving);
    buffer_free(&text);
    return same ? etcd_integer(found, "mod_revision") : 0;
}

static void written(void *context, const cJSON *reply, const failure *why) {
    etcd_store *store = context;
    if (reply)
        store->revision = revision_saved(store, reply);
    if (reply && !store->revision)
        depose(store, "etcd refused a write that was conditional on leading");
    else
        store->base.owner.saved(store->base.owner.context, reply ? NULL : why);
}

static void save(state_store *base, slice text) {
    etcd_store *store = (etcd_store *)base;
    store->saving = text;
    etcd_txn txn = guarded_txn(store);
    etcd_put(txn.then, store->state_key, text, 0);
    etcd_get(txn.otherwise, store->state_key);
    etcd_send(&store->write, ETCD_TXN_PATH, txn.json, written);
}

static void resigned(void *context, const cJSON *reply, const failure *why) {
    const etcd_store *store = context;
    if (!reply)
        log_debug("leaving the lease to run out: %s", why->text);
    store->base.owner.closed(store->base.owner.context);
}

/* Revoking the lease removes this master's keys, so a successor need not wait. */
static void resign(etcd_store *store) {
    cJSON *body = cJSON_CreateObject();
    etcd_add_integer(body, "ID", store->lease);
    etcd_send(&store->round, "/v3/lease/revoke", body, resigned);
}

static void erased(void *context, const cJSON *reply, const failure *why) {
    etcd_store *store = context;
    if (!reply)
        log_warn("cannot remove %s: %s", store->base.name, why->text);
    resign(store);
}

static void close_store(state_store *base, bool erase) {
    etcd_store *store = (etcd_store *)base;
    stand_down(store);
    timer_stop(store->next_round);
    etcd_cancel(&store->round);
    if (!store->lease) {
        base->owner.closed(base->owner.context);
    } else if (erase) {
        etcd_txn txn = etcd_txn_new();
        etcd_require(txn, store->leader_key, ETCD_LEASE, store->lease);
        etcd_delete(txn.then, store->state_key);
        etcd_send(&store->round, ETCD_TXN_PATH, txn.json, erased);
    } else {
        resign(store);
    }
}

static void free_store(state_store *base) {
    etcd_store *store = (etcd_store *)base;
    etcd_client_free(store->client);
    timer_free(store->next_round);
    timer_free(store->lapse);
    buffer_free(&base->other_masters);
    free(store);
}

static const state_methods methods = {start, save, close_store, free_store};

state_store *etcd_store_new(loop *loop, const char *urls, const http_tls *tls, const char *cluster,
                            const address *self, state_owner owner) {
    etcd_store *store = xcalloc(1, sizeof *store);
    store->base = (state_store){.methods = &methods, .owner = owner, .shared = true};
    store->client = etcd_client_new(loop, urls, tls);
    store->round = store->write = (etcd_call){.client = store->client, .context = store};
    store->next_round = timer_new(loop, begin_round, store);
    store->lapse = timer_new(loop, lapsed, store);
    store->own_url = address_url(self);
    snprintf(store->leader_key, KEY_SIZE, "/ringcache/%s/leader", cluster);
    snprintf(store->masters_prefix, KEY_SIZE, "/ringcache/%s/masters/", cluster);
    snprintf(store->state_key, KEY_SIZE, "/ringcache/%s/state", cluster);
    snprintf(store->base.name, sizeof store->base.name, "the etcd key %s", store->state_key);
    return &store->base;
}
