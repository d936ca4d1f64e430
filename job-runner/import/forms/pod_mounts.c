// A container's volumeMounts, with each file of a ConfigMap or a Secret as a mount of its own.
#include "job-runner/import/forms/pod.h"

#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "job-runner/import/forms/placeholder.h"

static void mount_file(const Json *mount, const char *path, const char *content, Json *container) {
    const char *only = json_string(mount, "subPath");
    if (only && *only && !text_equal(only, path)) return;
    auto_free char *at = text_format("%s/%s", json_text(mount, "mountPath"), only && *only ? "" : path);
    container_mount(container, at, json_build("{'content':%s}", content));
}

// `holder` is a volume, or one source of a projected volume.
static void mount_keys(const Pod *pod, const Json *holder, const Json *mount, Json *container) {
    bool is_secret = json_get(holder, "secret");
    const Json *source = json_get(holder, is_secret ? "secret" : "configMap"), *items = json_get(source, "items");
    if (!source) return;
    const char *name = json_text(source, json_get(source, "secretName") ? "secretName" : "name");
    auto_json Json *data = pod_data_of(pod, is_secret ? "Secret" : "ConfigMap", name);
    auto_json Json *keys = items ? json_copy(items) : json_array();
    JSON_EACH(item, items ? NULL : data) {
        json_append(keys, json_build("{'key':%s,'path':%s}", item->string, item->string));
    }
    const char *only = json_text(mount, "subPath");
    if (!items && !data && *only) json_append(keys, json_build("{'key':%s,'path':%s}", only, only));
    if (!json_first(keys) && is_secret)
        container_mount(container, json_text(mount, "mountPath"),
                        json_build("{'secret':%s,'volume':'a Secret'}", name));
    JSON_EACH(item, keys) {
        const char *key = json_text(item, "key"), *known = json_string(json_member(data, key), "");
        auto_secret char *content = known       ? text_copy(known)
                                    : is_secret ? placeholder_secret(name, key, NULL)
                                                : placeholder_unknown("the ConfigMap %s is not in the input", name);
        mount_file(mount, json_text(item, "path"), content, container);
    }
}

// A StatefulSet names the claims of its first pod TEMPLATE-NAME-0.
static char *claim_of(const Pod *pod, const Json *volume, const char *name) {
    if (json_find(json_get(pod->workload, "spec.volumeClaimTemplates"), "metadata.name", name)) {
        const char *first = json_string(pod->workload, "spec.ordinals.start");
        return text_format("%s-%s-%s", name, object_name(pod->workload), first ? first : "0");
    }
    const char *claim = json_string(volume, "persistentVolumeClaim.claimName");
    return claim ? text_copy(claim) : NULL;
}

void pod_read_mounts(const Pod *pod, Json *container) {
    JSON_EACH(mount, json_get(pod->member, "volumeMounts")) {
        const char *name = json_text(mount, "name");
        const Json *volume = json_find(json_get(pod->spec, "volumes"), "name", name);
        auto_free char *claim = claim_of(pod, volume, name);
        auto_free char *words = claim ? text_format("the claim %s", claim) : text_format("the pod's volume %s", name);
        auto_free char *inner = json_get(mount, "subPathExpr") ? placeholder_unknown("its mount has a subPathExpr")
                                                               : text_copy(json_text(mount, "subPath"));
        container_mount(
            container, json_text(mount, "mountPath"),
            json_build("{'claim':%s,'subPath':%s,'volume':%s,'source':%j}", claim, inner, words, json_copy(volume)));
        mount_keys(pod, volume, mount, container);
        JSON_EACH(source, json_get(volume, "projected.sources")) {
            mount_keys(pod, source, mount, container);
        }
    }
}
