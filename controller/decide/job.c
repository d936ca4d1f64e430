#include "controller/decide/job.h"

#include "common/spec/job.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/mounts.h"
#include "controller/decide/order.h"
#include "controller/decide/scratch.h"
#include "controller/decide/sidecars.h"
#include "controller/decide/tools.h"
#include "controller/names.h"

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
    if (json_get(own, "scratchVolume")) JSON_COPY(settings, own, "scratchVolume");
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

// An init container copies the runner with its own loader and libraries, so the image may have any C library, or none.
static void run_in_image(const char *image, const Json *spec, Json *pod, Json *container) {
    Json *mount = json_build("{'name':'holdfast-runner','mountPath':'" JOB_BUNDLE_DIRECTORY "'}");
    Json *bundler = json_build("{'name':'bundle','command':['holdfast','bundle','--time-zone',%s],'volumeMounts':[%j]}",
                               json_text(spec, "timeZone"), json_copy(mount));
    JSON_EACH(destination, json_get(spec, "destinations")) {
        if (json_get(destination, "restic")) json_append_string(json_get(bundler, "command"), "--restic");
    }
    json_set_string(bundler, "terminationMessagePolicy", "FallbackToLogsOnError");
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
    auto_json Json *references = order_secret_references(order);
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
                   "','readOnly':true},{'name':'" SCRATCH_VOLUME "','mountPath':'/tmp'}]}");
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
                           "containers':[%j],'volumes':[%j]}",
                           cJSON_CreateBool(job_uses_exec(spec)), grace_period(spec), container,
                           scratch_volume(order, json_get(settings, "scratchVolume")));
    // Kubernetes may make two pods for one Job. Only the one that the status records is let through.
    json_set(pod, "schedulingGates", json_build("[{'name':'" POD_GATE "'}]"));
    JSON_COPY(pod, settings, "imagePullSecrets", "serviceAccountName", "priorityClassName", "runtimeClassName",
              "nodeSelector", "affinity", "tolerations", "topologySpreadConstraints");
    json_merge(json_get(pod, "securityContext"), json_get(settings, "securityContext"));
    sidecars_add(spec, pod, container);
    json_insert(json_get(pod, "volumes"), 0, input_volume(order));
    mounts_add_claims(order, pod, container);
    if (tools_image) run_in_image(tools_image, spec, pod, container);
    merge_named(pod, "volumes", json_get(settings, "volumes"));
    // With no fsGroup, a new volume would belong to root alone.
    if (mounts_spare_source_files(order, schedule, pod, container) && json_get(settings, "scratchVolume.ephemeral")) {
        auto_json Json *fallback = json_build("[%j]", scratch_volume(order, NULL));
        merge_named(pod, "volumes", fallback);
    }
    scratch_request_room(order, pod, container);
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
    // Velero would bring a running pod back without its gate, and so carry out its order again.
    json_set_string(json_get(metadata, "labels"), "velero.io/exclude-from-backup", "true");
    return metadata;
}

// Autoscalers leave the pod's node alone, and a mesh starts the runner only once its proxy is up.
static Json *pod_metadata_for(const Json *settings) {
    Json *metadata = json_build("{'annotations':{'karpenter.sh/do-not-disrupt':'true',"
                                "'cluster-autoscaler.kubernetes.io/safe-to-evict':'false',"
                                "'proxy.istio.io/config':%s,'config.linkerd.io/proxy-await':'enabled'}}",
                                "{\"holdApplicationUntilProxyStarts\":true}");
    json_merge(json_get(metadata, "annotations"), json_get(settings, "annotations"));
    JSON_COPY(metadata, settings, "labels");
    return metadata;
}

// Kueue reads its labels from the Job.
static void add_queue_labels(Json *metadata, const Json *settings) {
    JSON_EACH(label, json_get(settings, "labels")) {
        if (text_starts_with(label->string, "kueue.x-k8s.io/"))
            json_set(json_get(metadata, "labels"), label->string, json_copy(label));
    }
}

Json *job_build(const Family *family, const Json *workload, const Json *pod_settings, const Json *tools_images) {
    auto_json Json *order = order_build(family, workload);
    json_set(order, "toolFamilies", tools_families_on_offer(family, workload, tools_images));
    auto_free char *tools_image = tools_image_for(family, workload, tools_images);
    Json *pod = pod_spec_for(order, family->schedule, pod_settings, tools_image), *metadata = child_metadata(workload),
         *pod_metadata = pod_metadata_for(pod_settings);
    json_merge(pod_metadata, metadata);
    add_queue_labels(metadata, pod_settings);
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
