#include "controller/reconcile/pass.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/log.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "controller/cache/cache.h"
#include "controller/objects/names.h"
#include "controller/objects/pod.h"
#include "controller/objects/trim.h"

enum { EVENT_MESSAGE_LIMIT = 1024 };

void pass_wake_by(Pass *pass, int64_t time) {
    pass->wake = smaller(pass->wake, time);
}

OwnObject own_schedule(const Pass *pass) {
    return (OwnObject){&SCHEDULES, &pass->family.schedule.metadata};
}

OwnObject own_workload(const Workload *workload) {
    return (OwnObject){workload->is_restore ? &RESTORES : &RUNS, &workload->metadata};
}

static Error *write_object(Pass *pass, const char *method, OwnObject object, const char *subresource,
                           const Json *body) {
    auto_free char *path = kube_path(object.resource, pass->namespace, object.metadata->name, subresource);
    auto_json Json *reply = NULL;
    Error *error = kube_call(pass->kube, method, path, body, &reply);
    if (error_is(error, REASON_NOT_FOUND)) cache_drop(pass->family.key, object.metadata->uid);
    if (error) return error;
    cache_write_through(object.resource, reply, object.metadata->resource_version);
    family_put(&pass->family, object.resource, trim_object(object.resource, reply));
    return NULL;
}

// With the version, a decision made on an outdated object is refused.
static Json *identity_of(const ObjectMeta *metadata) {
    return object_meta_write(&(ObjectMeta){.name = metadata->name,
                                           .namespace = metadata->namespace,
                                           .uid = metadata->uid,
                                           .resource_version = metadata->resource_version});
}

Error *pass_patch(Pass *pass, const Workload *workload, const char *subresource, const Json *patch) {
    auto_json Json *body = json_build("{'metadata':%j}", identity_of(&workload->metadata));
    json_merge(body, patch);
    return write_object(pass, "PATCH", own_workload(workload), subresource, body);
}

// Takes both statuses.
static Error *write_status(Pass *pass, OwnObject object, Json *old_status, Json *status) {
    auto_json Json *old = old_status;
    auto_json Json *body =
        json_build("{'apiVersion':%s,'kind':%s,'metadata':%j,'status':%j}", object.resource->api_version,
                   object.resource->kind, identity_of(object.metadata), status);
    return json_equal(old, status) ? NULL : write_object(pass, "PUT", object, "/status", body);
}

Error *pass_write_schedule_status(Pass *pass, const ScheduleStatus *status) {
    return write_status(pass, own_schedule(pass), schedule_status_write(&pass->family.schedule.status),
                        schedule_status_write(status));
}

Error *pass_write_workload_status(Pass *pass, const Workload *workload, const WorkloadStatus *status) {
    return write_status(pass, own_workload(workload), workload_status_write(&workload->status),
                        workload_status_write(status));
}

// By name, since others such as Kueue add and lift gates of their own meanwhile.
Error *pass_release_pod(Pass *pass, const Json *pod) {
    if (!pod_has_our_gate(pod) || pod_is_deleted(pod)) return NULL;
    auto_json Json *body =
        json_build("{'metadata':{'uid':%s},'spec':{'schedulingGates':[{'name':'" POD_GATE "','$patch':'delete'}]}}",
                   object_uid(pod));
    auto_free char *path = kube_path(&PODS, pass->namespace, object_name(pod), NULL);
    return kube_call(pass->kube, "PATCH", path, body, NULL);
}

Error *pass_create(Pass *pass, const Resource *resource, const Json *object) {
    auto_json Json *reply = NULL;
    auto_error Error *error = kube_create(pass->kube, resource, object, &reply);
    if (error && !error_is(error, REASON_ALREADY_EXISTS)) return TAKE(error);
    if (error)
        TRY(kube_get(pass->kube, resource, pass->namespace, object_name(object), &reply));
    else
        cache_write_through(resource, reply, NULL);
    if (!json_equal(json_get(reply, "metadata.ownerReferences"), json_get(object, "metadata.ownerReferences")))
        return error_new(REASON_NAME_TAKEN, "a %s named %s exists, and belongs to something else", resource->kind,
                         object_name(object));
    family_put(&pass->family, resource, trim_object(resource, reply));
    return NULL;
}

Error *pass_delete(Pass *pass, const Resource *resource, const char *name, const char *uid) {
    auto_json Json *options = json_build("{'propagationPolicy':'Background','preconditions':{'uid':%s}}", uid);
    auto_free char *path = kube_path(resource, pass->namespace, name, NULL);
    auto_error Error *error = kube_call(pass->kube, "DELETE", path, options, NULL);
    if (error && !error_is(error, REASON_NOT_FOUND) && !error_is(error, REASON_CONFLICT)) return TAKE(error);
    cache_drop(pass->family.key, uid);
    return NULL;
}

Error *pass_refresh(Pass *pass, const Resource *resource) {
    auto_free char *label = name_derive(basename(pass->family.key), "", LABEL_LIMIT);
    auto_free char *query = text_format("?labelSelector=" SCHEDULE_LABEL "%%3D%s", label);
    auto_free char *path = kube_path(resource, pass->namespace, NULL, query);
    auto_json Json *list = NULL;
    TRY(kube_call(pass->kube, "GET", path, NULL, &list));
    const Json *live = list_items(list);
    Json *known = resource == &JOBS ? pass->family.jobs : resource == &PODS ? pass->family.pods : NULL;
    for (Json *member = json_first(known), *next = NULL; member; member = next) {
        next = member->next;
        if (object_with_uid(live, object_uid(member))) continue;
        if (resource == &PODS)
            pod_mark_deleted(member);
        else
            cJSON_Delete(cJSON_DetachItemViaPointer(known, member));
    }
    JSON_EACH(object, live) {
        auto_free char *key = family_key_of(resource, object);
        if (text_equal(key, pass->family.key)) family_put(&pass->family, resource, trim_object(resource, object));
    }
    return NULL;
}

void pass_emit(Pass *pass, OwnObject object, bool warning, const char *reason, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *message = text_shorten(text_vformat(format, arguments), EVENT_MESSAGE_LIMIT);
    va_end(arguments);
    log_write(warning ? LEVEL_WARNING : LEVEL_INFO, "%s %s: %s: %s", object.resource->kind, object.metadata->name,
              reason, message);
    auto_free char *unique = random_hex(8);
    auto_free char *suffix = text_format(".%s", unique);
    auto_free char *name = name_derive(object.metadata->name, suffix, OBJECT_NAME_LIMIT);
    Label now = time_label(pass->now);
    const char *namespace = object.resource == &NAMESPACES ? NULL : pass->namespace;
    auto_json Json *event = json_build(
        "{'apiVersion':'v1','kind':'Event','metadata':{'name':%s,'namespace':%s},'involvedObject':{'apiVersion':%s,'"
        "kind':%s,'namespace':%s,'name':%s,'uid':%s},"
        "'type':%s,'reason':%s,'message':%s,'count':1,'firstTimestamp':%s,'lastTimestamp':%s,'source':{'component':'"
        "holdfast'}}",
        name, text_or(namespace, "default"), object.resource->api_version, object.resource->kind, namespace,
        object.metadata->name, object.metadata->uid, warning ? "Warning" : "Normal", reason, message, now.text,
        now.text);
    auto_error Error *error = error_context(kube_create(pass->kube, &EVENTS, event, NULL), "cannot record an Event");
    log_failure(LEVEL_WARNING, error);
}
