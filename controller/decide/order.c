#include "controller/decide/order.h"

#include "common/spec/schedule.h"
#include "common/spec/secrets.h"
#include "controller/decide/health.h"

enum { ENDED_RUNNER_LIMIT = 100 };

static void add_ended_runner(Json *ended, const Json *record) {
    if (json_get(record, "endedRunner")) json_append(ended, json_copy(json_get(record, "endedRunner")));
    if (json_count(ended) > ENDED_RUNNER_LIMIT) cJSON_DeleteItemFromArray(ended, 0);
}

static void add_backup_context(Json *order, const Family *family) {
    Json *ended = json_ensure_array(order, "endedRunners");
    JSON_EACH(run, family->runs) {
        JSON_EACH(disruption, json_get(run, "status.disruptions")) {
            add_ended_runner(ended, disruption);
        }
        add_ended_runner(ended, json_get(run, "status.job"));
    }
    // The schedule's status may not yet hold the run that has just ended.
    auto_json Json *memory = json_object();
    json_merge(memory, json_get(family->schedule, "status"));
    health_remember_runs(family, memory);
    JSON_COPY(json_ensure_object(order, "memory"), memory, "lastVerification", "lastRecheck");
}

// Done here and not left to the runner, so that the Secrets which a target displaces stay out of the pod. A target
// for another kind of source stays in the order, for the runner to refuse.
static void fold_targets(Json *spec, const Json *restore) {
    JSON_EACH(engine, json_get(spec, "source")) {
        secrets_override(engine, json_member(json_get(spec, "restoreTarget"), engine->string));
        secrets_override(engine, json_member(json_get(restore, "target"), engine->string));
    }
}

static void narrow_to_restore(Json *spec, const Json *restore) {
    json_set(spec, "hooks", NULL);
    if (json_is(restore, "only", "db") && json_get(spec, "source")) json_set(spec, "files", NULL);
    if (json_is(restore, "only", "files") && json_get(spec, "files")) json_set(spec, "source", NULL);
    fold_targets(spec, restore);
    JSON_COPY(json_get(spec, "verify"), NULL, "level", "checks"); // they may need the source
    const Json *only = json_find(json_get(spec, "destinations"), "name", json_string(restore, "destination"));
    if (only) json_set(spec, "destinations", json_build("[%j]", json_copy(only)));
}

Json *order_build(const Family *family, const Json *workload) {
    const Json *schedule = family->schedule;
    bool restoring = json_is(workload, "kind", RESTORES.kind);
    Json *spec = json_copy(json_get(schedule, "spec"));
    json_set(spec, "notifications", NULL);
    json_set(spec, "pod", NULL);
    Json *order = json_build(
        "{'task':%s,'name':%s,'schedule':{'apiVersion':%s,'kind':%s,'metadata':{'name':%s,'namespace':%s},'spec':%j}}",
        restoring                              ? "restore"
        : json_flag(workload, "spec.listOnly") ? "list"
        : json_flag(workload, "spec.dryRun")   ? "dryRun"
                                               : "backup",
        object_name(workload), SCHEDULES.api_version, SCHEDULES.kind, object_name(schedule), object_namespace(schedule),
        spec);
    if (restoring)
        narrow_to_restore(spec, json_set(order, "restore", json_copy(json_get(workload, "spec"))));
    else
        add_backup_context(order, family);
    json_set(spec, "restoreTarget", NULL);
    if (json_flag(workload, "spec.listOnly")) json_set(spec, "hooks", NULL);
    if (!restoring) json_set(json_get(spec, "source.redis"), "restoreTo", NULL);
    return order;
}

bool order_writes_to_destinations(const Json *order) {
    const Json *restore = json_get(order, "restore");
    return !restore || (json_flag(restore, "overwrite") && !json_flag(restore, "dryRun") &&
                        !json_is(restore, "safetyBackup", "skip"));
}

Json *order_secret_references(const Json *order) {
    auto_json Json *needed = json_copy(order);
    Json *spec = json_get(needed, "schedule.spec"), *references = json_array();
    if (json_is(order, "task", "list")) JSON_COPY(spec, NULL, "source", "encryption");
    if (json_get(order, "restore") &&
        (!json_flag(order, "restore.overwrite") || json_is(order, "restore.safetyBackup", "skip")))
        json_set(json_get(spec, "encryption.gpg"), "publicKeySecretRef", NULL);
    secrets_collect_references(needed, references);
    return references;
}
