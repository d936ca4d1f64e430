#include "controller/decide/scratch.h"

#define SCRATCH_SIZE "schedule.spec.verify.scratchSize"
#define NODE_DISK "ephemeral-storage"

Json *scratch_volume(const Json *order, const Json *volume_source) {
    // A listing needs no room, and its pod must stay until its log has been read.
    Json *volume = volume_source && !json_is(order, "task", "list")
                       ? json_copy(volume_source)
                       : json_build("{'emptyDir':{'sizeLimit':%s}}", json_string(order, SCRATCH_SIZE));
    json_set_string(volume, "name", SCRATCH_VOLUME);
    return volume;
}

void scratch_request_room(const Json *order, const Json *pod, Json *container) {
    const Json *mount = json_find(json_get(container, "volumeMounts"), "mountPath", "/tmp"),
               *directory = json_get(json_find(json_get(pod, "volumes"), "name", json_text(mount, "name")), "emptyDir");
    // Not for a restore, which must not wait for room that only a trial needs.
    if (!json_is(order, "task", "backup") || !json_size(order, SCRATCH_SIZE) || !directory ||
        *json_text(directory, "medium") || json_get(container, "resources.requests." NODE_DISK) ||
        json_get(container, "resources.limits." NODE_DISK))
        return;
    json_set_string(json_ensure_object(json_ensure_object(container, "resources"), "requests"), NODE_DISK,
                    json_text(order, SCRATCH_SIZE));
}
