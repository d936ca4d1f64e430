#include "controller/background/notification_sender.h"

#include "common/base/clock.h"
#include "common/base/lock.h"
#include "common/base/map.h"
#include "common/kube/client.h"
#include "common/notify/outbox.h"
#include "common/spec/schedule.h"
#include "controller/background/task.h"
#include "controller/cache/queue.h"

enum { SENDER_LIMIT = 32, FORGOTTEN_AFTER = 600 };

// The thread's own copy of all that it needs.
typedef struct {
    char *key, *owner_id, *run;
    BackupSchedule schedule;
    WorkloadStatus status;
    OutboxEntry entry;
} Message;

typedef struct {
    MapEntry entry;
    Message *message;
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

static void message_free(Message *message) {
    free(message->key);
    free(message->owner_id);
    free(message->run);
    backup_schedule_free(&message->schedule);
    workload_status_free(&message->status);
    outbox_entry_free(&message->entry);
    free(message);
}
DEFINE_CLEANUP(Message, message_free)

static Error *attempt_delivery(const KubeConfig *config, const Message *message) {
    const BackupSchedule *schedule = &message->schedule;
    Secrets secrets = {
        .fetch = fetch_secret, .namespace = schedule->metadata.namespace, .source = config, .shared_process = true};
    OutboxOwner owner = {
        .id = message->owner_id, .run = message->run, .status = &message->status, .memory = &schedule->status};
    return outbox_deliver(schedule, &secrets, &owner, &message->entry);
}

static void deliver(const KubeConfig *config, void *argument) {
    Attempt *attempt = argument;
    CLEANUP(message_free_at) Message *message = attempt->message;
    Error *outcome = attempt_delivery(config, message);
    LOCK(&mutex);
    attempt->outcome = outcome;
    attempt->ended = clock_monotonic();
    under_way--;
    queue_add(message->key, 0);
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

bool notification_sender_start(const char *id, const char *key, const BackupSchedule *schedule,
                               const OutboxOwner *owner, const OutboxEntry *entry) {
    LOCK(&mutex);
    forget_abandoned();
    if (map_find(&attempts, id)) return true;
    if (under_way >= SENDER_LIMIT) return false;
    Attempt *attempt = map_ensure(&attempts, id, sizeof(Attempt));
    attempt->message = NEW(Message);
    *attempt->message = (Message){.key = text_copy(key),
                                  .owner_id = text_copy(owner->id),
                                  .run = text_copy_optional(owner->run),
                                  .schedule = backup_schedule_copy(schedule),
                                  .entry = outbox_entry_copy(entry)};
    if (owner->status) attempt->message->status = workload_status_copy(owner->status);
    under_way++;
    background_task_start(deliver, attempt);
    return true;
}

bool notification_sender_outcome(const char *id, Error **outcome) {
    LOCK(&mutex);
    const Attempt *attempt = map_find(&attempts, id);
    if (!attempt || !attempt->ended) return false;
    *outcome = error_copy(attempt->outcome);
    return true;
}

void notification_sender_forget(const char *id) {
    LOCK(&mutex);
    Attempt *attempt = map_find(&attempts, id);
    if (attempt && attempt->ended) forget(attempt);
}
