#include "controller/cache/family.h"

#include "common/notify/outbox.h"
#include "common/spec/schedule.h"
#include "controller/names.h"

Family family_new(const char *key) {
    return (Family){key, NULL, json_array(), json_array(), json_array(), json_array()};
}

void family_free(Family *family) {
    Json *parts[] = {family->schedule, family->runs, family->restores, family->jobs, family->pods};
    for (size_t i = 0; i < LENGTH(parts); i++) cJSON_Delete(parts[i]);
}

static bool is_older(const Json *a, const Json *b) {
    int order = strcmp(json_text(a, "metadata.creationTimestamp"), json_text(b, "metadata.creationTimestamp"));
    return (order ? order : strcmp(object_name(a), object_name(b))) < 0;
}

static Json *refill(Json *member, Json *object) {
    Json *old_content = member->child;
    member->child = object->child;
    object->child = old_content;
    cJSON_Delete(object);
    return member;
}

Json *family_put(Family *family, const Resource *resource, Json *object) {
    if (resource == &SCHEDULES) return family->schedule = family->schedule ? refill(family->schedule, object) : object;
    Json *list = resource == &RUNS       ? family->runs
                 : resource == &RESTORES ? family->restores
                 : resource == &JOBS     ? family->jobs
                                         : family->pods;
    Json *known = json_find(list, "metadata.uid", object_uid(object));
    if (known) return refill(known, object);
    int position = 0;
    JSON_EACH(member, list) {
        position += is_older(member, object);
    }
    json_insert(list, position, object);
    return object;
}

char *family_key_of(const Resource *resource, const Json *object) {
    const char *name = resource == &SCHEDULES                       ? object_name(object)
                       : resource == &RUNS || resource == &RESTORES ? json_string(object, "spec.scheduleName")
                                                                    : annotation(object, SCHEDULE_ANNOTATION);
    return name ? text_format("%s/%s", object_namespace(object), name) : NULL;
}

static void trim_pod_status(Json *trimmed, const Json *status) {
    static const char *const LISTS[] = {"containerStatuses", "initContainerStatuses"};
    JSON_COPY(trimmed, status, "phase", "reason", "message");
    JSON_EACH(condition, json_get(status, "conditions")) {
        if (json_is(condition, "type", "PodScheduled") || json_is(condition, "type", "DisruptionTarget"))
            json_append(json_ensure_array(trimmed, "conditions"), json_copy(condition));
    }
    for (size_t i = 0; i < LENGTH(LISTS); i++) {
        JSON_EACH(container, json_get(status, LISTS[i])) {
            Json *kept = json_append(json_ensure_array(trimmed, LISTS[i]), json_object());
            JSON_COPY(kept, container, "name", "state");
            json_set(json_get(kept, "state.terminated"), "containerID", NULL);
        }
    }
}

static void trim_pod_spec(Json *trimmed, const Json *spec) {
    JSON_COPY(trimmed, spec, "schedulingGates");
    JSON_EACH(volume, json_get(spec, "volumes")) {
        const char *claim = json_string(volume, "persistentVolumeClaim.claimName");
        if (claim || json_get(volume, "ephemeral"))
            json_append(json_ensure_array(trimmed, "volumes"),
                        claim ? json_build("{'persistentVolumeClaim':{'claimName':%s}}", claim)
                              : json_build("{'ephemeral':{}}"));
    }
}

static void trim_job(Json *trimmed, const Json *job) {
    if (json_flag(job, "spec.suspend")) json_set(trimmed, "spec", json_build("{'suspend':true}"));
    JSON_EACH(condition, json_get(job, "status.conditions")) {
        Json *kept = json_append(json_ensure_array(json_ensure_object(trimmed, "status"), "conditions"), json_object());
        JSON_COPY(kept, condition, "type", "status", "reason");
        if (json_is(condition, "type", "Suspended")) JSON_COPY(kept, condition, "lastTransitionTime");
    }
}

// For exports of objects that were never marked: Velero labels what it restores, and kubectl apply records the status
// that the file held.
static bool was_imported(const Json *object) {
    auto_json Json *applied = json_parse(annotation(object, "kubectl.kubernetes.io/last-applied-configuration"));
    return json_member(json_get(object, "metadata.labels"), "velero.io/restore-name") ||
           json_get(applied, "status.phase");
}

Json *family_trim(const Resource *resource, const Json *object) {
    Json *trimmed = json_build("{'apiVersion':%s,'kind':%s,'metadata':{}}", resource->api_version, resource->kind);
    const Json *metadata = json_get(object, "metadata");
    JSON_COPY(json_get(trimmed, "metadata"), metadata, "name", "namespace", "uid", "resourceVersion", "generation",
              "creationTimestamp", "deletionTimestamp");
    JSON_EACH(owner, json_get(metadata, "ownerReferences")) {
        JSON_COPY(json_append(json_ensure_array(json_get(trimmed, "metadata"), "ownerReferences"), json_object()),
                  owner, "uid");
    }
    if (resource == &SCHEDULES) JSON_COPY(json_get(trimmed, "metadata"), metadata, "labels");
    if (json_get(metadata, "annotations"))
        JSON_COPY(json_ensure_object(json_get(trimmed, "metadata"), "annotations"), json_get(metadata, "annotations"),
                  SCHEDULE_ANNOTATION, RUN_NOW_ANNOTATION, GENERATION_ANNOTATION, STARTED_ANNOTATION);
    if (resource == &JOBS) {
        trim_job(trimmed, object);
    } else if (resource == &PODS) {
        trim_pod_spec(json_ensure_object(trimmed, "spec"), json_get(object, "spec"));
        trim_pod_status(json_ensure_object(trimmed, "status"), json_get(object, "status"));
    } else {
        JSON_COPY(trimmed, object, "spec", "status");
        if (resource != &SCHEDULES && !annotation(object, STARTED_ANNOTATION) && was_imported(object))
            json_set_flag(trimmed, "imported", true);
        Json *status = json_get(trimmed, "status");
        // A status is written whole, so it can lose details only once it will never be written again.
        if (phase_is_final(json_string(status, "phase")) && !outbox_has_pending(status))
            JSON_COPY(status, NULL, "conditions", "stages", "artifacts", "checks", "keptFiles", "deletedFiles", "plan",
                      "notCompared", "log");
    }
    return trimmed;
}
