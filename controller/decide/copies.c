#include "controller/decide/copies.h"

#include "controller/objects/names.h"

bool copy_is_evident(const Workload *workload) {
    const char *mark = annotation(&workload->metadata, STARTED_ANNOTATION);
    return mark ? !text_equal(mark, workload->metadata.uid) : workload->imported;
}

bool copy_needs_mark(const Workload *workload) {
    if (annotation(&workload->metadata, STARTED_ANNOTATION) || workload->metadata.deletion_timestamp) return false;
    // A schedule's own finished runs soon leave its history, and marking them all would hold up an upgrade.
    if (workload_is_finished(workload)) return workload->is_restore || !workload->metadata.owner_references.count;
    return !copy_is_evident(workload) || workload->status.job.uid;
}

Error *copy_refusal(const Workload *workload) {
    return FAIL_AS(
        ERROR_CONFLICT, REASON_ALREADY_STARTED,
        "To run it again, create a new one from its spec alone, without the old labels, annotations and status.",
        "this is a copy of an earlier %s, so it is not carried out a second time", workload_kind(workload));
}
