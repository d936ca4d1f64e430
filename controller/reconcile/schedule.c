#include "controller/reconcile/pass.h"

#include "common/notify/bulletins.h"
#include "common/spec/schedule.h"
#include "controller/cache/cache.h"
#include "controller/decide/conditions.h"
#include "controller/decide/health.h"
#include "controller/decide/history.h"
#include "controller/decide/slots.h"
#include "controller/decide/workload.h"
#include "controller/reconcile/deliveries.h"

static Error *create_due_run(Pass *pass, const Cron *cron, Json *status) {
    auto_json Json *run = slots_decide(&pass->family, cron, pass->now, status);
    // Several slots at once mean that time has passed, in which an earlier create may have worked without our knowing.
    if (json_integer(run, "spec.slots.count") > 1) {
        TRY(pass_refresh(pass, &RUNS));
        cJSON_Delete(run);
        run = slots_decide(&pass->family, cron, pass->now, status);
    }
    if (!run) return NULL;
    TRY(pass_create(pass, &RUNS, run));
    cJSON_Delete(slots_decide(&pass->family, cron, pass->now, status)); // only to record it
    pass_wake_by(pass, pass->now);
    return NULL;
}

Error *reconcile_due_run_only(Pass *pass, const Json **run) {
    Cron cron;
    auto_error Error *invalid = health_check_spec(pass->family.schedule, pass->options->job_defaults, &cron);
    auto_json Json *status = json_object();
    json_merge(status, json_get(pass->family.schedule, "status"));
    if (!invalid) TRY(create_due_run(pass, &cron, status));
    *run = workload_first_in_line(&pass->family);
    return NULL;
}

static void announce(Pass *pass, const Json *before, const Json *after) {
    static const char *const ALARMS[] = {"Stalled", "Overdue"};
    const Json *schedule = pass->family.schedule;
    for (size_t i = 0; i < LENGTH(ALARMS); i++) {
        const Json *condition = condition_find(after, ALARMS[i]);
        if (condition_holds(after, ALARMS[i]) &&
            !json_is(condition_find(before, ALARMS[i]), "message", json_text(condition, "message")))
            pass_emit(pass, schedule, true, i ? "Overdue" : json_text(condition, "reason"), "%s",
                      json_text(condition, "message"));
    }
    const Json *last = json_get(after, "lastRun");
    if (!last || json_is(before, "lastRun.run", json_text(last, "run"))) return;
    auto_free char *message = message_with_hint(last);
    pass_emit(pass, schedule, !json_is(last, "phase", PHASE_SUCCEEDED), json_text(last, "reason"), "run %s: %s",
              json_text(last, "run"), message);
}

static void collect_neighbour(void *neighbours, const Json *schedule) {
    if (!json_get(schedule, "spec.notifications")) return;
    Json *brief = json_append(neighbours, json_object());
    JSON_COPY(json_ensure_object(brief, "metadata"), json_get(schedule, "metadata"), "name", "creationTimestamp");
    JSON_COPY(json_ensure_object(brief, "spec"), json_get(schedule, "spec"), "notifications", "timeZone", "foreign");
    JSON_COPY(json_ensure_object(brief, "status"), json_get(schedule, "status"), "health", "lastSuccess", "lastRun");
}

static void post_summaries(Pass *pass, Json *status) {
    if (bulletin_next_summary(pass->family.schedule, status) <= pass->now) {
        auto_json Json *neighbours = json_array();
        cache_each_schedule(pass->namespace, &pass->options->selector, collect_neighbour, neighbours);
        bulletin_post_summaries(status, pass->family.schedule, neighbours, pass->now);
    }
    pass_wake_by(pass, bulletin_next_summary(pass->family.schedule, status));
}

Error *reconcile_schedule(Pass *pass) {
    const Json *schedule = pass->family.schedule;
    Cron cron;
    auto_error Error *invalid = health_check_spec(schedule, pass->options->job_defaults, &cron);
    auto_json Json *before = json_copy(json_get(schedule, "status"));
    auto_json Json *status = before ? json_copy(before) : json_object();
    // The status is written even if no run can be created, so that the schedule at least turns Overdue.
    auto_error Error *unborn = invalid ? NULL : create_due_run(pass, &cron, status);
    auto_strings Strings collected = deliveries_collect(pass, schedule, status);
    pass_wake_by(pass, health_decide(&pass->family, &cron, invalid, pass->now, status));
    post_summaries(pass, status);
    TRY(pass_write_status(pass, &SCHEDULES, schedule, status));
    deliveries_continue(pass, schedule, &collected);
    announce(pass, before, status);
    auto_json Json *surplus = history_surplus(&pass->family);
    JSON_EACH(run, surplus) {
        TRY(pass_delete(pass, &RUNS, run));
    }
    return TAKE(unborn);
}
