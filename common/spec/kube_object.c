#include "common/spec/kube_object.h"

const char *object_kind(const Json *object) {
    return json_text(object, "kind");
}

const char *object_name(const Json *object) {
    return json_text(object, "metadata.name");
}

const char *object_namespace(const Json *object) {
    return json_text(object, "metadata.namespace");
}

const char *object_uid(const Json *object) {
    return json_text(object, "metadata.uid");
}

const char *object_version(const Json *object) {
    return json_text(object, "metadata.resourceVersion");
}

const char *object_annotation(const Json *object, const char *key) {
    return json_string(json_member(json_get(object, "metadata.annotations"), key), "");
}

const char *object_label(const Json *object, const char *key) {
    return json_string(json_member(json_get(object, "metadata.labels"), key), "");
}

int64_t object_creation_time(const Json *object) {
    return json_time(object, "metadata.creationTimestamp");
}

int64_t object_deletion_time(const Json *object) {
    return json_time(object, "metadata.deletionTimestamp");
}

void object_default_namespace(Json *object, const char *namespace) {
    if (!json_get(object, "metadata.namespace"))
        json_set_string(json_ensure_object(object, "metadata"), "namespace", namespace);
}

bool object_is_owned_by(const Json *object, const char *uid) {
    return json_find(json_get(object, "metadata.ownerReferences"), "uid", uid);
}

Json *list_items(const Json *list) {
    return json_get(list, "items");
}

const char *list_continuation(const Json *list) {
    return json_text(list, "metadata.continue");
}

Json *object_named(const Json *objects, const char *name) {
    return json_find(objects, "metadata.name", name);
}

Json *object_with_uid(const Json *objects, const char *uid) {
    return json_find(objects, "metadata.uid", uid);
}
