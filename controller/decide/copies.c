#include "controller/decide/copies.h"

#include "controller/decide/workload.h"
#include "controller/names.h"

bool copy_is_evident(const Json *workload) {
    const char *mark = annotation(workload, STARTED_ANNOTATION);
    return mark ? !text_equal(mark, object_uid(workload)) : json_flag(workload, "imported");
}

bool copy_needs_mark(const Json *workload) {
    if (annotation(workload, STARTED_ANNOTATION) || json_get(workload, "metadata.deletionTimestamp")) return false;
    // A schedule's own finished runs soon leave its history, and marking them all would hold up an upgrade.
    if (workload_is_finished(workload))
        return workload_is_restore(workload) || !json_get(workload, "metadata.ownerReferences");
    return !copy_is_evident(workload) || json_get(workload, "status.job.uid");
}

Error *copy_refusal(const Json *workload) {
    return FAIL(
        ERROR_CONFLICT, COPY_REASON,
        "To run it again, create a new one from its spec alone, without the old labels, annotations and status.",
        "this is a copy of an earlier %s, so it is not carried out a second time", json_text(workload, "kind"));
}
