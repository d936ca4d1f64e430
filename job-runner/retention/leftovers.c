#include "job-runner/retention/leftovers.h"

#include "common/time/clock.h"

static bool abandoned(const Schedule *schedule, const char *id, int64_t touched, const Strings *ended_runners) {
    // At least a day, in case the live run was started under a longer timeout than today's.
    int64_t longest_run = larger(json_duration(schedule->spec, "timeout"), DAY) + HOUR;
    return strings_contain(ended_runners, backup_id_token(id)) || touched + longest_run < clock_now();
}

static Error *abort_uploads(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                            int64_t *removed) {
    auto_free char *folder = text_format("%s/%s", schedule->namespace, schedule->name);
    auto_objects ObjectList uploads = {0};
    TRY(store_list_uploads(destination->store, folder, &uploads));
    VECTOR_EACH(upload, &uploads) {
        const char *start = upload->key + strlen(folder) + 1;
        auto_free char *id = text_slice(start, strcspn(start, "/"));
        int64_t time = 0;
        if (!backup_id_parse(id, schedule->name, &time) ||
            !abandoned(schedule, id, larger(time, upload->modified), ended_runners))
            continue;
        TRY(store_abort_upload(destination->store, upload));
        ++*removed;
    }
    return NULL;
}

Error *leftovers_remove(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                        int64_t *removed) {
    BackupRefs doomed = {0};
    VECTOR_EACH(backup, &destination->catalog) {
        if (backup->state == BACKUP_UNFINISHED && !backup_file(backup, PINNED_MARKER) &&
            abandoned(schedule, backup->id, larger(backup->time, backup->modified), ended_runners))
            *VECTOR_ADD(&doomed) = backup;
    }
    Error *error = backups_remove(destination->store, &doomed);
    if (!error) *removed += (int64_t)doomed.count;
    free(doomed.items);
    return error ? error : abort_uploads(schedule, destination, ended_runners, removed);
}
