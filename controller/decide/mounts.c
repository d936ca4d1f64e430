#include "controller/decide/mounts.h"

#include "controller/decide/order.h"

#define CLAIM_DIRECTORY "/mnt/holdfast"

// A claim is mounted once, as it is first asked for.
static void mount_claims(Json *node, bool read_only, Json *pod, Json *container) {
    JSON_EACH(child, node) {
        mount_claims(child, read_only, pod, container);
    }
    const char *claim = json_string(node, "claimName");
    if (!claim) return;
    Json *volumes = json_get(pod, "volumes");
    auto_free char *mount_path = text_format(CLAIM_DIRECTORY "/%s", claim);
    if (!json_find(json_get(container, "volumeMounts"), "mountPath", mount_path)) {
        auto_free char *name = text_format("holdfast-claim-%zu", json_count(volumes));
        json_append(volumes, json_build("{'name':%s,'persistentVolumeClaim':{'claimName':%s,'readOnly':%j}}", name,
                                        claim, cJSON_CreateBool(read_only)));
        json_append(json_get(container, "volumeMounts"), json_build("{'name':%s,'mountPath':%s,'readOnly':%j}", name,
                                                                    mount_path, cJSON_CreateBool(read_only)));
    }
    const char *inner = json_text(node, "path");
    auto_free char *path = text_format("%s/%s", mount_path, inner + strspn(inner, "/"));
    json_set_string(node, "path", path);
    json_set(node, "claimName", NULL);
}

void mounts_add_claims(Json *order, Json *pod, Json *container) {
    Json *spec = json_get(order, "schedule.spec");
    if (order_writes_to_destinations(order)) mount_claims(json_get(spec, "destinations"), false, pod, container);
    if (!json_is(order, "task", "list")) {
        // Writable in a restore's dry run too, whose plan asks whether the target can be written.
        mount_claims(json_get(spec, "source"), !json_get(order, "restore"), pod, container);
        mount_claims(json_get(spec, "files"), !json_get(order, "restore"), pod, container);
    }
    mount_claims(json_get(spec, "destinations"), true, pod, container);
}

// What a source or a set of files says of where it is: claims, and paths in the pod's own file system.
static void collect_places(const Json *node, Strings *claims, Strings *paths) {
    if (json_string(node, "claimName"))
        strings_add(claims, json_text(node, "claimName"));
    else if (json_string(node, "path"))
        strings_add(paths, json_text(node, "path"));
    JSON_EACH(child, node) {
        collect_places(child, claims, paths);
    }
}

static void collect_source_places(const Json *schedule, Strings *claims, Strings *paths) {
    collect_places(json_get(schedule, "spec.source"), claims, paths);
    collect_places(json_get(schedule, "spec.files"), claims, paths);
}

Strings mounts_source_claims(const Json *schedule) {
    Strings claims = {0};
    auto_strings Strings paths = {0};
    collect_source_places(schedule, &claims, &paths);
    return claims;
}

static bool paths_overlap(const char *one, const char *other) {
    auto_strings Strings a = strings_split(one, "/");
    auto_strings Strings b = strings_split(other, "/");
    for (size_t i = 0; i < a.count && i < b.count; i++)
        if (!text_equal(a.items[i], b.items[i])) return false;
    return true;
}

// Whether the kubelet would apply the fsGroup to files that outlive the pod.
static bool is_lasting_and_writable(const Json *volume) {
    static const char *const OTHERS[] = {"emptyDir",  "ephemeral", "configMap", "secret", "downwardAPI",
                                         "projected", "hostPath",  "nfs",       "image"};
    for (size_t i = 0; i < LENGTH(OTHERS); i++)
        if (json_get(volume, OTHERS[i])) return false;
    JSON_EACH(kind, volume) {
        if (cJSON_IsObject(kind)) return !json_flag(kind, "readOnly");
    }
    return false;
}

static bool holds_source(const Json *volume, const Json *schedule, const Json *container) {
    auto_strings Strings claims = {0};
    auto_strings Strings paths = {0};
    collect_source_places(schedule, &claims, &paths);
    if (json_string(volume, CLAIM_OF_VOLUME) && strings_contain(&claims, json_text(volume, CLAIM_OF_VOLUME)))
        return true;
    JSON_EACH(mount, json_get(container, "volumeMounts")) {
        VECTOR_EACH(path, &paths) {
            if (json_is(mount, "name", json_text(volume, "name")) &&
                paths_overlap(*path, json_text(mount, "mountPath")))
                return true;
        }
    }
    return false;
}

// A prune-only run works on another program's files, and a command may read any volume that the spec adds.
static bool may_hold_foreign_files(const Json *volume, const Json *schedule) {
    bool added = !text_starts_with(json_text(volume, "name"), "holdfast-claim-");
    return json_get(schedule, "spec.foreign") ||
           (added && json_get(schedule, "spec.source.command") && !json_get(schedule, "spec.source.command.exec"));
}

bool mounts_spare_source_files(const Json *order, const Json *schedule, Json *pod, const Json *container) {
    Json *context = json_get(pod, "securityContext");
    // A restore into a new claim has no other way to make it writable than an fsGroup that the schedule asks for.
    bool asked_for = json_get(schedule, "spec.pod.securityContext.fsGroup"),
         restoring = json_get(order, "restore") && !json_flag(order, "restore.dryRun"), at_risk = false;
    JSON_EACH(volume, json_get(pod, "volumes")) {
        if (!is_lasting_and_writable(volume)) continue;
        at_risk |= holds_source(volume, schedule, container) ? !(asked_for && restoring)
                                                             : !asked_for && may_hold_foreign_files(volume, schedule);
    }
    if (!at_risk || !json_get(context, "fsGroup")) return false;
    json_append(json_ensure_array(context, "supplementalGroups"), json_copy(json_get(context, "fsGroup")));
    json_set(context, "fsGroup", NULL);
    return true;
}
