#include "controller/decide/members.h"

#include "common/spec/schedule.h"
#include "controller/names.h"

bool workload_is_finished(const Json *workload) {
    return phase_is_final(json_string(workload, "status.phase"));
}

bool workload_is_active(const Json *workload) {
    return json_get(workload, "status.admissionTime") && !workload_is_finished(workload);
}

bool workload_is_restore(const Json *workload) {
    return json_is(workload, "kind", RESTORES.kind);
}

bool workload_only_plans(const Json *workload) {
    return workload_is_restore(workload) && json_flag(workload, "spec.dryRun");
}

const Json *workload_first_in_line(const Family *family) {
    const Json *lists[] = {family->restores, family->runs}, *first = NULL;
    for (size_t i = 0; i < LENGTH(lists); i++) {
        JSON_EACH(workload, lists[i]) {
            if (workload_only_plans(workload)) continue;
            if (workload_is_active(workload)) return workload;
            if (!first && !workload_is_finished(workload) && !json_get(workload, "metadata.deletionTimestamp"))
                first = workload;
        }
    }
    return first;
}

const Json *workload_job(const Family *family, const Json *workload) {
    const char *uid = json_string(workload, "status.job.uid");
    auto_free char *name = name_of_job(workload);
    return uid ? json_find(family->jobs, "metadata.uid", uid) : json_find(family->jobs, "metadata.name", name);
}

const Json *workload_pod_of_job(const Family *family, const char *job_uid) {
    JSON_EACH(pod, family->pods) {
        if (is_owned_by(pod, job_uid)) return pod;
    }
    return NULL;
}

const Json *workload_pod(const Family *family, const Json *workload) {
    // By name as well, because a pod whose Job is deleted as an orphan's parent loses its owner and runs on.
    const Json *known = json_find(family->pods, "metadata.name", json_string(workload, "status.job.pod"));
    if (json_get(workload, "status.job.pod")) return known; // no other may take its place
    return workload_pod_of_job(family, json_string(workload, "status.job.uid"));
}

const Json *workload_of_pod(const Family *family, const Json *pod) {
    const Json *lists[] = {family->restores, family->runs};
    for (size_t i = 0; i < LENGTH(lists); i++) {
        JSON_EACH(workload, lists[i]) {
            if (workload_is_active(workload) && workload_pod(family, workload) == pod) return workload;
        }
    }
    return NULL;
}
