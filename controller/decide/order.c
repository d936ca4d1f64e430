#include "controller/decide/order.h"

#include "common/spec/schedule.h"
#include "common/spec/secrets.h"
#include "controller/decide/health.h"

enum { ENDED_RUNNER_LIMIT = 100 };

static void add_backup_context(Json *order, const Family *family) {
    Json *ended = json_ensure_array(order, "endedRunners");
    JSON_EACH(run, family->runs) {
        if (json_get(run, "status.job.endedRunner"))
            json_append(ended, json_copy(json_get(run, "status.job.endedRunner")));
        if (json_count(ended) > ENDED_RUNNER_LIMIT) cJSON_DeleteItemFromArray(ended, 0);
    }
    // The schedule's status may not yet hold the run that has just ended.
    auto_json Json *memory = json_object();
    json_merge(memory, json_get(family->schedule, "status"));
    health_remember_runs(family, memory);
    JSON_COPY(json_ensure_object(order, "memory"), memory, "lastVerification", "lastRecheck");
}

static void narrow_to_restore(Json *spec, const Json *restore) {
    json_set(spec, "hooks", NULL);
    JSON_EACH(engine, json_get(restore, "target")) {
        secrets_override(json_member(json_get(spec, "source"), engine->string), engine);
    }
    if (json_is(restore, "only", "db") && json_get(spec, "source")) json_set(spec, "files", NULL);
    if (json_is(restore, "only", "files") && json_get(spec, "files")) json_set(spec, "source", NULL);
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
    if (json_flag(workload, "spec.listOnly")) json_set(spec, "hooks", NULL);
    if (!restoring) json_set(json_get(spec, "source.redis"), "restoreTo", NULL);
    return order;
}
