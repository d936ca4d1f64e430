#include "controller/decide/workload.h"

#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/conditions.h"
#include "controller/decide/outbox.h"
#include "controller/decide/pod.h"
#include "controller/decide/result.h"
#include "controller/decide/slots.h"
#include "controller/decide/tools.h"
#include "controller/names.h"

enum {
    PROGRESS_INTERVAL = 3,
    USUAL_START = 5, // a pod that takes longer has its Events watched
    CREATE_RETRY = 10,
    SIDECAR_GRACE = 20,
};

bool workload_is_finished(const Json *workload) {
    return phase_is_final(json_string(workload, "status.phase"));
}

bool workload_is_active(const Json *workload) {
    return json_get(workload, "status.admissionTime") && !workload_is_finished(workload);
}

const Json *workload_first_in_line(const Family *family) {
    const Json *lists[] = {family->restores, family->runs}, *first = NULL;
    for (size_t i = 0; i < LENGTH(lists); i++) {
        JSON_EACH(workload, lists[i]) {
            if (workload_is_active(workload)) return workload;
            if (!first && !workload_is_finished(workload) && !json_get(workload, "metadata.deletionTimestamp"))
                first = workload;
        }
    }
    return first;
}

const Json *workload_job(const Family *family, const Json *workload) {
    const char *uid = json_string(workload, "status.job.uid");
    auto_free char *name = name_of_job(workload);
    return uid ? json_find(family->jobs, "metadata.uid", uid) : json_find(family->jobs, "metadata.name", name);
}

static const Json *pod_of_job(const Family *family, const char *job_uid) {
    JSON_EACH(pod, family->pods) {
        if (is_owned_by(pod, job_uid)) return pod;
    }
    return NULL;
}

const Json *workload_pod(const Family *family, const Json *workload) {
    // By name as well, because a pod whose Job is deleted as an orphan's parent loses its owner and runs on.
    const Json *known = json_find(family->pods, "metadata.name", json_string(workload, "status.job.pod"));
    if (json_get(workload, "status.job.pod")) return known; // no other may take its place
    return pod_of_job(family, json_string(workload, "status.job.uid"));
}

// Takes `cause`.
static void set_phase(WorkloadDecision *decision, const char *phase, Error *cause) {
    json_set_string(decision->status, "phase", phase);
    json_set_error(decision->status, cause);
    error_free(cause);
}

#define NOTE(reason, ...) error_new(ERROR_TRANSIENT, reason, __VA_ARGS__)

static void wake_by(WorkloadDecision *decision, int64_t time) {
    decision->wake = smaller(decision->wake, time);
}

// The pod of a deleted run may still be at work.
static const Json *what_is_ahead(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *first = workload_first_in_line(view->family);
    if (first != view->workload) return first;
    JSON_EACH(pod, view->family->pods) {
        if (!pod_runner_state(pod, "running") || pod_is_over(pod, view->now)) continue;
        wake_by(decision, pod_lost_time(pod));
        return pod;
    }
    return NULL;
}

static bool missed_its_slot(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *schedule = view->family->schedule;
    int64_t slot = json_time(view->workload, "spec.slots.last"),
            allowed = json_duration(schedule, "spec.startingDeadline");
    if (!slot || !allowed) return false;
    int64_t deadline = slot + slot_jitter(schedule) + allowed;
    if (view->now <= deadline)
        wake_by(decision, deadline + 1);
    else
        set_phase(decision, PHASE_SKIPPED,
                  NOTE("DeadlineMissed",
                       "the slot of %s was skipped: it could not start within the startingDeadline of %s",
                       time_label(slot).text, json_text(schedule, "spec.startingDeadline")));
    return view->now > deadline;
}

// Says whether the Job can be built. GitOps applies files in any order, so a missing schedule gets time to appear.
static bool await_schedule(const WorkloadView *view, WorkloadDecision *decision) {
    if (view->family->schedule && !view->invalid) return true;
    int64_t deadline = json_time(view->workload, "metadata.creationTimestamp") + view->start_timeout;
    if (view->invalid)
        set_phase(decision, PHASE_FAILED, error_context(error_copy(view->invalid), "the schedule is invalid"));
    else
        set_phase(decision, view->now < deadline ? PHASE_PENDING : PHASE_FAILED,
                  FAIL(ERROR_MISSING, "ScheduleNotFound",
                       "Apply the schedule in this namespace, or correct spec.scheduleName.",
                       "BackupSchedule \"%s\" not found", json_text(view->workload, "spec.scheduleName")));
    wake_by(decision, deadline);
    return false;
}

