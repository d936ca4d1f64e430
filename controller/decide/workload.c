#include "controller/decide/workload.h"

#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/conditions.h"
#include "controller/decide/copies.h"
#include "controller/decide/outbox.h"
#include "controller/decide/pod.h"
#include "controller/decide/rerun.h"
#include "controller/decide/result.h"
#include "controller/decide/slots.h"
#include "controller/decide/tidy.h"
#include "controller/decide/tools.h"
#include "controller/names.h"

enum {
    PROGRESS_INTERVAL = 3,
    USUAL_START = 5, // a pod that takes longer has its Events watched
    CREATE_RETRY = 10,
};

// Takes `cause`.
static void set_phase(WorkloadDecision *decision, const char *phase, Error *cause) {
    json_set_string(decision->status, "phase", phase);
    json_set_error(decision->status, cause);
    error_free(cause);
}

#define AWAITING_POD "waiting for the pod to start"
#define NOTE(reason, ...) error_new(ERROR_TRANSIENT, reason, __VA_ARGS__)

static void wake_by(WorkloadDecision *decision, int64_t time) {
    decision->wake = smaller(decision->wake, time);
}

// A plan waits only for other restores, which may be changing what it looks at.
static const Json *restore_ahead_of_plan(const WorkloadView *view) {
    const Json *ahead = NULL;
    bool older = true;
    JSON_EACH(restore, view->family->restores) {
        older &= restore != view->workload;
        if (workload_is_active(restore)) return restore;
        if (!ahead && older && !workload_is_finished(restore) && !json_get(restore, "metadata.deletionTimestamp"))
            ahead = restore;
    }
    return ahead;
}

