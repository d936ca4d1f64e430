#include "controller/decide/workload.h"

#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "controller/background/follower.h"
#include "controller/cache/claims.h"
#include "controller/decide/conditions.h"
#include "controller/decide/copies.h"
#include "controller/decide/health.h"
#include "controller/decide/job.h"
#include "controller/decide/pod.h"
#include "controller/names.h"
#include "controller/reconcile/admission.h"
#include "controller/reconcile/deliveries.h"
#include "controller/reconcile/logs.h"
#include "controller/reconcile/placement.h"

typedef struct {
    WorkloadView view;
    Json *settings, *news, *log_result, *deleted_claims;
    Error *invalid, *job_error;
} Inquiry;

static void inquiry_free(Inquiry *inquiry) {
    cJSON_Delete(inquiry->settings);
    cJSON_Delete(inquiry->news);
    cJSON_Delete(inquiry->log_result);
    cJSON_Delete(inquiry->deleted_claims);
    error_free(inquiry->invalid);
    error_free(inquiry->job_error);
}

static Error *confirm(Pass *pass, Inquiry *inquiry) {
    TRY(pass_refresh(pass, &JOBS));
    TRY(pass_refresh(pass, &PODS));
    inquiry->view.confirmed = true;
    const Json *pod = workload_pod(&pass->family, inquiry->view.workload);
    if (!pod_runner_state(pod, "terminated") || json_flag(pod, "deleted")) return NULL;
    inquiry->view.log_result = inquiry->log_result = logs_read_result(pass, pod);
    return NULL;
}

static Error *create_job(Pass *pass, Inquiry *inquiry) {
    auto_json Json *job =
        job_build(&pass->family, inquiry->view.workload, inquiry->settings, pass->options->tools_images);
    Error *unplaced = place_job(pass, job);
    if (unplaced && !error_is(unplaced, "ClaimInUse")) return unplaced;
    inquiry->view.job_error = inquiry->job_error = unplaced ? unplaced : pass_create(pass, &JOBS, job);
    // With no answer there is nothing to record, and nobody to record it with.
    return error_is(inquiry->job_error, "Unreachable") || error_is(inquiry->job_error, "ConnectionLost") ||
                   error_is(inquiry->job_error, "Interrupted")
               ? error_copy(inquiry->job_error)
               : NULL;
}

static void ask_admission(Pass *pass, WorkloadView *view) {
    // Someone is waiting for a restore, so it never queues behind other schedules' backups.
    if (json_is(view->workload, "kind", RESTORES.kind)) admission_occupy(pass->family.key);
    view->admitted = admission_request(pass->family.key);
    view->refused = !view->admitted;
    pass->wants_place = true;
}

// Each of the three steps changes the view so that it is not asked for again.
static Error *decide(Pass *pass, Inquiry *inquiry, WorkloadDecision *decision) {
    for (;;) {
        *decision = workload_decide(&inquiry->view);
        if (decision->step != STEP_ASK_ADMISSION && decision->step != STEP_CREATE_JOB && decision->step != STEP_CONFIRM)
            return NULL;
        cJSON_Delete(TAKE(decision->status));
        if (decision->step == STEP_ASK_ADMISSION)
            ask_admission(pass, &inquiry->view);
        else
            TRY(decision->step == STEP_CREATE_JOB ? create_job(pass, inquiry) : confirm(pass, inquiry));
    }
}

static char *stream_path(const Pass *pass, const Json *workload, WorkloadFollow follow) {
    const Json *pod = workload_pod(&pass->family, workload);
    if (follow == FOLLOW_LOG)
        return kube_path(&PODS, pass->namespace, object_name(pod),
                         "/log?container=" RUNNER_CONTAINER "&follow=true&tailLines=10");
    auto_free char *query = text_format("?watch=true&fieldSelector=type%%3DWarning,involvedObject.uid%%3D%s",
                                        pod ? object_uid(pod) : json_text(workload, "status.job.uid"));
    return kube_path(&EVENTS, pass->namespace, NULL, query);
}

static Json *latest_news(const Pass *pass, const Json *workload) {
    bool running = pod_runner_state(workload_pod(&pass->family, workload), "running");
    auto_free char *path = stream_path(pass, workload, running ? FOLLOW_LOG : FOLLOW_EVENTS);
    return follower_news(pass->family.key, path);
}

