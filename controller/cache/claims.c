#include "controller/cache/claims.h"

#include "common/base/lock.h"
#include "common/base/map.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "controller/cache/cache.h"

typedef struct {
    MapEntry entry; // "namespace/name"
    int64_t deletion_time;
    uint32_t listing;
} Claim;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Map claims;

static char *key_of(const Json *object) {
    return text_format("%s/%s", object_namespace(object), object_name(object));
}

void claims_observe_deletion(const Json *claim) {
    auto_free char *key = key_of(claim);
    LOCK(&mutex);
    Claim *known = map_find(&claims, key);
    if (known) map_remove(&claims, known);
}

static bool remember(const char *key, int64_t deletion_time, uint32_t listing) {
    LOCK(&mutex);
    Claim *known = map_ensure(&claims, key, sizeof(Claim));
    bool is_news = known->deletion_time != deletion_time;
    known->deletion_time = deletion_time;
    known->listing = listing;
    return is_news;
}

void claims_observe(const Json *claim, uint32_t listing) {
    auto_free char *key = key_of(claim);
    int64_t deletion_time = object_deletion_time(claim);
    if (!deletion_time)
        claims_observe_deletion(claim); // a namesake may have gone unseen
    else if (remember(key, deletion_time, listing))
        cache_queue_namespace(object_namespace(claim));
}

void claims_sweep(const char *namespace, uint32_t listing) {
    auto_free char *prefix = namespace ? text_format("%s/", namespace) : text_copy("");
    LOCK(&mutex);
    for (Claim *claim = map_next(&claims, NULL), *next = NULL; claim; claim = next) {
        next = map_next(&claims, claim);
        if (claim->listing < listing && text_starts_with(claim->entry.key, prefix)) map_remove(&claims, claim);
    }
}

Json *claims_being_deleted(const char *namespace) {
    auto_free char *prefix = text_format("%s/", namespace);
    Json *found = json_object();
    LOCK(&mutex);
    for (const Claim *claim = map_next(&claims, NULL); claim; claim = map_next(&claims, claim))
        if (text_starts_with(claim->entry.key, prefix))
            json_set_time(found, claim->entry.key + strlen(prefix), claim->deletion_time);
    return found;
}
