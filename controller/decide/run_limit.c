#include "controller/decide/run_limit.h"

#include "common/base/text.h"

typedef struct {
    MapEntry entry;
    int64_t occupied;
    uint64_t served;
} Tenant;

typedef struct {
    MapEntry entry;
    Tenant *tenant;
    bool occupied;
    uint64_t arrived;
} Place;

static Place *enter(RunLimit *limit, const char *key) {
    Place *place = map_ensure(&limit->places, key, sizeof(Place));
    if (!place->tenant) {
        auto_free char *namespace = text_slice(key, strcspn(key, "/"));
        place->tenant = map_ensure(&limit->tenants, namespace, sizeof(Tenant));
        place->arrived = ++limit->ticks;
    }
    return place;
}

static void give_place(RunLimit *limit, Place *place) {
    if (place->occupied) return;
    place->occupied = true;
    place->tenant->occupied++;
    place->tenant->served = ++limit->ticks;
    limit->occupied++;
}

static bool has_room(const RunLimit *limit) {
    return !limit->most || limit->occupied < limit->most;
}

static bool comes_before(const Place *a, const Place *b) {
    if (a->tenant->occupied != b->tenant->occupied) return a->tenant->occupied < b->tenant->occupied;
    return a->tenant->served != b->tenant->served ? a->tenant->served < b->tenant->served : a->arrived < b->arrived;
}

// Places are handed on the moment they are free, so where there is room nobody is waiting.
bool run_limit_request(RunLimit *limit, const char *key) {
    Place *place = enter(limit, key);
    if (has_room(limit)) give_place(limit, place);
    return place->occupied;
}

void run_limit_occupy(RunLimit *limit, const char *key) {
    give_place(limit, enter(limit, key));
}

void run_limit_leave(RunLimit *limit, const char *key) {
    Place *place = map_find(&limit->places, key), *next = NULL;
    if (!place) return;
    limit->occupied -= place->occupied;
    place->tenant->occupied -= place->occupied;
    map_remove(&limit->places, place);
    if (!limit->places.count) map_free(&limit->tenants);
    for (place = NULL; has_room(limit) && (place = map_next(&limit->places, place));)
        if (!place->occupied && (!next || comes_before(place, next))) next = place;
    if (!next) return;
    give_place(limit, next);
    limit->on_turn(next->entry.key);
}

void run_limit_free(RunLimit *limit) {
    map_free(&limit->places);
    map_free(&limit->tenants);
}
