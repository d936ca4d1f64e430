#include "job-runner/source/local_path.h"

#include "common/types/generated/spec.h"

Error *local_path(const Location *location, const char **path) {
    *path = text_or_empty(location->path);
    if (!location->claim_name) return NULL;
    return FAIL(REASON_CLAIM_WITHOUT_CLUSTER, "With no cluster, drop claimName and give a path on this machine.",
                "claimName \"%s\" works only in a cluster", text_or_empty(location->claim_name));
}
