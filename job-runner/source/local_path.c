#include "job-runner/source/local_path.h"

Error *local_path(const Json *config, const char **path) {
    *path = json_text(config, "path");
    if (!json_get(config, "claimName")) return NULL;
    return FAIL(ERROR_INVALID, "ClaimWithoutCluster",
                "With no cluster, drop claimName and give a path on this machine.",
                "claimName \"%s\" works only in a cluster", json_text(config, "claimName"));
}
