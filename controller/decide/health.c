#include "controller/decide/health.h"

#include "common/notify/bulletins.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/conditions.h"
#include "controller/decide/job.h"
#include "controller/decide/outbox.h"
#include "controller/decide/slots.h"
#include "controller/decide/tools.h"
#include "controller/decide/workload.h"

enum { OMISSIONS_LIMIT = 600 };

Error *health_check_spec(const Json *schedule, const Json *job_defaults, Cron *cron) {
    const Json *spec = json_get(schedule, "spec");
    TRY(schedule_check(spec, cron));
    JSON_EACH(destination, json_get(spec, "destinations")) {
        if (json_get(destination, "volume") && !json_get(destination, "volume.claimName"))
            return FAIL(ERROR_INVALID, "InvalidSpec",
                        "Name a PersistentVolumeClaim; without one the backup would vanish with its pod.",
                        "destination \"%s\": volume.claimName is required in a cluster",
                        json_text(destination, "name"));
    }
    if (job_uses_exec(spec) && !json_get(spec, "pod.serviceAccountName") &&
        !json_get(job_defaults, "serviceAccountName"))
        return FAIL(ERROR_INVALID, "InvalidSpec",
                    "Name a ServiceAccount that may use pods/exec, as docs/hooks.md shows.",
                    "spec.pod.serviceAccountName is required with exec");
    return NULL;
}

void health_remember_runs(const Family *family, Json *status) {
    json_set(status, "tools", tools_last_wanted(family));
    JSON_EACH(run, family->runs) {
        if (workload_is_finished(run) && !json_flag(run, "spec.dryRun"))
            schedule_remember(status, object_name(run), json_get(run, "status"));
    }
}

static void judge_spec(const Conditions *conditions, const Json *schedule, const Error *invalid) {
    if (invalid) {
        auto_json Json *record = json_object();
        json_set_error(record, invalid);
        auto_free char *message = message_with_hint(record);
        condition_set(conditions, "Ready", "False", invalid->reason, "%s", message);
        condition_set(conditions, "Stalled", "True", invalid->reason, "%s", message);
        return;
    }
    bool suspended = json_flag(schedule, "spec.suspend");
    condition_set(conditions, "Ready", "True", suspended ? "Suspended" : "Scheduled", "the spec is valid, and %s",
                  suspended ? "suspended" : "its slots are scheduled");
    condition_set(conditions, "Stalled", "False", "Valid", "the spec is valid");
}

static void judge_last_run(const Conditions *conditions) {
    const Json *last = json_get(conditions->status, "lastRun");
    auto_free char *message = message_with_hint(last);
    if (last)
        condition_set(conditions, "LastRunSucceeded", condition_state(json_is(last, "phase", PHASE_SUCCEEDED)),
                      json_text(last, "reason"), "%s", message);
    else
        condition_set(conditions, "LastRunSucceeded", "Unknown", "NoBackupYet", "no run has ended yet");
}

static void judge_verification(const Conditions *conditions) {
    const Json *last = json_get(conditions->status, "lastVerification"),
               *damaged = json_first(json_get(conditions->status, "lastRecheck.damaged"));
    const char *id = json_text(last, "backupId");
    auto_strings Strings parts = json_strings(json_get(last, "notCompared"));
    auto_free char *omitted = text_shorten(strings_join(&parts, "; "), OMISSIONS_LIMIT);
    if (!last)
        condition_set(conditions, "Verified", "Unknown", "NoBackupYet", "no backup has been checked yet");
    else if (!json_is(last, "result", "Passed") && !json_is(last, "result", "Inconclusive"))
        condition_set(conditions, "Verified", "False", "Failed", "%s", json_text(last, "message"));
    else if (damaged)
        condition_set(conditions, "Verified", "False", "Damaged", "the older backup %s is damaged",
                      json_text(damaged, ""));
    else if (json_is(last, "result", "Inconclusive"))
        condition_set(conditions, "Verified", "Unknown", "Inconclusive", "%s", json_text(last, "message"));
    else if (json_is(last, "level", "restore"))
        condition_set(conditions, "Verified", "True", "Restore",
                      "%s was restored into a scratch server in %s: %lld rows in %lld tables%s%s", id,
                      duration_label(json_number(last, "restoreSeconds")).text, (long long)json_integer(last, "rows"),
                      (long long)json_integer(last, "tables"), *omitted ? "; not compared: " : "", omitted);
    else if (json_is(last, "level", "readback"))
        condition_set(conditions, "Verified", "True", "Readback", "%s was read back to its end", id);
    else
        condition_set(conditions, "Verified", "True", "Checksum", "the stores confirmed every part of %s", id);
}

