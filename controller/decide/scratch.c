#include "controller/decide/scratch.h"

#define NODE_DISK "ephemeral-storage"

Json *scratch_volume(const JobOrder *order, const Json *volume_source) {
    // A listing needs no room, and its pod must stay until its log has been read.
    Json *volume = volume_source && order->task != TASK_LIST
                       ? json_copy(volume_source)
                       : json_build("{'emptyDir':{'sizeLimit':%s}}", order->schedule.spec.verify.scratch_size.text);
    json_set_string(volume, "name", SCRATCH_VOLUME);
    return volume;
}

void scratch_request_room(const JobOrder *order, const Json *pod, Json *container) {
    const Json *mount = json_find(json_get(container, "volumeMounts"), "mountPath", "/tmp"),
               *directory = json_get(json_find(json_get(pod, "volumes"), "name", json_text(mount, "name")), "emptyDir");
    const Size *size = &order->schedule.spec.verify.scratch_size;
    // Not for a restore, which must not wait for room that only a trial restore needs.
    if (order->task != TASK_BACKUP || !size->bytes) return;
    if (!directory || *json_text(directory, "medium")) return;
    if (json_get(container, "resources.requests." NODE_DISK) || json_get(container, "resources.limits." NODE_DISK))
        return;
    json_set_string(json_ensure_object(json_ensure_object(container, "resources"), "requests"), NODE_DISK, size->text);
}
