#include "controller/decide/mounts.h"

#include "controller/decide/order.h"
#include "controller/objects/names.h"

#define CLAIM_DIRECTORY "/mnt/holdfast"

enum { EXIT_EMPTY_CLAIM = 75 };

// A claim is mounted once, as it is first asked for.
static void mount_claim(Location *location, bool read_only, Json *pod, Json *container) {
    const char *claim = location->claim_name;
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
    const char *inner = text_or_empty(location->path);
    text_replace(&location->path, text_format("%s/%s", mount_path, inner + strspn(inner, "/")));
    text_set(&location->claim_name, NULL);
}

static void mount_destinations(DestinationSpecList *destinations, bool read_only, Json *pod, Json *container) {
    VECTOR_EACH(destination, destinations) {
        mount_claim(&destination->volume.location, read_only, pod, container);
        mount_claim(&destination->restic.location, read_only, pod, container);
    }
}

static void mount_sources(ScheduleSpec *spec, bool read_only, Json *pod, Json *container) {
    mount_claim(&spec->source.sqlite.location, read_only, pod, container);
    mount_claim(&spec->source.redis.restore_to, read_only, pod, container);
    VECTOR_EACH(set, &spec->files) {
        mount_claim(&set->location, read_only, pod, container);
    }
}

void mounts_add_claims(JobOrder *order, Json *pod, Json *container) {
    ScheduleSpec *spec = &order->schedule.spec;
    if (order->task == TASK_DROP_SLOTS) return;
    mount_claim(&order->restore.to, false, pod, container);
    if (order_writes_to_destinations(order)) mount_destinations(&spec->destinations, false, pod, container);
    // Writable in a restore's dry run too, whose plan asks whether the target can be written.
    if (order_reaches_source(order)) mount_sources(spec, order->task != TASK_RESTORE, pod, container);
    mount_destinations(&spec->destinations, true, pod, container);
}

static void collect_place(const Location *location, Strings *claims, Strings *paths) {
    if (location->claim_name)
        strings_add(claims, location->claim_name);
    else if (location->path)
        strings_add(paths, location->path);
}

// What the source and the files say of where they are: claims, and paths in the pod's own file system.
static void collect_source_places(const ScheduleSpec *spec, Strings *claims, Strings *paths) {
    collect_place(&spec->source.sqlite.location, claims, paths);
    collect_place(&spec->source.redis.restore_to, claims, paths);
    VECTOR_EACH(set, &spec->files) {
        collect_place(&set->location, claims, paths);
    }
}

Strings mounts_source_claims(const ScheduleSpec *spec) {
    Strings claims = {0};
    auto_strings Strings paths = {0};
    collect_source_places(spec, &claims, &paths);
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

static bool holds_source(const Json *volume, const ScheduleSpec *spec, const Json *container) {
    auto_strings Strings claims = {0};
    auto_strings Strings paths = {0};
    collect_source_places(spec, &claims, &paths);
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
static bool may_hold_foreign_files(const Json *volume, const ScheduleSpec *spec) {
    bool added = !text_starts_with(json_text(volume, "name"), "holdfast-claim-");
    return spec->foreign.present || (added && spec->source.command.present && !spec->source.command.exec.present);
}

bool mounts_spare_source_files(const JobOrder *order, const ScheduleSpec *spec, const char *target_claim, Json *pod,
                               const Json *container) {
    Json *context = json_get(pod, "securityContext");
    // A restore into a new claim has no other way to make it writable than an fsGroup that the schedule asks for.
    bool asked_for = json_get(spec->pod.security_context, "fsGroup"),
         restoring = order->task == TASK_RESTORE && !order->restore.dry_run, at_risk = false;
    JSON_EACH(volume, json_get(pod, "volumes")) {
        if (!is_lasting_and_writable(volume)) continue;
        bool is_target = target_claim && json_is(volume, CLAIM_OF_VOLUME, target_claim);
        at_risk |= is_target || holds_source(volume, spec, container)
                       ? !(asked_for && restoring)
                       : !asked_for && may_hold_foreign_files(volume, spec);
    }
    if (!at_risk || !json_get(context, "fsGroup")) return false;
    json_append(json_ensure_array(context, "supplementalGroups"), json_copy(json_get(context, "fsGroup")));
    json_set(context, "fsGroup", NULL);
    return true;
}

void mounts_add_probe(const char *claim, const char *image, Json *pod, const Json *container) {
    auto_free char *path = text_format(CLAIM_DIRECTORY "/%s", claim);
    auto_free char *script = text_format(
        "[ -w \"$0\" ] || [ ! -r \"$0\" ] || ls -A \"$0\" | grep -qvxF lost+found || exit %d", EXIT_EMPTY_CLAIM);
    Json *probe =
        json_build("{'name':'" CLAIM_PROBE_CONTAINER "','command':['sh','-c',%s,%s],'volumeMounts':[%j]}", script, path,
                   json_copy(json_find(json_get(container, "volumeMounts"), "mountPath", path)));
    json_set_string(probe, "image", image);
    JSON_COPY(probe, container, "imagePullPolicy", "resources", "securityContext");
    json_insert(json_ensure_array(pod, "initContainers"), 0, probe);
}

bool mounts_probe_found_empty_claim(const Json *pod) {
    const Json *probe = json_find(json_get(pod, "status.initContainerStatuses"), "name", CLAIM_PROBE_CONTAINER);
    return json_integer(probe, "state.terminated.exitCode") == EXIT_EMPTY_CLAIM;
}
