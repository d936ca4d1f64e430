#include "job-runner/retention/prune.h"

#include "common/time/clock.h"
#include "job-runner/backup/manifest.h"
#include "job-runner/report/progress.h"
#include "job-runner/retention/plan.h"

static bool is_last_copy(const Strings *reasons) {
    VECTOR_EACH(reason, reasons) {
        if (text_starts_with(*reason, REASON_NEWEST_OF)) return true;
    }
    return false;
}

static bool deletes_anything(const Plan *plan) {
    for (size_t i = 0; i < plan->count; i++)
        if (!plan->reasons[i].count) return true;
    return false;
}

// Marks the first broken last copy as unsound in the catalog, and says whether there was one.
static Error *demote_broken_copy(Destination *destination, const Plan *plan, bool *demoted) {
    *demoted = false;
    for (size_t i = 0; i < plan->count && !*demoted; i++) {
        Backup *backup = &destination->catalog.items[i];
        if (backup->state != BACKUP_SOUND || !is_last_copy(&plan->reasons[i])) continue;
        auto_json Json *manifest = NULL;
        auto_error Error *error = manifest_load(destination->store, backup, &manifest);
        if (!error) error = manifest_check_listing(manifest, backup);
        if (!error) continue;
        if (error->class != ERROR_CORRUPT) return TAKE(error);
        progress_warn("backup %s on \"%s\" does not count as a good copy: %s", backup->id, destination->name,
                      error->message);
        backup->state = BACKUP_UNSOUND;
        *demoted = true;
    }
    return NULL;
}

static Json *describe(const Destination *destination, const Backup *backup, const Strings *reasons) {
    return json_build("{'id':%s,'time':%s,'size':%i,'destination':%s,'reasons':%j}", backup->id,
                      time_label(backup->time).text, backup->size, destination->name,
                      reasons->count ? json_from_strings(reasons) : json_build("['no rule keeps it']"));
}

Error *prune_destination(const Schedule *schedule, Destination *destination, const PruneOptions *options,
                         PruneResult *result) {
    TRY(destination_list_own(schedule, destination));
    PlanRules rules = {json_get(schedule->spec, "retention"), json_get(schedule->spec, "shrinkGuard"),
                       json_text(schedule->spec, "timeZone"), options->now};
    auto_plan Plan plan = {0};
    for (bool demoted = true; demoted;) {
        plan_free(&plan);
        plan = plan_make(&rules, &destination->catalog);
        if (!deletes_anything(&plan)) break;
        TRY(demote_broken_copy(destination, &plan, &demoted));
    }
    text_replace(&result->hold, TAKE(plan.hold));
    result->kept = result->kept_bytes = 0;
    BackupRefs doomed = {0};
    for (size_t i = 0; i < plan.count; i++) {
        const Backup *backup = &destination->catalog.items[i];
        if (backup->state == BACKUP_UNFINISHED) continue;
        bool kept = plan.reasons[i].count;
        if (result->keep)
            json_append(kept ? result->keep : result->delete, describe(destination, backup, &plan.reasons[i]));
        if (!kept) *VECTOR_ADD(&doomed) = backup;
        result->kept += kept;
        result->kept_bytes += kept ? backup->size : 0;
    }
    Error *error = options->dry_run ? NULL : backups_remove(destination->store, &doomed);
    if (!error) result->deleted += (int64_t)doomed.count;
    free(doomed.items);
    return error;
}
