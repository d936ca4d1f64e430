#include "controller/objects/pod.h"

#include "common/base/clock.h"
#include "common/spec/job.h"
#include "common/spec/kube_object.h"
#include "controller/objects/names.h"

enum { LOST_AFTER = 60, RECORDING_DELAY = 5 };

static const Json *condition_of(const Json *object, const char *type) {
    return json_find(json_get(object, "status.conditions"), "type", type);
}

static bool has_condition(const Json *object, const char *type) {
    return json_is(condition_of(object, type), "status", "True");
}

RunnerState pod_runner(const Json *pod) {
    const Json *container = json_find(json_get(pod, "status.containerStatuses"), "name", RUNNER_CONTAINER);
    const Json *running = json_get(container, "state.running"), *end = json_get(container, "state.terminated");
    return (RunnerState){.running = running,
                         .terminated = end,
                         .start_time = json_time(end ? end : running, "startedAt"),
                         .end_time = json_time(end, "finishedAt"),
                         .exit_code = json_integer(end, "exitCode"),
                         .reason = json_string(end, "reason"),
                         .message = json_string(end, "message")};
}

bool pod_has_ended(const Json *pod) {
    return json_is(pod, "status.phase", "Succeeded") || json_is(pod, "status.phase", "Failed");
}

bool pod_is_deleted(const Json *pod) {
    return json_flag(pod, "deleted");
}

void pod_mark_deleted(Json *pod) {
    json_set_flag(pod, "deleted", true);
}

bool pod_has_our_gate(const Json *pod) {
    return json_find(json_get(pod, "spec.schedulingGates"), "name", POD_GATE);
}

Strings pod_claims(const Json *pod) {
    Strings claims = {0};
    JSON_EACH(volume, json_get(pod, "spec.volumes")) {
        const char *claim = json_string(volume, "persistentVolumeClaim.claimName");
        if (claim && !strings_contain(&claims, claim)) strings_add(&claims, claim);
    }
    return claims;
}

bool pod_has_ephemeral_volume(const Json *pod) {
    JSON_EACH(volume, json_get(pod, "spec.volumes")) {
        if (json_get(volume, "ephemeral")) return true;
    }
    return false;
}

int64_t pod_lost_time(const Json *pod) {
    int64_t end_of_grace = json_time(pod, "metadata.deletionTimestamp");
    return end_of_grace ? end_of_grace + LOST_AFTER : NEVER;
}

bool pod_is_over(const Json *pod, int64_t now) {
    return pod_runner(pod).terminated || pod_is_deleted(pod) || json_is(pod, "status.phase", "Failed") ||
           now >= pod_lost_time(pod);
}

bool job_has_ended(const Json *job) {
    return has_condition(job, "Complete") || has_condition(job, "Failed");
}

bool job_is_suspended(const Json *job) {
    return json_flag(job, "spec.suspend") || has_condition(job, "Suspended");
}

int64_t job_resume_time(const Json *job) {
    return json_time(condition_of(job, "Suspended"), "lastTransitionTime");
}

// The kubelet also reports a container that it merely lost track of as terminated.
char *pod_ended_runner(const Json *pod) {
    RunnerState runner = pod_runner(pod);
    return runner.terminated && !text_equal(runner.reason, "ContainerStatusUnknown")
               ? text_slice(object_uid(pod), RUNNER_TOKEN_LENGTH)
               : NULL;
}

// Suspending a Job deletes its pod, and it may have been resumed since. The resumption that made this pod is recorded
// a moment after it.
static bool was_suspended_under(const Json *job, const Json *pod) {
    bool deleted = pod_is_deleted(pod) || object_deletion_time(pod);
    return job_is_suspended(job) ||
           (deleted && job_resume_time(job) > json_time(pod, "metadata.creationTimestamp") + RECORDING_DELAY);
}

bool pod_was_disrupted(const Json *job, const Json *pod) {
    return has_condition(pod, "DisruptionTarget") || was_suspended_under(job, pod);
}

const char *pod_running_init_container(const Json *pod) {
    const char *name = NULL;
    JSON_EACH(container, json_get(pod, "status.initContainerStatuses")) {
        if (json_get(container, "state.running")) name = json_text(container, "name");
    }
    return name;
}

// Once the runner has run, an init container that ends badly is only a sidecar being stopped.
static Error *init_container_failure(const Json *pod) {
    if (pod_runner(pod).terminated && pod_runner(pod).start_time) return NULL;
    const Json *culprit = NULL;
    // They start in order, so any before the last that failed is such a sidecar too.
    JSON_EACH(container, json_get(pod, "status.initContainerStatuses")) {
        if (json_integer(container, "state.terminated.exitCode") &&
            json_time(container, "state.terminated.finishedAt") > 0)
            culprit = container;
    }
    if (!culprit) return NULL;
    const Json *end = json_get(culprit, "state.terminated");
    Error *error = error_new(REASON_INIT_CONTAINER_FAILED,
                             "the runner never started: the init container %s ended with exit code %lld (%s)%s%.300s",
                             json_text(culprit, "name"), (long long)json_integer(end, "exitCode"),
                             json_text(end, "reason"), json_get(end, "message") ? ": " : "", json_text(end, "message"));
    return error_hint(error, "Read its log: kubectl logs %s --container %s", json_text(pod, "metadata.name"),
                      json_text(culprit, "name"));
}

