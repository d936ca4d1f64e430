#include "job-runner/run/scratch_run.h"

#include "common/base/cancel.h"
#include "job-runner/run/commit.h"
#include "job-runner/run/parallel_dumps.h"
#include "job-runner/run/prepare.h"

Error *run_scratch_backup(Schedule *schedule, Sources *sources, char **id) {
    auto_report Report report = report_begin();
    report.quiet = true;
    CLEANUP(new_backup_close) NewBackup backup = new_backup_open(schedule, &report);
    auto_strings Strings keys = {0};
    TRY(stage_prepare(&backup, sources, "scratch", &keys));
    CLEANUP(artifacts_free) Artifacts artifacts = stage_dump(&backup, sources, true);
    TRY(cancel_check());
    if (!report.failure) stage_commit(&backup, &artifacts, &keys, &(VerifyResult){0});
    *id = text_copy(backup.id);
    return TAKE(report.failure);
}
