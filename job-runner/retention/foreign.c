#include "job-runner/retention/foreign.h"

#include "job-runner/retention/policy.h"

#include <fnmatch.h>

static int newest_first(const void *a, const void *b) {
    const StoredObject *first = a, *second = b;
    return first->modified != second->modified ? (first->modified < second->modified ? 1 : -1)
                                               : strcmp(second->key, first->key);
}

bool foreign_is_dry_run(const Schedule *schedule) {
    return schedule->spec->foreign.dry_run;
}

Error *foreign_list(const Schedule *schedule, const Destination *destination, ObjectList *files) {
    auto_objects ObjectList all = {0};
    TRY(store_list_top(destination->store, &all));
    VECTOR_EACH(object, &all) {
        // As in a shell, * passes over names with a leading dot, which are often files still being written.
        if (*object->key && fnmatch(schedule->spec->foreign.pattern, object->key, FNM_PATHNAME | FNM_PERIOD) == 0)
            *VECTOR_ADD(files) =
                (StoredObject){.key = TAKE(object->key), .size = object->size, .modified = object->modified};
    }
    if (files->count) qsort(files->items, files->count, sizeof *files->items, newest_first);
    return NULL;
}

static void judge(const Schedule *schedule, const Destination *destination, const ObjectList *files, int64_t now,
                  Strings *reasons) {
    const Retention *retention = destination_retention(schedule, destination);
    auto_free int64_t *times = allocate(files->count * sizeof *times);
    size_t future = 0;
    for (size_t i = 0; i < files->count; i++) {
        times[i] = files->items[i].modified;
        if (times[i] > now)
            strings_add(&reasons[future++], "dated in the future");
        else if (!times[i])
            strings_add(&reasons[i], "has no date");
        else if (!policy_has_rules(retention))
            strings_add(&reasons[i], "no retention policy");
    }
    policy_apply(retention, schedule->spec->time_zone, now, times + future, files->count - future, reasons + future);
}

// One listing will do: a file that it leaves out is not deleted, and only makes the rules keep an older one.
Error *foreign_prune(const Schedule *schedule, Destination *destination, const PruneOptions *options,
                     PruneResult *result) {
    auto_objects ObjectList files = {0};
    TRY(foreign_list(schedule, destination, &files));
    auto_free Strings *reasons = allocate(files.count * sizeof *reasons);
    judge(schedule, destination, &files, options->now, reasons);
    auto_strings Strings doomed = {0};
    auto_error Error *error = NULL;
    for (size_t i = 0; i < files.count; i++) {
        const StoredObject *file = &files.items[i];
        if (!error && !reasons[i].count)
            error = prune_spare_if_locked(destination, file, options->now, &reasons[i], result);
        if (!reasons[i].count) strings_add(&doomed, file->key);
        prune_record(result, destination, file->key, file->modified, file->size, &reasons[i]);
        strings_free(&reasons[i]);
    }
    if (error || options->dry_run || foreign_is_dry_run(schedule)) return TAKE(error);
    return store_remove(destination->store, &doomed);
}
