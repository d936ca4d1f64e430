#include "controller/reconcile/admission.h"

#include "common/base/lock.h"
#include "controller/cache/queue.h"
#include "controller/decide/gate.h"

static void wake(const char *key) {
    queue_add(key, 0);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Gate gate = {.on_turn = wake};

void admission_set_limit(int64_t limit) {
    LOCK(&mutex);
    gate.limit = limit;
}

bool admission_request(const char *key) {
    LOCK(&mutex);
    return gate_request(&gate, key);
}

void admission_occupy(const char *key) {
    LOCK(&mutex);
    gate_occupy(&gate, key);
}

void admission_leave(const char *key) {
    LOCK(&mutex);
    gate_leave(&gate, key);
}
