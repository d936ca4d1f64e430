// Workloads, from a manifest, from kubectl get -o yaml or from helm template.
#include "job-runner/import/forms/forms.h"

#include "common/spec/cel.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/interpolation.h"
#include "job-runner/import/forms/pod.h"

bool kubernetes_is_object(const Json *document) {
    return json_string(document, "kind") && (json_get(document, "metadata") || json_get(document, "items"));
}

// A manifest in Git may hold ${NAME} for Flux or envsubst. In an object from the API server, that is its real text.
static void collect(Import *import, const Json *documents, Json *objects) {
    Scope scope = {.import = import, .dialect = DIALECT_BRACES, .layers = {import->environment, import->given}};
    JSON_EACH(document, documents) {
        if (text_ends_with(json_text(document, "kind"), "List")) {
            collect(import, json_get(document, "items"), objects);
            continue;
        }
        Json *object = json_append(objects, json_copy(document));
        if (json_get(object, "metadata.resourceVersion") || json_get(object, "metadata.uid")) continue;
        auto_json Json *data = cJSON_DetachItemFromObjectCaseSensitive(object, "data");
        interpolate_tree(&scope, object);
        // A whole file in a ConfigMap has variables of its own.
        JSON_EACH(item, data) {
            if (!strchr(json_text(item, ""), '\n')) interpolate_tree(&scope, item);
        }
        json_set(object, "data", json_copy(data));
    }
}

static const Json *pod_spec_of(const Json *object) {
    const char *kind = json_text(object, "kind");
    if (text_equal(kind, "CronJob")) return json_get(object, "spec.jobTemplate.spec.template.spec");
    if (text_equal(kind, "Pod")) return json_get(object, "spec");
    return pattern_matches("^(Deployment|DeploymentConfig|StatefulSet|DaemonSet|ReplicaSet|Job)$", kind)
               ? json_get(object, "spec.template.spec")
               : NULL;
}

// As are the Jobs and pods that kubectl get all lists beside their CronJob.
static bool is_made_by_another(const Json *object, const Json *objects) {
    JSON_EACH(owner, json_get(object, "metadata.ownerReferences")) {
        JSON_EACH(other, objects) {
            if (json_is(other, "kind", json_text(owner, "kind")) && pod_spec_of(other) &&
                text_equal(object_name(other), json_text(owner, "name")))
                return true;
        }
    }
    return false;
}

// The input was read as text throughout, which these fields are not.
static void restore_numbers(Json *node, bool is_number) {
    static const char NUMBERS[] = "^(runAsUser|runAsGroup|fsGroup|supplementalGroups|tolerationSeconds|weight)$";
    for (Json *child = json_first(node), *next = NULL; child; child = next) {
        next = child->next;
        bool wanted = child->string ? pattern_matches(NUMBERS, child->string) : is_number;
        int64_t value = 0;
        restore_numbers(child, wanted);
        if (!wanted || !text_to_integer(json_string(child, ""), &value)) continue;
        Json *number = require_memory(cJSON_CreateNumber((double)value));
        number->string = TAKE(child->string);
        cJSON_ReplaceItemViaPointer(node, child, number);
    }
}

// Who it runs as, since that decides who may read the old backups, and where, since the volume may be there alone.
static Json *pod_settings(const Pod *pod) {
    static const char *const IDS[] = {"runAsUser", "runAsGroup", "fsGroup", "fsGroupChangePolicy",
                                      "supplementalGroups"};
    static const char *const PLACEMENT[] = {"nodeSelector", "tolerations", "priorityClassName", "serviceAccountName"};
    Json *settings = json_object();
    for (size_t i = 0; i < LENGTH(IDS); i++) {
        const Json *id = json_get(json_get(pod->member, "securityContext"), IDS[i]);
        if (!id) id = json_get(json_get(pod->spec, "securityContext"), IDS[i]);
        if (id) json_set(json_ensure_object(settings, "securityContext"), IDS[i], json_copy(id));
    }
    for (size_t i = 0; i < LENGTH(PLACEMENT); i++)
        json_set(settings, PLACEMENT[i], json_copy(json_get(pod->spec, PLACEMENT[i])));
    if (json_is(settings, "serviceAccountName", "default")) json_set(settings, "serviceAccountName", NULL);
    if (json_get(pod->spec, "affinity.nodeAffinity"))
        json_set(settings, "affinity",
                 json_build("{'nodeAffinity':%j}", json_copy(json_get(pod->spec, "affinity.nodeAffinity"))));
    restore_numbers(settings, false);
    return settings;
}

static Json *timing_of(const Json *workload) {
    bool is_cron = json_is(workload, "kind", "CronJob");
    bool is_off = json_is(workload, is_cron ? "spec.suspend" : "spec.replicas", is_cron ? "true" : "0");
    return json_build("{'schedule':%s,'timeZone':%s,'suspend':%j}",
                      is_cron ? json_string(workload, "spec.schedule") : NULL,
                      is_cron ? json_string(workload, "spec.timeZone") : NULL, is_off ? cJSON_CreateTrue() : NULL);
}

static void add_container(const Pod *pod, Json *containers) {
    Json *container = container_new(containers, object_name(pod->workload), json_string(pod->member, "image"));
    json_set_string(container, "member", json_string(pod->member, "name"));
    json_set_string(container, "namespace", json_string(pod->workload, "metadata.namespace"));
    json_set_flag(container, "inPod", true);
    json_set(container, "pod", pod_settings(pod));
    json_set(container, "timing", timing_of(pod->workload));
    pod_read_variables(pod, container);
    pod_read_mounts(pod, container);
}

Error *kubernetes_read(Import *import, const Json *documents, Json *containers) {
    auto_json Json *objects = json_array();
    collect(import, documents, objects);
    for (const char *const *path = import->more_paths; path && *path; path++) {
        auto_json Json *more = NULL;
        TRY(input_read_yaml(import, *path, &more));
        collect(import, more, objects);
    }
    JSON_EACH(object, objects) {
        Pod pod = {.import = import, .objects = objects, .workload = object, .spec = pod_spec_of(object)};
        if (!pod.spec || is_made_by_another(object, objects)) continue;
        for (const char *const *list = (const char *const[]){"initContainers", "containers", NULL}; *list; list++) {
            JSON_EACH(member, json_get(pod.spec, *list)) {
                pod.member = member;
                add_container(&pod, containers);
            }
        }
    }
    JSON_EACH(object, json_first(containers) ? NULL : objects) {
        if (pattern_matches("^(HelmRelease|HelmChart|Application|Kustomization)$", json_text(object, "kind")))
            return FAIL(REASON_INVALID_IMPORT, RENDER_HINT, "%s holds a %s, which is not a workload yet", import->path,
                        json_text(object, "kind"));
    }
    return NULL;
}