#define OBSTACLE(reason, hint, message) FAIL_AS(ERROR_TRANSIENT, reason, hint, "%s", message)

static Error *container_obstacle(const Json *containers) {
    JSON_EACH(container, containers) {
        const char *reason = json_text(container, "state.waiting.reason"),
                   *message = json_text(container, "state.waiting.message");
        if (text_contains(reason, "Image") || text_equal(reason, "RegistryUnavailable"))
            return OBSTACLE(REASON_IMAGE_PULL_FAILED, "Check the image's name and pod.imagePullSecrets.",
                            *message ? message : reason);
        if (text_ends_with(reason, "Error") || text_ends_with(reason, "BackOff"))
            return OBSTACLE(text_starts_with(message, "secret ") ? REASON_SECRET_MISSING
                                                                 : REASON_CONTAINER_CANNOT_START,
                            "Check spec.pod, and kubectl describe the pod.", *message ? message : reason);
    }
    return NULL;
}

static Error *event_obstacle(const Json *event) {
    const char *message = json_text(event, "message");
    if (json_is(event, "reason", "FailedCreate"))
        return text_contains(message, "quota")
                   ? OBSTACLE(REASON_OVER_QUOTA, "Raise the namespace's quota, or set pod.resources to fit it.",
                              message)
                   : OBSTACLE(REASON_POD_REFUSED, "Set spec.pod to satisfy the cluster's policies.", message);
    if (text_contains(message, "secret") && json_is(event, "reason", "FailedMount"))
        return OBSTACLE(REASON_SECRET_MISSING,
                        "Create the Secret with that key in this namespace, or correct the reference.", message);
    if (text_contains(json_text(event, "reason"), "Mount") || text_contains(json_text(event, "reason"), "Volume"))
        return OBSTACLE(REASON_VOLUME_UNAVAILABLE, "Check the volume, and whether a pod on another node holds it.",
                        message);
    return json_is(event, "reason", "FailedCreatePodSandBox")
               ? OBSTACLE(REASON_CONTAINER_CANNOT_START, "Check the node's runtime and network.", message)
               : NULL;
}

Error *pod_start_obstacle(const Json *pod, const Json *event) {
    const Json *scheduled = condition_of(pod, "PodScheduled");
    if (json_is(scheduled, "status", "False") && !json_is(scheduled, "reason", "SchedulingGated")) {
        const char *message = json_text(scheduled, "message");
        if (text_contains(message, "waiting for ephemeral volume controller")) return NULL;
        if (text_contains(message, "ReadWriteOncePod"))
            return OBSTACLE(REASON_CLAIM_IN_USE, CLAIM_IN_USE_HINT, message);
        return strcasestr(message, "persistentvolumeclaim")
                   ? OBSTACLE(REASON_CLAIM_UNAVAILABLE,
                              "Create the PersistentVolumeClaim and see that it binds, or correct claimName.", message)
                   : OBSTACLE(REASON_UNSCHEDULABLE,
                              "Check pod.resources, pod.nodeSelector, pod.affinity and pod.tolerations.", message);
    }
    JSON_EACH(gate, json_get(pod, "spec.schedulingGates")) {
        if (!json_is(gate, "name", POD_GATE))
            return error_new(REASON_SCHEDULING_GATED, "the pod is held by the scheduling gate %s",
                             json_text(gate, "name"));
    }
    TRY(container_obstacle(json_get(pod, "status.initContainerStatuses")));
    TRY(container_obstacle(json_get(pod, "status.containerStatuses")));
    return event_obstacle(event);
}

Error *pod_end_cause(const Json *job, const Json *pod, const char *next_step) {
    const Json *disruption = condition_of(pod, "DisruptionTarget");
    if (text_equal(pod_runner(pod).reason, "OOMKilled"))
        return FAIL(REASON_OOM_KILLED, "Raise pod.resources.limits.memory.",
                    "the pod ran out of memory and was killed");
    if (json_is(pod, "status.reason", "Evicted") || json_is(disruption, "status", "True"))
        return FAIL(REASON_EVICTED,
                    json_is(disruption, "status", "True")
                        ? next_step
                        : "If it outgrew its disk, raise verify.scratchSize or its limit, or set pod.scratchVolume.",
                    "the pod was evicted: %s",
                    json_string(pod, "status.message") ? json_text(pod, "status.message")
                                                       : json_text(disruption, "message"));
    if (was_suspended_under(job, pod))
        return FAIL(REASON_EVICTED, next_step, "the pod was evicted: its Job was suspended");
    if (!job || object_deletion_time(job))
        return FAIL(REASON_JOB_DELETED, next_step, "the Job was deleted before it reported a result");
    if (json_find(json_get(job, "status.conditions"), "reason", "DeadlineExceeded"))
        return FAIL(REASON_TIMED_OUT, "Raise spec.timeout, or find out what was slow.", "the Job passed its deadline");
    if (!pod || pod_is_deleted(pod) || object_deletion_time(pod))
        return FAIL(REASON_POD_DELETED, next_step, "the pod was deleted before it reported a result");
    if (json_string(pod, "status.reason"))
        return FAIL(REASON_POD_REFUSED, "Check the node, and spec.pod.", "%s: %s", json_text(pod, "status.reason"),
                    json_text(pod, "status.message"));
    return init_container_failure(pod);
}