static void announce(Pass *pass, const Json *workload, const Json *before) {
    const Json *status = json_get(workload, "status");
    JSON_EACH(warning, json_get(status, "warnings")) {
        if (!json_find(json_get(before, "warnings"), "", json_text(warning, "")))
            pass_emit(pass, workload, true, "Warning", "%s", json_text(warning, ""));
    }
    bool changed = !json_is(before, "phase", json_text(status, "phase")) ||
                   !json_is(before, "reason", json_text(status, "reason"));
    if (!changed || !json_get(status, "phase") || json_is(status, "reason", "Starting")) return;
    // While it is pending, only a problem comes with a hint.
    bool trouble =
        workload_is_finished(workload) ? !json_is(status, "phase", PHASE_SUCCEEDED) : json_get(status, "hint") != NULL;
    auto_free char *message = message_with_hint(status);
    pass_emit(pass, workload, trouble, json_text(status, "reason"), "%s", message);
}

static Inquiry inquiry_open(const Pass *pass, const Json *workload) {
    const Json *schedule = pass->family.schedule;
    Inquiry inquiry = {.view = {.family = &pass->family,
                                .workload = workload,
                                .now = pass->now,
                                .tools_images = pass->options->tools_images}};
    if (!workload_is_finished(workload)) {
        inquiry.settings = job_pod_settings(pass->options->job_defaults, schedule);
        inquiry.view.start_timeout = json_duration(inquiry.settings, "startTimeout");
        inquiry.view.invalid = inquiry.invalid =
            schedule ? health_check_spec(schedule, pass->options->job_defaults, &(Cron){0}) : NULL;
        inquiry.view.news = inquiry.news = latest_news(pass, workload);
    } else {
        inquiry.view.deleted_claims = inquiry.deleted_claims = claims_being_deleted(pass->namespace);
    }
    return inquiry;
}

Error *reconcile_job_only(Pass *pass, const Json *workload) {
    CLEANUP(inquiry_free) Inquiry inquiry = inquiry_open(pass, workload);
    WorkloadDecision decision = {0};
    TRY(decide(pass, &inquiry, &decision));
    cJSON_Delete(decision.status);
    return NULL;
}

static Error *mark_as_started(Pass *pass, const Resource *resource, const Json *workload) {
    static atomic_bool warned;
    if (!copy_needs_mark(workload)) return NULL;
    auto_json Json *patch =
        json_build("{'metadata':{'annotations':{'" STARTED_ANNOTATION "':%s}}}", object_uid(workload));
    auto_error Error *error = pass_patch(pass, resource, workload, NULL, patch);
    // A role that is not the chart's may lack the right, and backups must go on all the same.
    if (!error_is(error, "Forbidden")) return TAKE(error);
    if (!atomic_exchange(&warned, true))
        log_warning("runs and restores cannot be marked, so a copy of one would be carried out again: %s",
                    error->message);
    return NULL;
}

static Error *delete_job(Pass *pass, const Resource *resource, const Json *workload, const WorkloadDecision *decision) {
    const Json *job = decision->job ? decision->job : workload_job(&pass->family, workload);
    if (decision->keep_log_by) {
        auto_error Error *error = error_context(
            logs_keep(pass, resource, workload, workload_pod(&pass->family, workload)), "cannot keep the log");
        bool may_pass = error && (error->class == ERROR_TRANSIENT || error_is(error, "Conflict"));
        if (may_pass && pass->now < decision->keep_log_by) return TAKE(error);
        log_failure(LEVEL_WARNING, error);
    }
    return job ? pass_delete(pass, &JOBS, job) : NULL;
}

Error *reconcile_workload(Pass *pass, const Resource *resource, const Json *workload) {
    TRY(mark_as_started(pass, resource, workload));
    CLEANUP(inquiry_free) Inquiry inquiry = inquiry_open(pass, workload);
    WorkloadDecision decision = {0};
    TRY(decide(pass, &inquiry, &decision));
    auto_json Json *status = decision.status;
    auto_json Json *before = json_copy(json_get(workload, "status"));
    auto_strings Strings collected = deliveries_collect(pass, workload, status);
    TRY(pass_write_status(pass, resource, workload, status));
    deliveries_continue(pass, workload, &collected);

    auto_error Error *error = decision.step == STEP_DELETE_JOB ? delete_job(pass, resource, workload, &decision) : NULL;
    const Json *recorded_pod = json_find(pass->family.pods, "metadata.name", json_string(workload, "status.job.pod"));
    if (!error && decision.step != STEP_DELETE_JOB && !workload_is_finished(workload))
        error = pass_release_pod(pass, recorded_pod);
    // A family has one follower, and a dry run beside a backup goes without.
    if (decision.follow != FOLLOW_NOTHING && !(pass->following && workload_only_plans(workload))) {
        auto_free char *path = stream_path(pass, workload, decision.follow);
        follower_ensure(pass->family.key, path);
        pass->following = true;
    }
    pass_wake_by(pass, decision.wake);
    announce(pass, workload, before);
    return TAKE(error);
}
