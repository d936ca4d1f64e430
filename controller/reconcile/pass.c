#include "controller/reconcile/pass.h"

#include "common/base/encoding.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/cache/cache.h"
#include "controller/names.h"

enum { EVENT_MESSAGE_LIMIT = 1024 };

void pass_wake_by(Pass *pass, int64_t time) {
    pass->wake = smaller(pass->wake, time);
}

static Error *write_object(Pass *pass, const char *method, const Resource *resource, const Json *object,
                           const char *subresource, const Json *body) {
    auto_free char *path = kube_path(resource, pass->namespace, object_name(object), subresource);
    auto_json Json *reply = NULL;
    Error *error = kube_call(pass->kube, method, path, body, &reply);
    if (error_is(error, "NotFound")) cache_drop(pass->family.key, object_uid(object));
    if (error) return error;
    cache_write_through(resource, reply, json_text(object, "metadata.resourceVersion"));
    family_put(&pass->family, resource, family_trim(resource, reply));
    return NULL;
}

Error *pass_patch(Pass *pass, const Resource *resource, const Json *object, const char *subresource,
                  const Json *patch) {
    auto_json Json *body = json_copy(patch);
    JSON_COPY(json_ensure_object(body, "metadata"), json_get(object, "metadata"), "uid", "resourceVersion");
    return write_object(pass, "PATCH", resource, object, subresource, body);
}

Error *pass_write_status(Pass *pass, const Resource *resource, const Json *object, const Json *status) {
    if (json_equal(json_get(object, "status"), status)) return NULL;
    auto_json Json *body =
        json_build("{'apiVersion':%s,'kind':%s,'status':%j}", resource->api_version, resource->kind, json_copy(status));
    // With the version, a decision made on an outdated object is refused.
    JSON_COPY(json_ensure_object(body, "metadata"), json_get(object, "metadata"), "name", "namespace", "uid",
              "resourceVersion");
    return write_object(pass, "PUT", resource, object, "/status", body);
}

// By name, since others such as Kueue add and lift gates of their own meanwhile.
Error *pass_release_pod(Pass *pass, const Json *pod) {
    if (!json_find(json_get(pod, "spec.schedulingGates"), "name", POD_GATE) || json_flag(pod, "deleted")) return NULL;
    auto_json Json *body =
        json_build("{'metadata':{'uid':%s},'spec':{'schedulingGates':[{'name':'" POD_GATE "','$patch':'delete'}]}}",
                   object_uid(pod));
    auto_free char *path = kube_path(&PODS, pass->namespace, object_name(pod), NULL);
    return kube_call(pass->kube, "PATCH", path, body, NULL);
}

Error *pass_create(Pass *pass, const Resource *resource, const Json *object) {
    auto_json Json *reply = NULL;
    auto_error Error *error = kube_create(pass->kube, resource, object, &reply);
    if (error && !error_is(error, "AlreadyExists")) return TAKE(error);
    if (error)
        TRY(kube_get(pass->kube, resource, pass->namespace, object_name(object), &reply));
    else
        cache_write_through(resource, reply, NULL);
    if (!json_equal(json_get(reply, "metadata.ownerReferences"), json_get(object, "metadata.ownerReferences")))
        return error_new(ERROR_PERMANENT, "NameTaken", "a %s named %s exists, and belongs to something else",
                         resource->kind, object_name(object));
    family_put(&pass->family, resource, family_trim(resource, reply));
    return NULL;
}

Error *pass_delete(Pass *pass, const Resource *resource, const Json *object) {
    auto_json Json *options =
        json_build("{'propagationPolicy':'Background','preconditions':{'uid':%s}}", object_uid(object));
    auto_free char *path = kube_path(resource, pass->namespace, object_name(object), NULL);
    auto_error Error *error = kube_call(pass->kube, "DELETE", path, options, NULL);
    if (error && !error_is(error, "NotFound") && !error_is(error, "Conflict")) return TAKE(error);
    cache_drop(pass->family.key, object_uid(object));
    return NULL;
}

Error *pass_refresh(Pass *pass, const Resource *resource) {
    auto_free char *label = name_derive(basename(pass->family.key), "", LABEL_LIMIT);
    auto_free char *query = text_format("?labelSelector=" SCHEDULE_LABEL "%%3D%s", label);
    auto_free char *path = kube_path(resource, pass->namespace, NULL, query);
    auto_json Json *list = NULL;
    TRY(kube_call(pass->kube, "GET", path, NULL, &list));
    const Json *live = json_get(list, "items");
    Json *known = resource == &JOBS ? pass->family.jobs : resource == &PODS ? pass->family.pods : NULL;
    for (Json *member = json_first(known), *next = NULL; member; member = next) {
        next = member->next;
        if (json_find(live, "metadata.uid", object_uid(member))) continue;
        if (resource == &PODS)
            json_set_flag(member, "deleted", true);
        else
            cJSON_Delete(cJSON_DetachItemViaPointer(known, member));
    }
    JSON_EACH(object, live) {
        auto_free char *key = family_key_of(resource, object);
        if (text_equal(key, pass->family.key)) family_put(&pass->family, resource, family_trim(resource, object));
    }
    return NULL;
}

void pass_emit(Pass *pass, const Json *object, bool warning, const char *reason, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *message = text_shorten(text_vformat(format, arguments), EVENT_MESSAGE_LIMIT);
    va_end(arguments);
    log_write(warning ? LEVEL_WARNING : LEVEL_INFO, "%s %s: %s: %s", json_text(object, "kind"), object_name(object),
              reason, message);
    auto_free char *unique = random_hex(8);
    auto_free char *suffix = text_format(".%s", unique);
    auto_free char *name = name_derive(object_name(object), suffix, OBJECT_NAME_LIMIT);
    Label now = time_label(pass->now);
    auto_json Json *event = json_build(
        "{'apiVersion':'v1','kind':'Event','metadata':{'name':%s,'namespace':%s},'involvedObject':{'apiVersion':%s,'"
        "kind':%s,'namespace':%s,'name':%s,'uid':%s},"
        "'type':%s,'reason':%s,'message':%s,'count':1,'firstTimestamp':%s,'lastTimestamp':%s,'source':{'component':'"
        "holdfast'}}",
        name, pass->namespace, json_text(object, "apiVersion"), json_text(object, "kind"), pass->namespace,
        object_name(object), object_uid(object), warning ? "Warning" : "Normal", reason, message, now.text, now.text);
    auto_error Error *error = error_context(kube_create(pass->kube, &EVENTS, event, NULL), "cannot record an Event");
    log_failure(LEVEL_WARNING, error);
}