static bool await_turn(const WorkloadView *view, WorkloadDecision *decision) {
    if (missed_its_slot(view, decision)) return false;
    const Json *ahead = what_is_ahead(view, decision);
    if (ahead && json_get(view->workload, "spec.slots") && json_is(view->family->schedule, "spec.overlap", "Skip"))
        set_phase(decision, PHASE_SKIPPED,
                  NOTE("Overlap", "the slot of %s was skipped: %s %s had not ended",
                       json_text(view->workload, "spec.slots.last"), json_text(ahead, "kind"), object_name(ahead)));
    else if (ahead)
        set_phase(decision, PHASE_PENDING,
                  NOTE("WaitingForTurn", "waiting for %s %s", json_text(ahead, "kind"), object_name(ahead)));
    else if (view->refused)
        set_phase(decision, PHASE_PENDING, NOTE("Queued", "waiting under the controller's limit on runs at once"));
    else if (!view->admitted)
        decision->step = STEP_ASK_ADMISSION;
    else
        json_set_time(decision->status, "admissionTime", view->now);
    return json_get(decision->status, "admissionTime");
}

static int64_t start_deadline(const WorkloadView *view, const Json *status) {
    return json_time(status, "admissionTime") + view->start_timeout;
}

static void obtain_job(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *job = workload_job(view->family, view->workload);
    if (job) {
        json_set(decision->status, "job",
                 json_build("{'name':%s,'uid':%s,'pod':%s}", object_name(job), object_uid(job),
                            json_string(pod_of_job(view->family, object_uid(job)), "metadata.name")));
        auto_free char *image = tools_image_for(view->family, view->workload, view->tools_images);
        json_set_string(decision->status, "toolsImage", image);
        set_phase(decision, PHASE_PENDING, NOTE("Starting", "waiting for the pod to start"));
        wake_by(decision, view->now + USUAL_START);
    } else if (!view->job_error) {
        decision->step = STEP_CREATE_JOB;
    } else {
        bool hopeless = error_is(view->job_error, "Invalid") || view->now >= start_deadline(view, decision->status);
        set_phase(decision, hopeless ? PHASE_FAILED : PHASE_PENDING,
                  FAIL(ERROR_PERMANENT, text_contains(view->job_error->message, "quota") ? "OverQuota" : "JobRefused",
                       "Check spec.pod, and the namespace's quotas and policies.", "%s", view->job_error->message));
        wake_by(decision, view->now + CREATE_RETRY);
    }
}

static void await_start(const WorkloadView *view, const Json *job, const Json *pod, WorkloadDecision *decision) {
    int64_t deadline = start_deadline(view, decision->status),
            usual = json_time(decision->status, "admissionTime") + USUAL_START;
    // The last known cause stands until there is another: a new leader has seen no Event yet.
    Error *obstacle = pod_start_obstacle(pod, view->news);
    if (obstacle) set_phase(decision, PHASE_PENDING, obstacle);
    if (view->now >= usual) decision->follow = FOLLOW_EVENTS;
    wake_by(decision, view->now < usual ? usual : view->now < deadline ? deadline : pod_lost_time(pod));
    if (!job || json_get(job, "metadata.deletionTimestamp")) return;
    // The Job goes before the failure is recorded, so that no pod can start behind a Failed run.
    if (view->now >= deadline) decision->step = STEP_DELETE_JOB;
}

