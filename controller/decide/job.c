#include "controller/decide/job.h"

#include "common/spec/job.h"
#include "common/spec/schedule.h"
#include "common/spec/secrets.h"
#include "common/time/clock.h"
#include "controller/decide/order.h"
#include "controller/names.h"

#define CLAIM_DIRECTORY "/mnt/holdfast"
enum { ABORT_SECONDS = 45 }; // to abort uploads after a SIGTERM, before any hook

// Items with the same name are replaced, and the others kept.
static void merge_named(Json *settings, const char *key, const Json *extra) {
    JSON_EACH(item, extra) {
        Json *list = json_ensure_array(settings, key);
        const char *identity = text_equal(key, "volumeMounts") ? "mountPath" : "name";
        cJSON_Delete(cJSON_DetachItemViaPointer(list, json_find(list, identity, json_string(item, identity))));
        json_append(list, json_copy(item));
    }
}

Json *job_pod_settings(const Json *defaults, const Json *schedule) {
    static const char *const NAMED_LISTS[] = {"env", "volumes", "volumeMounts", "imagePullSecrets"};
    const Json *own = json_get(schedule, "spec.pod");
    Json *settings = json_copy(defaults);
    json_merge(settings, own);
    for (size_t i = 0; i < LENGTH(NAMED_LISTS); i++) {
        JSON_COPY(settings, defaults, NAMED_LISTS[i]);
        merge_named(settings, NAMED_LISTS[i], json_get(own, NAMED_LISTS[i]));
    }
    return settings;
}

bool job_uses_exec(const Json *spec) {
    JSON_EACH(member, spec) {
        if (!text_equal(member->string, "pod") &&
            (text_equal(member->string, "exec") ? json_get(member, "argv") != NULL : job_uses_exec(member)))
            return true;
    }
    return false;
}

// Mounts each claim that the spec names, and turns {claimName, path} into the path inside the pod. So the runner sees
// the same kind of spec with and without a cluster.
static void mount_claims(Json *node, Json *pod_spec, Json *container) {
    JSON_EACH(child, node) {
        mount_claims(child, pod_spec, container);
    }
    const char *claim = json_string(node, "claimName");
    if (!claim) return;
    Json *volumes = json_get(pod_spec, "volumes");
    auto_free char *mount_path = text_format(CLAIM_DIRECTORY "/%s", claim);
    if (!json_find(json_get(container, "volumeMounts"), "mountPath", mount_path)) {
        auto_free char *name = text_format("holdfast-claim-%zu", json_count(volumes));
        json_append(volumes, json_build("{'name':%s,'persistentVolumeClaim':{'claimName':%s}}", name, claim));
        json_append(json_get(container, "volumeMounts"), json_build("{'name':%s,'mountPath':%s}", name, mount_path));
    }
    const char *inner = json_text(node, "path");
    auto_free char *path = text_format("%s/%s", mount_path, inner + strspn(inner, "/"));
    json_set_string(node, "path", path);
    json_set(node, "claimName", NULL);
}

// The order is an annotation of the pod, shown to it as a file: no ConfigMap to make, guard and clean up.
static Json *input_volume(const Json *order) {
    Json *sources = json_build("[{'downwardAPI':{'items':[{'path':'" JOB_ORDER_FILE
                               "','fieldRef':{'fieldPath':%s}},{'path':'" JOB_POD_UID_FILE
                               "','fieldRef':{'fieldPath':'metadata.uid'}}]}}]",
                               "metadata.annotations['" ORDER_ANNOTATION "']");
    auto_json Json *references = json_array();
    secrets_collect_references(order, references);
    JSON_EACH(reference, references) {
        auto_free char *path =
            text_format(JOB_SECRETS_DIRECTORY "/%s/%s", json_text(reference, "name"), json_text(reference, "key"));
        json_append(sources, json_build("{'secret':{'name':%s,'items':[{'key':%s,'path':%s}]}}",
                                        json_text(reference, "name"), json_text(reference, "key"), path));
    }
    return json_build("{'name':'holdfast-input','projected':{'sources':%j}}", sources);
}

static int64_t grace_period(const Json *spec) {
    int64_t seconds = ABORT_SECONDS;
    JSON_EACH(hook, json_get(spec, "hooks.after")) {
        seconds += json_flag(hook, "always") ? json_duration(hook, "timeout") : 0;
    }
    JSON_EACH(hook, json_get(spec, "hooks.onError")) {
        seconds += json_duration(hook, "timeout");
    }
    return smaller(seconds, DAY);
}

