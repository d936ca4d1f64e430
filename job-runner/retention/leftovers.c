#include "job-runner/retention/leftovers.h"

#include "common/base/clock.h"

static bool abandoned(const Schedule *schedule, const char *id, int64_t touched, const Strings *ended_runners) {
    // At least a day, in case the live run was started under a longer timeout than today's.
    int64_t longest_run = larger(schedule->spec->timeout.seconds, DAY) + HOUR;
    return strings_contain(ended_runners, backup_id_token(id)) || touched + longest_run < clock_now();
}

static Error *abort_uploads(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                            int64_t *removed) {
    auto_free char *folder = schedule_folder(schedule);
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

static bool looks_left_over(const Schedule *schedule, const Backup *backup, const Strings *ended_runners) {
    return backup->state == BACKUP_UNFINISHED && !backup_file(backup, PINNED_MARKER) &&
           abandoned(schedule, backup->id, larger(backup->time, backup->modified), ended_runners);
}

// A good backup looks the same in a listing that has left out its manifest.
static Error *find_left_over(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                             BackupRefs *doomed) {
    bool any = false;
    VECTOR_EACH(backup, &destination->catalog) {
        any |= looks_left_over(schedule, backup, ended_runners);
    }
    if (!any) return NULL;
    auto_free char *folder = schedule_folder(schedule);
    auto_objects ObjectList objects = {0};
    TRY(store_list(destination->store, folder, &objects));
    TRY(destination_list_own_again(schedule, destination, &objects));
    VECTOR_EACH(backup, &destination->catalog) {
        if (!looks_left_over(schedule, backup, ended_runners)) continue;
        TRY(backup_look_for_manifest(destination->store, backup));
        TRY(backup_look_for(destination->store, backup, PINNED_MARKER));
        if (looks_left_over(schedule, backup, ended_runners)) *VECTOR_ADD(doomed) = backup;
    }
    return NULL;
}

Error *leftovers_remove(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                        int64_t *removed) {
    BackupRefs doomed = {0};
    Error *error = find_left_over(schedule, destination, ended_runners, &doomed);
    if (!error) error = backups_remove(destination->store, &doomed);
    if (!error) *removed += (int64_t)doomed.count;
    free(doomed.items);
    return error ? error : abort_uploads(schedule, destination, ended_runners, removed);
}
