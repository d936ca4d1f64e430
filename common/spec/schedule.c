#include "common/spec/schedule.h"

#include "common/notify/notice.h"
#include "common/spec/cel.h"
#include "common/spec/curve.h"
#include "common/spec/mysql_arguments.h"
#include "common/spec/postgres_arguments.h"
#include "common/spec/schema.h"
#include "common/spec/ssh_keys.h"
#include "common/time/zone.h"

const char *object_name(const Json *object) {
    return json_text(object, "metadata.name");
}

const char *object_namespace(const Json *object) {
    return json_text(object, "metadata.namespace");
}

bool phase_is_final(const char *phase) {
    return phase && *phase && !text_equal(phase, PHASE_PENDING) && !text_equal(phase, PHASE_RUNNING);
}

static Error *check_cron(const Json *spec, Cron *cron) {
    const char *zone = json_get(spec, "timeZone") ? json_text(spec, "timeZone") : "UTC";
    TRY(error_context(zone_check(zone), "spec.timeZone"));
    return error_context(cron_parse(json_text(spec, "schedule"), zone, cron), "spec.schedule");
}

static Error *check_curve(const Json *holder) {
    Curve curve;
    return json_get(holder, "retention.curve") ? curve_parse(json_text(holder, "retention.curve"), &curve) : NULL;
}

Error *schedule_check(const Json *spec, Cron *cron) {
    TRY(check_cron(spec, cron));
    TRY(postgres_arguments_check(json_get(spec, "source.postgres")));
    size_t index = 0;
    JSON_EACH(recipient, json_get(spec, "encryption.age.recipients")) {
        TRY(error_context(recipient_check(json_text(recipient, "")), "spec.encryption.age.recipients[%zu]", index));
        index++;
    }
    index = 0;
    JSON_EACH(destination, json_get(spec, "destinations")) {
        TRY(error_context(check_curve(destination), "spec.destinations[%zu].retention.curve", index));
        index++;
    }
    JSON_EACH(channel, json_get(spec, "notifications")) {
        if (json_get(channel, "summarySchedule"))
            TRY(error_context(cron_parse(json_text(channel, "summarySchedule"), cron->zone, &(Cron){0}),
                              "notification \"%s\": summarySchedule", json_text(channel, "name")));
    }
    TRY(mysql_arguments_check(json_get(spec, "source.mysql.extraArgs")));
    return error_context(check_curve(spec), "spec.retention.curve");
}

// Names become directories, so they are held to the API server's rules even with no cluster.
static Error *check_names(const Json *schedule) {
    const char *name = object_name(schedule), *namespace = object_namespace(schedule);
    if (strlen(name) > 253 ||
        !pattern_matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$", name))
        return FAIL(ERROR_INVALID, "InvalidSpec", "Use up to 253 lower-case letters, digits, '-' and '.'.",
                    "metadata.name: \"%s\" is not a valid name", name);
    if (strlen(namespace) > 63 || !pattern_matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?$", namespace))
        return FAIL(ERROR_INVALID, "InvalidSpec", "Use up to 63 lower-case letters, digits and '-'.",
                    "metadata.namespace: \"%s\" is not a valid namespace", namespace);
    return NULL;
}

Error *schedule_validate(Json *schedule) {
    if (!json_is(schedule, "apiVersion", API_VERSION))
        return FAIL(ERROR_INVALID, "InvalidSpec", "Write apiVersion: " API_VERSION ".",
                    "apiVersion: \"%s\" is not supported", json_text(schedule, "apiVersion"));
    JSON_EACH(member, schedule) {
        if (!pattern_matches("^(apiVersion|kind|metadata|spec|status)$", member->string))
            return FAIL(ERROR_INVALID, "InvalidSpec", "If it belongs under spec, indent it.", "%s: unknown field",
                        member->string);
    }
    TRY(check_names(schedule));
    Json *spec = json_get(schedule, "spec");
    if (!spec) return FAIL(ERROR_INVALID, "InvalidSpec", "See the example in the README.", "spec: is required");
    Cron cron;
    // The parser says more about a bad line than the CRD's pattern can.
    if (json_string(spec, "schedule")) TRY(check_cron(spec, &cron));
    TRY(schema_apply(schema_of("BackupSchedule", "spec"), spec, "spec"));
    return schedule_check(spec, &cron);
}

// Starts a fresh record under `key`, unless the one there is of a later run.
static Json *newer_record(Json *memory, const char *key, const char *run_name, const Json *status) {
    int64_t time = json_time(status, "completionTime");
    if (time < json_time(json_get(memory, key), "time")) return NULL;
    Json *record = json_set(memory, key, json_build("{'run':%s}", run_name));
    json_set_time(record, "time", time);
    JSON_COPY(record, status, "backupId");
    return record;
}

void schedule_remember(Json *memory, const char *run_name, const Json *run_status) {
    if (json_is(run_status, "phase", PHASE_SKIPPED)) return;
    if (json_find(json_get(run_status, "notifications"), "event", EVENT_PRUNED))
        json_set_time(memory, "lastPruneReportTime",
                      larger(json_time(memory, "lastPruneReportTime"), json_time(run_status, "completionTime")));
    Json *record = newer_record(memory, "lastRun", run_name, run_status);
    if (record) JSON_COPY(record, run_status, "phase", "reason", "message", "hint", "destinations", "warnings");
    if (json_is(run_status, "phase", PHASE_SUCCEEDED) &&
        (record = newer_record(memory, "lastSuccess", run_name, run_status)))
        JSON_COPY(record, run_status, "startTime", "dumpBytes", "storedBytes", "size", "durationSeconds");
    // A run between two periodic checks says nothing about the level that the schedule asks for.
    const Json *verification = json_get(run_status, "verification");
    if (verification && !json_flag(verification, "deferred") &&
        (record = newer_record(memory, "lastVerification", run_name, run_status)))
        json_merge(record, verification);
    const Json *recheck = json_get(run_status, "recheck");
    if (recheck && (record = newer_record(memory, "lastRecheck", run_name, run_status))) {
        json_set(record, "backupId", NULL);
        json_merge(record, recheck);
    }
}