static void show_progress(const WorkloadView *view, const Json *pod, WorkloadDecision *decision) {
    Json *status = decision->status;
    set_phase(decision, PHASE_RUNNING, NOTE("Running", "pod %s is running", object_name(pod)));
    if (!json_get(status, "startTime"))
        json_set_time(status, "startTime",
                      smaller(view->now, json_time(pod_runner_state(pod, "running"), "startedAt")));
    const char *stage = json_string(view->news, "progress.stage");
    if (text_only(stage, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ") && strlen(stage) < 32) {
        json_set_string(status, "stage", stage);
        json_set_integer(status, "bytes",
                         smaller(larger(0, json_integer(view->news, "progress.bytes")), GIB * MIB / 2));
    }
    decision->follow = FOLLOW_LOG;
    wake_by(decision, view->now + PROGRESS_INTERVAL);
}

static void conclude(const WorkloadView *view, const Json *job, const Json *pod, WorkloadDecision *decision) {
    Json *status = decision->status;
    auto_json Json *result = result_of_runner(json_text(view->workload, "kind"), pod, view->log_result);
    if (!view->confirmed && (!result || json_is(result, "reason", "Interrupted"))) {
        decision->step = STEP_CONFIRM;
    } else if (json_flag(view->workload, "spec.dryRun") && outbox_has_pending(status)) {
        return; // the notifiers' checks belong to the result
    } else if (tools_call_for_second_job(view->family, view->workload, view->tools_images, result)) {
        JSON_COPY(status, result, "toolsWanted");
        JSON_COPY(status, NULL, "job", "startTime", "stage", "bytes");
        json_set_time(status, "admissionTime", view->now); // the new image has the whole start timeout to be pulled
        set_phase(decision, PHASE_PENDING,
                  NOTE("ChangingImage", "%s; starting again in another image", json_text(result, "message")));
        wake_by(decision, view->now);
    } else if (!result && !json_get(status, "startTime") &&
               !json_time(pod_runner_state(pod, "terminated"), "startedAt") &&
               view->now >= start_deadline(view, status)) {
        auto_free char *message =
            text_format("the pod did not start within %s: %s", duration_label((double)view->start_timeout).text,
                        json_is(status, "reason", "Starting") ? "no cause is known" : json_text(status, "message"));
        json_set_string(status, "phase", PHASE_FAILED);
        json_set_string(status, "message", message);
        if (json_is(status, "reason", "Starting")) json_set_string(status, "reason", "StartTimeout");
    } else {
        result_record(status, result, job, pod, view->now);
    }
}

static void accompany_job(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *job = workload_job(view->family, view->workload), *pod = workload_pod(view->family, view->workload);
    if (pod) json_set_string(json_get(decision->status, "job"), "pod", object_name(pod));
    bool over = pod ? pod_is_over(pod, view->now) : !job || job_has_ended(job) || json_get(decision->status, "job.pod");
    if (over)
        conclude(view, job, pod, decision);
    else if (pod_runner_state(pod, "running"))
        show_progress(view, pod, decision);
    else
        await_start(view, job, pod, decision);
}

// A Job that has ended stays, for its log. One that has not, as with a sidecar that never exits, must go.
static void tidy_up(const WorkloadView *view, WorkloadDecision *decision) {
    JSON_EACH(job, view->family->jobs) {
        if (!is_owned_by(job, object_uid(view->workload)) || job_has_ended(job) ||
            json_get(job, "metadata.deletionTimestamp"))
            continue;
        int64_t deadline = 0;
        JSON_EACH(pod, view->family->pods) {
            if (!is_owned_by(pod, object_uid(job))) continue;
            if (json_is(pod, "status.phase", "Succeeded") || json_is(pod, "status.phase", "Failed"))
                deadline = NEVER;
            else if (pod_runner_state(pod, "terminated"))
                deadline = json_time(decision->status, "completionTime") + SIDECAR_GRACE;
        }
        wake_by(decision, view->now < deadline ? deadline : view->now + 1);
        if (view->now < deadline) continue;
        decision->step = STEP_DELETE_JOB;
        decision->job = job;
    }
}

static void summarise(const WorkloadView *view, Json *status) {
    Conditions conditions = {status, json_integer(view->workload, "metadata.generation"), view->now};
    bool finished = phase_is_final(json_string(status, "phase"));
    bool good = json_is(status, "phase", PHASE_SUCCEEDED) || json_is(status, "phase", PHASE_SKIPPED);
    auto_free char *message = message_with_hint(status);
    const char *reason = json_text(status, "reason");
    json_set_integer(status, "observedGeneration", conditions.generation);
    if (finished && !json_get(status, "completionTime")) json_set_time(status, "completionTime", view->now);
    condition_set(&conditions, "Ready",
                  finished ? condition_state(json_is(status, "phase", PHASE_SUCCEEDED)) : "Unknown", reason, "%s",
                  message);
    json_set(status, "conditions", json_build("[%j]", json_copy(condition_find(status, "Ready"))));
    if (good) return;
    // The names that kstatus, and so Flux and Helm, wait on.
    const Json *previous = condition_find(json_get(view->workload, "status"), finished ? "Stalled" : "Reconciling");
    if (previous) json_append(json_get(status, "conditions"), json_copy(previous));
    condition_set(&conditions, finished ? "Stalled" : "Reconciling", "True", reason, "%s",
                  json_text(status, "message"));
}

WorkloadDecision workload_decide(const WorkloadView *view) {
    const Json *current = json_get(view->workload, "status");
    WorkloadDecision decision = {.status = current ? json_copy(current) : json_object(), .wake = NEVER};
    if (workload_is_finished(view->workload)) {
        tidy_up(view, &decision);
        return decision;
    }
    if (json_get(view->workload, "metadata.deletionTimestamp")) return decision;
    if (json_get(current, "job.uid"))
        accompany_job(view, &decision);
    else if (await_schedule(view, &decision) && (json_get(current, "admissionTime") || await_turn(view, &decision)))
        obtain_job(view, &decision);
    outbox_update(view->workload, view->family->schedule, view->now, decision.status);
    summarise(view, decision.status);
    if (phase_is_final(json_string(decision.status, "phase")))
        decision.wake = view->now; // to tidy up, and let the next one in
    return decision;
}
