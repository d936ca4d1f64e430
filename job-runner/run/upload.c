#include "job-runner/run/upload.h"

#include "common/base/log.h"
#include "job-runner/report/progress.h"

// One of the two may hold the raw dump and the other the compressed one. There is no encryption then, so either can be
// made from the other.
static Error *copy_between(NewBackup *backup, const Artifact *artifact, const Destination *from,
                           const Destination *to) {
    const ManifestEntry *held = artifact_entry(artifact, from), *wanted = artifact_entry(artifact, to);
    Measure expected = artifact_stored_measure(wanted);
    Sink *chain = NULL;
    TRY(artifact_create_copy(artifact, backup, to, to->store, expected.size, &chain));
    chain = checking_sink(&expected, "the copy", queue_sink(chain));
    if (held != wanted && wanted == &artifact->entry) codec_compress(backup->schedule->spec, &chain);
    progress_stage(STAGE_UPLOAD, held->stored_size);
    return artifact_read(from->store, backup->folder, held, held == wanted ? NULL : &(Keyring){0}, chain);
}

static const Destination *holder_of(const NewBackup *backup, const Artifact *artifact) {
    VECTOR_EACH(destination, &backup->schedule->destinations) {
        if (!destination->error && !destination->store->is_cold && !*artifact_copy_error(artifact, destination))
            return destination;
    }
    return NULL;
}

// A failure during the dump counts as the first attempt.
static Error *fill_in(NewBackup *backup, Artifact *artifact, Destination *destination) {
    const Destination *holder = holder_of(backup, artifact);
    Error **missed = artifact_copy_error(artifact, destination);
    if (!holder) return error_copy(*missed);
    Error *error =
        error_is(*missed, REASON_DEFERRED) ? copy_between(backup, artifact, holder, destination) : error_copy(*missed);
    Retry retry = schedule_retry(backup->schedule);
    while (retry_again(&retry, &error)) error = copy_between(backup, artifact, holder, destination);
    report_attempts(backup->report, retry.made);
    if (error) return error;
    error_free(TAKE(*missed));
    log_info("copied %s from \"%s\" to \"%s\"", artifact->item->name, holder->name, destination->name);
    return NULL;
}

static void fill_in_everywhere(NewBackup *backup, Artifact *artifact) {
    VECTOR_EACH(destination, &backup->schedule->destinations) {
        if (destination->error || !*artifact_copy_error(artifact, destination)) continue;
        report_stage(backup->report, STAGE_UPLOAD, 0);
        new_backup_fail_destination(backup, destination, fill_in(backup, artifact, destination));
    }
}

void stage_upload(NewBackup *backup, Artifacts *artifacts) {
    VECTOR_EACH(artifact, artifacts) {
        if (artifact->error) continue;
        fill_in_everywhere(backup, artifact);
        if (artifact->fingerprint) fill_in_everywhere(backup, artifact->fingerprint);
    }
}
