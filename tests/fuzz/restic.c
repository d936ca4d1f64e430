// The target for what restic prints.
#include "tests/fuzz/fuzz.h"

#include "job-runner/store/restic/repository.h"

// The input serves as the output of both find and snapshots.
static Error *listing(const Buffer *input) {
    auto_json Json *parsed = restic_parse_matches(input->data);
    auto_objects ObjectList objects = {0};
    JSON_EACH(snapshot, parsed) {
        restic_add_objects(&objects, "default/shop", snapshot, parsed);
    }
    return restic_explain(&(ResticProgram){0}, &(Store){0}, error_new(REASON_RESTIC_FAILED, "%s", input->data));
}

const Target RESTIC_TARGETS[] = {{"restic", listing}, {0}};
