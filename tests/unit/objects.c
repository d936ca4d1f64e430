#include "tests/unit/objects.h"

#include "common/spec/schema.h"

void overlay(Json *object, const char *yaml) {
    auto_json Json *changes = from_yaml(yaml);
    json_merge(object, changes);
}

Json *family_add(Family *family, const Resource *resource, Json *object, int64_t now) {
    static int serial;
    auto_free char *uid = text_format("%08d-uid", ++serial);
    Json *filled =
        json_build("{'apiVersion':%s,'kind':%s,'metadata':{'name':%s,'namespace':'ns','uid':%s,'generation':1}}",
                   resource->api_version, resource->kind, uid, uid);
    json_set_time(json_get(filled, "metadata"), "creationTimestamp", now);
    json_merge(filled, object);
    cJSON_Delete(object);
    return family_put(family, resource, filled);
}

Family family_with_schedule(const char *spec_yaml) {
    Json *spec = from_yaml("{schedule: '@hourly', source: {command: {argv: [dump]}}, encryption: {none: {}}, "
                           "destinations: [{name: disk, volume: {claimName: backups}}]}");
    overlay(spec, spec_yaml);
    assert_ok(schema_apply(schema_of("BackupSchedule", "spec"), spec, "spec"));
    Family family = family_new("ns/shop");
    family_add(&family, &SCHEDULES,
               json_build("{'metadata':{'name':'shop'},'spec':%j,'status':{'observedGeneration':-1}}", spec),
               at_time(CREATED));
    return family;
}
