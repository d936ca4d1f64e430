#include "tests/unit/objects.h"

#include "common/spec/kube_object.h"
#include "common/spec/schema.h"

void overlay(Json *object, const char *yaml) {
    auto_json Json *changes = from_yaml(yaml);
    json_merge(object, changes);
}

void overlay_workload(Workload *workload, const char *yaml) {
    auto_json Json *object = workload_write(workload);
    overlay(object, yaml);
    workload_free(workload);
    *workload = workload_read(object);
}

void overlay_schedule(Family *family, const char *yaml) {
    Json *object = backup_schedule_write(&family->schedule);
    overlay(object, yaml);
    family_put(family, &SCHEDULES, object);
}

// Gives the uid.
static char *put_filled(Family *family, const Resource *resource, Json *object, int64_t now) {
    static int serial;
    auto_free char *fresh = text_format("%08d-uid", ++serial);
    Json *filled =
        json_build("{'apiVersion':%s,'kind':%s,'metadata':{'name':%s,'namespace':'ns','uid':%s,'generation':1}}",
                   resource->api_version, resource->kind, fresh, fresh);
    json_set_time(json_get(filled, "metadata"), "creationTimestamp", now);
    json_merge(filled, object);
    cJSON_Delete(object);
    char *uid = text_copy(object_uid(filled));
    family_put(family, resource, filled);
    return uid;
}

Json *family_add(Family *family, const Resource *resource, Json *object, int64_t now) {
    auto_free char *uid = put_filled(family, resource, object, now);
    return object_with_uid(resource == &JOBS ? family->jobs : family->pods, uid);
}

Workload *family_add_workload(Family *family, const Resource *resource, Json *object, int64_t now) {
    auto_free char *uid = put_filled(family, resource, object, now);
    const Workloads *workloads = resource == &RUNS ? &family->runs : &family->restores;
    VECTOR_EACH(workload, workloads) {
        if (text_equal((*workload)->metadata.uid, uid)) return *workload;
    }
    abort();
}

void family_remove_run(Family *family, const Workload *run) {
    size_t index = 0;
    while (family->runs.items[index] != run) index++;
    workload_free(family->runs.items[index]);
    free(family->runs.items[index]);
    VECTOR_REMOVE(&family->runs, index);
}

Family family_with_schedule(const char *spec_yaml) {
    Json *spec = from_yaml("{schedule: '@hourly', source: {command: {argv: [dump]}}, encryption: {none: {}}, "
                           "destinations: [{name: disk, volume: {claimName: backups}}]}");
    overlay(spec, spec_yaml);
    assert_ok(schema_apply(schema_of("BackupSchedule", "spec"), spec, "spec"));
    Family family = family_new("ns/shop");
    free(put_filled(&family, &SCHEDULES,
                    json_build("{'metadata':{'name':'shop'},'spec':%j,'status':{'observedGeneration':-1}}", spec),
                    at_time(CREATED)));
    return family;
}
