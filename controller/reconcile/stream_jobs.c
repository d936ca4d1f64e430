#include "controller/reconcile/stream_jobs.h"

#include "common/spec/kube_object.h"
#include "controller/background/follower.h"
#include "controller/decide/stream_job.h"
#include "controller/objects/members.h"

enum { USUAL_START = 5 };

Error *stream_delete_jobs(Pass *pass, const Json *kept) {
    JSON_EACH(job, pass->family.jobs) {
        if (job != kept && stream_task_of(job) && !object_deletion_time(job))
            TRY(pass_delete(pass, &JOBS, object_name(job), object_uid(job)));
    }
    return NULL;
}

char *stream_events_path(const Pass *pass, const Json *job) {
    if (!job || pass->now < object_creation_time(job) + USUAL_START) return NULL;
    const Json *pod = workload_pod_of_job(&pass->family, object_uid(job));
    return follower_events_path(pass->namespace, object_uid(pod ? pod : job));
}

Json *stream_latest_event(const Pass *pass, const Json *job) {
    auto_free char *path = stream_events_path(pass, job);
    return path ? follower_news(FOLLOWER_OF_STREAM, pass->family.key, path) : NULL;
}

void stream_follow(Pass *pass, const char *path) {
    if (!path) return;
    follower_ensure(FOLLOWER_OF_STREAM, pass->family.key, path);
    pass->following_stream = true;
}

bool namespace_is_going(const Error *refusal) {
    return error_is(refusal, REASON_NOT_FOUND) || text_contains(refusal->message, "is being terminated");
}

// The advice comes first, since a long Event is cut.
void stream_tell_of_slots_left(Pass *pass, const BackupSchedule *origin, const char *cause, bool with_namespace) {
    ObjectMeta namespace = {.name = pass->namespace};
    OwnObject object =
        with_namespace ? (OwnObject){&NAMESPACES, &namespace} : (OwnObject){&SCHEDULES, &origin->metadata};
    auto_free char *advice = drop_by_hand_advice(origin);
    pass_emit(pass, object, true, reason_name(REASON_SLOTS_LEFT),
              "the replication slots of %s were not dropped, and make the server keep WAL. %s The cause: %s",
              pass->family.key, advice, cause);
}
