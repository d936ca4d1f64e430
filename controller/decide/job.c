#include "controller/decide/job.h"

#include "common/spec/job.h"
#include "common/spec/schedule.h"
#include "common/spec/secrets.h"
#include "common/time/clock.h"
#include "controller/decide/order.h"
#include "controller/decide/sidecars.h"
#include "controller/decide/tools.h"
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
            (text_equal(member->string, "exec") ? json_get(member, "pod") || json_get(member, "selector")
                                                : job_uses_exec(member)))
            return true;
    }
    return false;
}

// Mounts each claim that `node` names, and turns {claimName, path} into the path inside the pod. So the runner sees
// the same kind of spec with and without a cluster. Says whether there was any.
static bool mount_claims(Json *node, bool read_only, Json *pod, Json *container) {
    bool any = false;
    JSON_EACH(child, node) {
        any |= mount_claims(child, read_only, pod, container);
    }
    const char *claim = json_string(node, "claimName");
    if (!claim) return any;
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
    return true;
}

// The kubelet hands every file of a writable volume to the pod's fsGroup. The application's own files must never
// suffer that from our default: a backup mounts them read-only, and a restore or a prune-only run goes without the
// group.
static void mount_all_claims(Json *order, const Json *schedule, Json *pod, Json *container) {
    Json *spec = json_get(order, "schedule.spec"), *context = json_get(pod, "securityContext");
    bool restoring = json_get(order, "restore");
    bool has_foreign_claim =
        !restoring && mount_claims(json_get(spec, "destinations"), false, pod, container) && json_get(spec, "foreign");
    bool has_source_claim = mount_claims(json_get(spec, "source"), !restoring, pod, container);
    has_source_claim |= mount_claims(json_get(spec, "files"), !restoring, pod, container);
    mount_claims(json_get(spec, "destinations"), true, pod, container);
    if (!(has_foreign_claim || (restoring && has_source_claim)) ||
        json_get(schedule, "spec.pod.securityContext.fsGroup") || !json_get(context, "fsGroup"))
        return;
    json_append(json_ensure_array(context, "supplementalGroups"), json_copy(json_get(context, "fsGroup")));
    json_set(context, "fsGroup", NULL);
}

// An init container copies the runner with its own loader and libraries, so the image may have any C library, or none.
static void run_in_image(const char *image, const Json *spec, Json *pod, Json *container) {
    Json *mount = json_build("{'name':'holdfast-runner','mountPath':'" JOB_BUNDLE_DIRECTORY "'}");
    Json *bundler = json_build("{'name':'bundle','command':['holdfast','bundle','--time-zone',%s],'volumeMounts':[%j]}",
                               json_text(spec, "timeZone"), json_copy(mount));
    JSON_EACH(destination, json_get(spec, "destinations")) {
        if (json_get(destination, "restic")) json_append_string(json_get(bundler, "command"), "--restic");
    }
    JSON_COPY(bundler, container, "image", "imagePullPolicy", "resources", "securityContext");
    json_append(json_ensure_array(pod, "initContainers"), bundler);
    json_append(json_get(pod, "volumes"), json_build("{'name':'holdfast-runner','emptyDir':{}}"));
    json_set_flag(mount, "readOnly", true);
    json_append(json_get(container, "volumeMounts"), mount);
    json_set_string(container, "image", image);
    json_set(container, "command",
             json_build("[%s,%s,%s,%s,%s,'job']", JOB_BUNDLE_LOADER_ARGUMENTS, JOB_BUNDLE_DIRECTORY "/holdfast"));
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
static Json *pod_spec_for(Json *order, const Json *schedule, const Json *settings, const char *tools_image) {
    Json *spec = json_get(order, "schedule.spec"), *container = runner_container(settings);
    Json *pod = json_build("{'restartPolicy':'Never','enableServiceLinks':false,'automountServiceAccountToken':%j,'"
                           "terminationGracePeriodSeconds':%i,"
                           "'securityContext':{'runAsNonRoot':true,'seccompProfile':{'type':'RuntimeDefault'}},'"
                           "containers':[%j],'volumes':[{'name':'holdfast-scratch','emptyDir':{'sizeLimit':%s}}]}",
                           cJSON_CreateBool(job_uses_exec(spec)), grace_period(spec), container,
                           json_string(spec, "verify.scratchSize"));
    // Kubernetes may make two pods for one Job. Only the one that the status records is let through.
    json_set(pod, "schedulingGates", json_build("[{'name':'" POD_GATE "'}]"));
    JSON_COPY(pod, settings, "imagePullSecrets", "serviceAccountName", "priorityClassName", "runtimeClassName",
              "nodeSelector", "affinity", "tolerations", "topologySpreadConstraints");
    json_merge(json_get(pod, "securityContext"), json_get(settings, "securityContext"));
    sidecars_add(spec, pod, container);
    json_insert(json_get(pod, "volumes"), 0, input_volume(order));
    mount_all_claims(order, schedule, pod, container);
    if (tools_image) run_in_image(tools_image, spec, pod, container);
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

Json *job_build(const Family *family, const Json *workload, const Json *pod_settings, const Json *tools_images) {
    auto_json Json *order = order_build(family, workload);
    json_set(order, "toolFamilies", tools_families_on_offer(family, workload, tools_images));
    auto_free char *tools_image = tools_image_for(family, workload, tools_images);
    Json *pod = pod_spec_for(order, family->schedule, pod_settings, tools_image), *metadata = child_metadata(workload),
         *pod_metadata = json_object();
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
    return json_build(
        "{'apiVersion':'batch/v1','kind':'Job','metadata':%j,'spec':{'backoffLimit':0,"
        "'podReplacementPolicy':'Failed','activeDeadlineSeconds':%i,'template':{'metadata':%j,'spec':%j}}}",
        metadata, smaller(deadline, INT32_MAX), pod_metadata, pod);
}