// The pod of a deleted run may still be at work.
static const Json *what_is_ahead(const WorkloadView *view, WorkloadDecision *decision) {
    if (workload_only_plans(view->workload)) return restore_ahead_of_plan(view);
    const Json *first = workload_first_in_line(view->family);
    if (first != view->workload) return first;
    JSON_EACH(pod, view->family->pods) {
        if (!pod_runner_state(pod, "running") || pod_is_over(pod, view->now) ||
            workload_only_plans(workload_of_pod(view->family, pod)))
            continue;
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
    else if (!view->admitted && !workload_only_plans(view->workload))
        decision->step = STEP_ASK_ADMISSION;
    else
        json_set_time(decision->status, "admissionTime", view->now);
    return json_get(decision->status, "admissionTime");
}

// Time in a queue such as Kueue's does not count against the start timeout, but against that of the whole run.
static int64_t start_deadline(const WorkloadView *view, const Json *status) {
    const Json *job = workload_job(view->family, view->workload),
               *limits = workload_is_restore(view->workload) ? view->workload : view->family->schedule;
    int64_t since = larger(json_time(status, "admissionTime"), rerun_time(status));
    if (job_is_suspended(job)) return since + larger(view->start_timeout, json_duration(limits, "spec.timeout"));
    return larger(since, job_resume_time(job)) + view->start_timeout;
}

static Error *why_no_job(const Error *error) {
    if (error_is(error, "ClaimInUse")) return error_copy(error);
    return FAIL(ERROR_PERMANENT, text_contains(error->message, "quota") ? "OverQuota" : "JobRefused",
                "Check spec.pod, and the namespace's quotas and policies.", "%s", error->message);
}

static void obtain_job(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *job = workload_job(view->family, view->workload);
    if (job) {
        json_set(decision->status, "job",
                 json_build("{'name':%s,'uid':%s,'pod':%s}", object_name(job), object_uid(job),
                            json_string(workload_pod_of_job(view->family, object_uid(job)), "metadata.name")));
        auto_free char *image = tools_image_for(view->family, view->workload, view->tools_images);
        json_set_string(decision->status, "toolsImage", image);
        set_phase(decision, PHASE_PENDING, NOTE("Starting", AWAITING_POD));
        wake_by(decision, view->now + USUAL_START);
    } else if (view->now < rerun_time(decision->status)) {
        wake_by(decision, rerun_time(decision->status));
    } else if (!view->job_error) {
        decision->step = STEP_CREATE_JOB;
    } else {
        bool hopeless = error_is(view->job_error, "Invalid") || view->now >= start_deadline(view, decision->status);
        set_phase(decision, hopeless ? PHASE_FAILED : PHASE_PENDING, why_no_job(view->job_error));
        wake_by(decision, view->now + CREATE_RETRY);
    }
}

// What it waits for, where that is no fault. NULL if the status says it already.
static Error *harmless_wait(const Json *job, const Json *pod, const Json *status) {
    if (job_is_suspended(job)) return NOTE("JobSuspended", "Job %s is suspended, as by a queue", object_name(job));
    if (pod_running_init_container(pod))
        return NOTE("Starting", "waiting for the init container %s", pod_running_init_container(pod));
    bool outdated = job &&
                    (json_is(status, "reason", "JobSuspended") || json_is(status, "reason", "SchedulingGated")) &&
                    !json_get(job, "metadata.deletionTimestamp");
    return outdated ? NOTE("Starting", AWAITING_POD) : NULL;
}

static void await_start(const WorkloadView *view, const Json *job, const Json *pod, WorkloadDecision *decision) {
    int64_t deadline = start_deadline(view, decision->status),
            usual = json_time(decision->status, "admissionTime") + USUAL_START;
    // The last known cause stands until there is another: a new leader has seen no Event yet.
    Error *obstacle = pod_start_obstacle(pod, view->news);
    if (!obstacle) obstacle = harmless_wait(job, pod, decision->status);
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
    if (text_only(stage, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-") && strlen(stage) < 32) {
        json_set_string(status, "stage", stage);
        json_set_integer(status, "bytes",
                         smaller(larger(0, json_integer(view->news, "progress.bytes")), GIB * MIB / 2));
    }
    // Noted at once, so that a restore whose pod is lost can still be undone.
    const char *safety_backup = json_string(view->news, "progress.safetyBackupId");
    if (safety_backup && workload_is_restore(view->workload) && strlen(safety_backup) < 512)
        json_set_string(status, "safetyBackupId", safety_backup);
    decision->follow = FOLLOW_LOG;
    wake_by(decision, view->now + PROGRESS_INTERVAL);
}

// Takes `cause`.
static void start_again(const WorkloadView *view, WorkloadDecision *decision, Error *cause) {
    JSON_COPY(decision->status, NULL, "job", "startTime", "stage", "bytes");
    set_phase(decision, PHASE_PENDING, cause);
    wake_by(decision, view->now);
}

static bool timed_out_unstarted(const WorkloadView *view, const Json *pod, const Json *status) {
    return !json_get(status, "startTime") && !json_time(pod_runner_state(pod, "terminated"), "startedAt") &&
           view->now >= start_deadline(view, status);
}

static void record_start_timeout(const WorkloadView *view, Json *status) {
    int64_t waited = json_is(status, "reason", "JobSuspended") ? view->now - json_time(status, "admissionTime")
                                                               : view->start_timeout;
    auto_free char *message =
        text_format("the pod did not start within %s: %s", duration_label((double)waited).text,
                    json_is(status, "message", AWAITING_POD) ? "no cause is known" : json_text(status, "message"));
    json_set_string(status, "phase", PHASE_FAILED);
    json_set_string(status, "message", message);
    if (json_is(status, "reason", "Starting")) json_set_string(status, "reason", "StartTimeout");
}

static void conclude(const WorkloadView *view, const Json *job, const Json *pod, WorkloadDecision *decision) {
    Json *status = decision->status;
    auto_json Json *result = result_of_runner(json_text(view->workload, "kind"), pod, view->log_result);
    Error *disruption = NULL;
    if (!view->confirmed &&
        (!result || json_is(result, "reason", "Interrupted") || workload_is_restore(view->workload))) {
        decision->step = STEP_CONFIRM;
    } else if (json_flag(view->workload, "spec.dryRun") && outbox_has_pending(status)) {
        return; // the notifiers' checks belong to the result
    } else if (tools_call_for_second_job(view->family, view->workload, view->tools_images, result)) {
        JSON_COPY(status, result, "toolsWanted");
        json_set_time(status, "admissionTime", view->now); // the new image has the whole start timeout to be pulled
        start_again(view, decision,
                    NOTE("ChangingImage", "%s; starting again in another image", json_text(result, "message")));
    } else if ((disruption = rerun_record(view, result, job, pod, status))) {
        start_again(view, decision, disruption);
        // A queue would resume it, and its next pod would hold a place there behind our gate.
        decision->step = job_is_suspended(job) || job_resume_time(job) ? STEP_DELETE_JOB : STEP_NONE;
        decision->job = job;
    } else if (!result && timed_out_unstarted(view, pod, status)) {
        record_start_timeout(view, status);
    } else {
        result_record(view->workload, status, result, job, pod, view->now);
        if (result && !view->log_result && workload_only_plans(view->workload))
            json_append_string(json_ensure_array(status, "warnings"),
                               "the pod's log could not be read, so the plan may lack some parts");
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
        tidy_decide(view, &decision);
        return decision;
    }
    if (json_get(view->workload, "metadata.deletionTimestamp")) return decision;
    if (json_get(current, "job.uid"))
        accompany_job(view, &decision);
    else if (copy_is_evident(view->workload)) // a backup that is not made twice is no cause for an alarm
        set_phase(&decision, workload_is_restore(view->workload) ? PHASE_FAILED : PHASE_SKIPPED,
                  copy_refusal(view->workload));
    else if (await_schedule(view, &decision) && (json_get(current, "admissionTime") || await_turn(view, &decision)))
        obtain_job(view, &decision);
    outbox_update(view->workload, view->family->schedule, view->now, decision.status);
    summarise(view, decision.status);
    if (phase_is_final(json_string(decision.status, "phase")))
        decision.wake = view->now; // to tidy up, and let the next one in
    return decision;
}
