#include "controller/background/follower.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/lock.h"
#include "common/base/map.h"
#include "common/base/retry.h"
#include "common/kube/client.h"
#include "common/spec/job.h"
#include "controller/background/task.h"
#include "controller/cache/queue.h"
#include "controller/objects/names.h"

enum { STREAM_SECONDS = 1800 };

// Its thread frees it, once it has been stopped.
typedef struct {
    FollowerKind kind;
    char *key, *path;
    int64_t start_time;
    Json *news;
    atomic_bool stop;
} Follower;

typedef struct {
    MapEntry entry;
    Follower *follower;
} Slot;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Map slots[FOLLOWER_KINDS];

char *follower_log_path(const char *namespace, const char *pod, int earlier_lines) {
    auto_free char *query = text_format("/log?container=" RUNNER_CONTAINER "&follow=true&tailLines=%d", earlier_lines);
    return kube_path(&PODS, namespace, pod, query);
}

char *follower_events_path(const char *namespace, const char *uid) {
    auto_free char *query = text_format("?watch=true&fieldSelector=type%%3DWarning,involvedObject.uid%%3D%s", uid);
    return kube_path(&EVENTS, namespace, NULL, query);
}

static Error *on_line(void *context, const char *line) {
    Follower *follower = context;
    bool progress = text_starts_with(line, follower->kind == FOLLOWER_OF_STREAM ? JOB_STREAM_LINE : JOB_PROGRESS_LINE),
         event = text_starts_with(line, "{\"type\":\"ADDED\"") || text_starts_with(line, "{\"type\":\"MODIFIED\"");
    auto_json Json *parsed = progress || (event && text_contains(follower->path, "/events?")) ? json_parse(line) : NULL;
    if (!parsed) return NULL;
    Json *news = progress ? json_copy(parsed) : json_object();
    if (!progress) JSON_COPY(news, json_get(parsed, "object"), "reason", "message");
    LOCK(&mutex);
    cJSON_Delete(follower->news);
    follower->news = news;
    // Progress is picked up on a timer instead, which is what bounds the rate of status writes.
    if (!progress) queue_add(follower->key, 0);
    return NULL;
}

static void follow(const KubeConfig *config, void *argument) {
    Follower *follower = argument;
    auto_kube Kube kube = kube_client(config);
    kube.reply_limit = 256 * KIB; // a tenant writes that log
    for (int64_t round = 1; !follower->stop && !cancel_requested(); round++) {
        error_free(kube_stream(&kube, follower->path, STREAM_SECONDS, &follower->stop, on_line, follower));
        for (int tick = 0; tick < (int)backoff_delay(4, round, 40) && !follower->stop; tick++)
            error_free(cancel_sleep(0.25));
    }
    LOCK(&mutex);
    Slot *slot = map_find(&slots[follower->kind], follower->key);
    if (slot && slot->follower == follower) map_remove(&slots[follower->kind], slot);
    cJSON_Delete(follower->news);
    free(follower->key);
    free(follower->path);
    free(follower);
}

void follower_ensure(FollowerKind kind, const char *key, const char *path) {
    LOCK(&mutex);
    Slot *slot = map_ensure(&slots[kind], key, sizeof(Slot));
    if (slot->follower && text_equal(slot->follower->path, path)) return;
    if (slot->follower) slot->follower->stop = true;
    slot->follower = NEW(Follower);
    slot->follower->kind = kind;
    slot->follower->start_time = clock_now();
    slot->follower->key = text_copy(key);
    slot->follower->path = text_copy(path);
    background_task_start(follow, slot->follower);
}

void follower_stop(FollowerKind kind, const char *key) {
    LOCK(&mutex);
    Slot *slot = map_find(&slots[kind], key);
    if (!slot) return;
    slot->follower->stop = true;
    map_remove(&slots[kind], slot);
}

Json *follower_news(FollowerKind kind, const char *key, const char *path) {
    LOCK(&mutex);
    const Slot *slot = map_find(&slots[kind], key);
    return slot && text_equal(slot->follower->path, path) ? json_copy(slot->follower->news) : NULL;
}

int64_t follower_start_time(FollowerKind kind, const char *key, const char *path) {
    LOCK(&mutex);
    const Slot *slot = map_find(&slots[kind], key);
    return slot && text_equal(slot->follower->path, path) ? slot->follower->start_time : 0;
}