// A run that never got to pruning leaves the condition as it was.
static void judge_pruning(const Conditions *conditions) {
    const Json *destinations = json_get(conditions->status, "lastRun.destinations");
    const Json *failed = json_find(destinations, "prune", "Failed"), *held = json_find(destinations, "prune", "Held");
    const char *detail = "";
    JSON_EACH(warning, json_get(conditions->status, "lastRun.warnings")) {
        if (text_contains(json_string(warning, ""), "pruning ")) detail = json_text(warning, "");
    }
    if (failed || held)
        condition_set(conditions, "Pruned", "False", failed ? "PruneFailed" : "BackupShrank", "%s", detail);
    else if (json_find(destinations, "prune", "Done"))
        condition_set(conditions, "Pruned", "True", "RetentionApplied", "retention is applied");
}

static int64_t judge_overdue(const Conditions *conditions, const Json *schedule, const Cron *cron) {
    if (json_flag(schedule, "spec.suspend")) {
        condition_set(conditions, "Overdue", "False", "Suspended",
                      "no backup is expected while the schedule is suspended");
        return NEVER;
    }
    Expectation expected = bulletin_expect(json_get(schedule, "spec"), conditions->status, cron,
                                           json_time(schedule, "metadata.creationTimestamp"), slot_jitter(schedule));
    if (conditions->now < expected.overdue) {
        condition_set(conditions, "Overdue", "False", "OnTime", "no backup is overdue");
        return expected.overdue;
    }
    auto_free char *text = bulletin_overdue_text(expected.due);
    condition_set(conditions, "Overdue", "True", "NoRecentSuccess", "%s", text);
    bulletin_post_overdue(conditions->status, schedule, expected.due);
    return NEVER;
}

static const char *in_a_word(const Json *schedule, const Json *status) {
    if (condition_holds(status, "Stalled")) return "Invalid";
    if (json_get(status, "lastRun") && !condition_holds(status, "LastRunSucceeded")) return "Failing";
    if (condition_holds(status, "Overdue")) return "Overdue";
    if (json_flag(schedule, "spec.suspend")) return "Suspended";
    if (!json_get(status, "lastSuccess")) return "NoBackupYet";
    return json_get(status, "lastRun.warnings") || json_is(status, "lastVerification.result", "Inconclusive") ||
                   json_is(condition_find(status, "Notified"), "status", "False")
               ? "Warning"
               : "Healthy";
}

int64_t health_decide(const Family *family, const Cron *cron, const Error *invalid, int64_t now, Json *status) {
    const Json *schedule = family->schedule, *first = workload_first_in_line(family);
    Conditions conditions = {status, json_integer(schedule, "metadata.generation"), now};
    json_set_integer(status, "observedGeneration", conditions.generation);
    json_set_string(status, "active", workload_is_active(first) ? object_name(first) : NULL);
    health_remember_runs(family, status);
    judge_spec(&conditions, schedule, invalid);
    judge_last_run(&conditions);
    if (!json_get(schedule, "spec.foreign")) judge_verification(&conditions);
    outbox_judge_channels(&conditions, family);
    judge_pruning(&conditions);
    int64_t next = invalid || json_flag(schedule, "spec.suspend") ? 0 : slots_next_time(family, cron), wake = NEVER;
    json_set_time(status, "nextRunTime", next);
    if (invalid)
        condition_set(&conditions, "Overdue", "Unknown", invalid->reason, "no backup runs until the spec is corrected");
    else
        wake = judge_overdue(&conditions, schedule, cron);
    json_set_string(status, "health", in_a_word(schedule, status));
    // A slot that is past waits for a run, whose end will wake us.
    return next > now ? smaller(wake, next) : wake;
}