static Json *runner_container(const Json *settings) {
    Json *container =
        json_build("{'name':'" RUNNER_CONTAINER "','command':['holdfast','job'],'env':[{'name':'HOME','value':'/tmp'}],"
                   "'securityContext':{'allowPrivilegeEscalation':false,'readOnlyRootFilesystem':true,'capabilities':{'"
                   "drop':['ALL']}},"
                   "'volumeMounts':[{'name':'holdfast-input','mountPath':'" JOB_INPUT_DIRECTORY
                   "','readOnly':true},{'name':'holdfast-scratch','mountPath':'/tmp'}]}");
    JSON_COPY(container, settings, "image", "imagePullPolicy", "resources", "envFrom");
    json_merge(json_get(container, "securityContext"), json_get(settings, "containerSecurityContext"));
    merge_named(container, "env", json_get(settings, "env"));
    merge_named(container, "volumeMounts", json_get(settings, "volumeMounts"));
    return container;
}

// Rewrites the claims in `order`.
static Json *pod_spec_for(Json *order, const Json *settings) {
    Json *spec = json_get(order, "schedule.spec"), *container = runner_container(settings);
    Json *pod = json_build("{'restartPolicy':'Never','enableServiceLinks':false,'automountServiceAccountToken':%j,'"
                           "terminationGracePeriodSeconds':%i,"
                           "'securityContext':{'runAsNonRoot':true,'seccompProfile':{'type':'RuntimeDefault'}},'"
                           "containers':[%j],'volumes':[%j,{'name':'holdfast-scratch','emptyDir':{'sizeLimit':%s}}]}",
                           cJSON_CreateBool(job_uses_exec(spec)), grace_period(spec), container, input_volume(order),
                           json_string(spec, "verify.scratchSize"));
    JSON_COPY(pod, settings, "imagePullSecrets", "serviceAccountName", "priorityClassName", "runtimeClassName",
              "nodeSelector", "affinity", "tolerations", "topologySpreadConstraints");
    json_merge(json_get(pod, "securityContext"), json_get(settings, "securityContext"));
    mount_claims(spec, pod, container);
    merge_named(pod, "volumes", json_get(settings, "volumes"));
    return pod;
}

static Json *child_metadata(const Json *workload) {
    const char *schedule = json_text(workload, "spec.scheduleName");
    auto_free char *schedule_label = name_derive(schedule, "", LABEL_LIMIT);
    auto_free char *own_label = name_derive(object_name(workload), "", LABEL_LIMIT);
    Json *metadata = json_build("{'labels':{'app.kubernetes.io/managed-by':'holdfast','" SCHEDULE_LABEL
                                "':%s},'annotations':{'" SCHEDULE_ANNOTATION "':%s}}",
                                schedule_label, schedule);
    json_set_string(json_get(metadata, "labels"), json_is(workload, "kind", RUNS.kind) ? RUN_LABEL : RESTORE_LABEL,
                    own_label);
    return metadata;
}

Json *job_build(const Family *family, const Json *workload, const Json *pod_settings) {
    auto_json Json *order = order_build(family, workload);
    Json *pod = pod_spec_for(order, pod_settings), *metadata = child_metadata(workload), *pod_metadata = json_object();
    JSON_COPY(pod_metadata, pod_settings, "labels", "annotations");
    json_merge(pod_metadata, metadata);
    auto_free char *order_text = json_print(order);
    json_set_string(json_get(pod_metadata, "annotations"), ORDER_ANNOTATION, order_text);
    auto_free char *name = name_of_job(workload);
    json_set_string(metadata, "name", name);
    json_set_string(metadata, "namespace", object_namespace(workload));
    json_set(metadata, "ownerReferences", owner_references(workload));
    // The runner keeps the timeout itself. The deadline is for a runner that hangs or a node that vanishes.
    int64_t timeout = json_duration(order, json_get(order, "restore") ? "restore.timeout" : "schedule.spec.timeout");
    int64_t deadline =
        timeout + json_duration(pod_settings, "startTimeout") + json_integer(pod, "terminationGracePeriodSeconds");
    return json_build("{'apiVersion':'batch/"
                      "v1','kind':'Job','metadata':%j,'spec':{'suspend':true,'backoffLimit':0,'podReplacementPolicy':'"
                      "Failed','activeDeadlineSeconds':%i,'template':{'metadata':%j,'spec':%j}}}",
                      metadata, smaller(deadline, INT32_MAX), pod_metadata, pod);
}
