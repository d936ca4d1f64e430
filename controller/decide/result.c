#include "controller/decide/result.h"

#include "common/spec/schedule.h"
#include "common/spec/schema.h"
#include "common/time/clock.h"
#include "controller/decide/abridge.h"
#include "controller/decide/outbox.h"
#include "controller/decide/pod.h"
#include "controller/decide/undo.h"
#include "controller/decide/workload.h"

#define LOG_RESULT_LIMIT (64 * KIB)

static Json *acceptable(const char *kind, const Json *candidate) {
    static const char *const OURS[] = {"observedGeneration", "conditions",    "job",
                                       "admissionTime",      "notifications", "toolsImage",
                                       "disruptions",        "undo",          "log"};
    if (!phase_is_final(json_string(candidate, "phase"))) return NULL;
    auto_json Json *result = abridge_result(candidate, LOG_RESULT_LIMIT);
    for (size_t i = 0; i < LENGTH(OURS); i++) json_set(result, OURS[i], NULL);
    auto_error Error *error = schema_apply(schema_of(kind, "status"), result, "result");
    auto_free char *text = json_print(result);
    return error || strlen(text) > LOG_RESULT_LIMIT ? NULL : TAKE(result);
}

Json *result_of_runner(const char *kind, const Json *pod, const Json *log_result) {
    auto_json Json *message = json_parse(json_string(pod_runner_state(pod, "terminated"), "message"));
    bool log_first = text_equal(kind, RESTORES.kind); // the message has no room for a plan
    Json *result = acceptable(kind, log_first ? log_result : message);
    return result ? result : acceptable(kind, log_first ? message : log_result);
}

static Error *unexplained_end(const Json *terminated) {
    return FAIL(ERROR_PERMANENT, json_is(terminated, "reason", "StartError") ? "ContainerCannotStart" : "RunnerCrashed",
                "Read the pod's log, and check that the image holds the runner.",
                "the runner ended with exit code %lld and no result%s%.300s",
                (long long)json_integer(terminated, "exitCode"), json_get(terminated, "message") ? ": " : "",
                json_text(terminated, "message"));
}

static void add_notifier_checks(Json *status) {
    JSON_EACH(entry, json_get(status, "notifications")) {
        if (!json_is(entry, "event", EVENT_CHECK)) continue;
        bool passed = json_is(entry, "state", "Sent");
        auto_free char *name = text_format("notifier %s", json_text(entry, "channel"));
        json_append(json_ensure_array(status, "checks"),
                    json_build("{'name':%s,'passed':%j,'message':%s}", name, cJSON_CreateBool(passed),
                               passed ? "reachable" : json_text(entry, "message")));
        if (passed || !json_is(status, "phase", PHASE_SUCCEEDED)) continue;
        json_set_string(status, "phase", PHASE_FAILED);
        json_set_string(status, "reason", "NotifierUnreachable");
        json_set_string(status, "message", json_text(entry, "message"));
    }
}

static void adopt(Json *status, const Json *result) {
    auto_json Json *own_warnings = json_copy(json_get(status, "warnings"));
    JSON_COPY(status, result, "reason", "message", "hint", "stage", "bytes", "warnings");
    json_merge(status, result);
    JSON_EACH(warning, own_warnings) {
        json_append(json_ensure_array(status, "warnings"), json_copy(warning));
    }
}

static const char *step_after_interruption(const Json *workload) {
    if (!workload_is_restore(workload)) return "The next run starts afresh and cleans up after this one.";
    return "A restore is never repeated by itself. Create another, which finishes or removes what this one left.";
}

void result_record(const Json *workload, Json *status, const Json *result, const Json *job, const Json *pod,
                   int64_t now) {
    const Json *terminated = pod_runner_state(pod, "terminated");
    if (result)
        adopt(status, result);
    else
        json_set_string(status, "phase", PHASE_FAILED);
    // The runner knows only that it was signalled, or that its tool died; Kubernetes knows why.
    auto_error Error *cause = pod_end_cause(job, pod, step_after_interruption(workload));
    bool explains = !result || json_is(result, "reason", "Interrupted") ||
                    (error_is(cause, "OOMKilled") && !json_is(result, "phase", PHASE_SUCCEEDED));
    if (!result && !cause) cause = unexplained_end(terminated);
    if (cause && explains) json_set_error(status, cause);
    add_notifier_checks(status);

    // A node's clock may be ahead, and a time in the future would outrank every later run.
    int64_t started =
        json_time(status, "startTime") ? json_time(status, "startTime") : json_time(terminated, "startedAt");
    int64_t ended = result ? json_time(result, "completionTime") : json_time(terminated, "finishedAt");
    ended = ended > 0 ? smaller(ended, now) : now;
    json_set_time(status, "startTime", started > 0 ? smaller(started, ended) : 0);
    json_set_time(status, "completionTime", ended);
    if (!result && started > 0 && terminated) json_set_integer(status, "durationSeconds", larger(0, ended - started));
    if (json_get(status, "durationSeconds"))
        json_set_string(status, "duration", duration_label(json_number(status, "durationSeconds")).text);
    auto_free char *token = pod_ended_runner(pod);
    json_set_string(json_get(status, "job"), "endedRunner", token);
    auto_free char *undo = undo_command(workload, status, result);
    json_set_string(status, "undo", undo);
}
