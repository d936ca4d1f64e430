#include "controller/decide/gate.h"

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

static Place *enter(Gate *gate, const char *key) {
    Place *place = map_ensure(&gate->places, key, sizeof(Place));
    if (!place->tenant) {
        auto_free char *namespace = text_slice(key, strcspn(key, "/"));
        place->tenant = map_ensure(&gate->tenants, namespace, sizeof(Tenant));
        place->arrived = ++gate->ticks;
    }
    return place;
}

static void seat(Gate *gate, Place *place) {
    if (place->occupied) return;
    place->occupied = true;
    place->tenant->occupied++;
    place->tenant->served = ++gate->ticks;
    gate->occupied++;
}

static bool has_room(const Gate *gate) {
    return !gate->limit || gate->occupied < gate->limit;
}

static bool comes_before(const Place *a, const Place *b) {
    if (a->tenant->occupied != b->tenant->occupied) return a->tenant->occupied < b->tenant->occupied;
    return a->tenant->served != b->tenant->served ? a->tenant->served < b->tenant->served : a->arrived < b->arrived;
}

// Places are handed on the moment they are free, so where there is room nobody is waiting.
bool gate_request(Gate *gate, const char *key) {
    Place *place = enter(gate, key);
    if (has_room(gate)) seat(gate, place);
    return place->occupied;
}

void gate_occupy(Gate *gate, const char *key) {
    seat(gate, enter(gate, key));
}

void gate_leave(Gate *gate, const char *key) {
    Place *place = map_find(&gate->places, key), *next = NULL;
    if (!place) return;
    gate->occupied -= place->occupied;
    place->tenant->occupied -= place->occupied;
    map_remove(&gate->places, place);
    if (!gate->places.count) map_free(&gate->tenants);
    for (place = NULL; has_room(gate) && (place = map_next(&gate->places, place));)
        if (!place->occupied && (!next || comes_before(place, next))) next = place;
    if (!next) return;
    seat(gate, next);
    gate->on_turn(next->entry.key);
}

void gate_free(Gate *gate) {
    map_free(&gate->places);
    map_free(&gate->tenants);
}
