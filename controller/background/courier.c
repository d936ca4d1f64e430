#include "controller/background/courier.h"

#include "common/base/lock.h"
#include "common/kube/client.h"
#include "common/notify/outbox.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/background/errand.h"
#include "controller/cache/map.h"
#include "controller/cache/queue.h"

enum { COURIER_LIMIT = 32, FORGOTTEN_AFTER = 600 };

typedef struct {
    MapEntry entry;
    Json *parcel; // the thread's: {key, schedule, owner, entry}
    double ended; // 0 while under way
    Error *outcome;
} Attempt;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Map attempts;
static int under_way;

// By name and in the schedule's own namespace: the controller never lists or watches Secrets.
static Error *fetch_secret(const Secrets *secrets, const char *name, const char *key, Buffer *value) {
    auto_kube Kube kube = kube_client(secrets->source);
    auto_json Json *secret = NULL;
    TRY(kube_get(&kube, &SECRETS, secrets->namespace, name, &secret));
    return secret_object_value(secret, key, value);
}

static Error *attempt_delivery(const KubeConfig *config, const Json *parcel) {
    const Json *owner = json_get(parcel, "owner");
    Secrets secrets = {
        .fetch = fetch_secret, .namespace = object_namespace(owner), .source = config, .shared_process = true};
    return outbox_deliver(json_get(parcel, "schedule"), &secrets, owner, json_get(parcel, "entry"));
}

static void deliver(const KubeConfig *config, void *argument) {
    Attempt *attempt = argument;
    auto_json Json *parcel = attempt->parcel;
    Error *outcome = attempt_delivery(config, parcel);
    LOCK(&mutex);
    attempt->outcome = outcome;
    attempt->ended = clock_monotonic();
    under_way--;
    queue_add(json_text(parcel, "key"), 0);
}

static void forget(Attempt *attempt) {
    error_free(attempt->outcome);
    map_remove(&attempts, attempt);
}

// Nobody collects the outcomes of a run that was deleted.
static void forget_abandoned(void) {
    for (Attempt *attempt = map_next(&attempts, NULL), *next = NULL; attempt; attempt = next) {
        next = map_next(&attempts, attempt);
        if (attempt->ended && clock_monotonic() - attempt->ended > FORGOTTEN_AFTER) forget(attempt);
    }
}

bool courier_send(const char *id, const char *key, const Json *schedule, const Json *owner, const Json *entry) {
    LOCK(&mutex);
    forget_abandoned();
    if (map_find(&attempts, id)) return true;
    if (under_way >= COURIER_LIMIT) return false;
    Attempt *attempt = map_ensure(&attempts, id, sizeof(Attempt));
    attempt->parcel = json_build("{'key':%s,'schedule':%j,'owner':%j,'entry':%j}", key, json_copy(schedule),
                                 json_copy(owner), json_copy(entry));
    under_way++;
    errand_start(deliver, attempt);
    return true;
}

bool courier_outcome(const char *id, Error **outcome) {
    LOCK(&mutex);
    const Attempt *attempt = map_find(&attempts, id);
    if (!attempt || !attempt->ended) return false;
    *outcome = error_copy(attempt->outcome);
    return true;
}

void courier_forget(const char *id) {
    LOCK(&mutex);
    Attempt *attempt = map_find(&attempts, id);
    if (attempt && attempt->ended) forget(attempt);
}
