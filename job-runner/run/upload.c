#include "job-runner/run/run.h"

#include "common/base/log.h"
#include "job-runner/report/progress.h"

// One of the two may hold the raw dump and the other the compressed one. There is no encryption then, so either can be
// made from the other.
static Error *copy_between(const Run *run, const Artifact *artifact, const Destination *from, const Destination *to) {
    const Json *held = run_entry(run, artifact, from), *wanted = run_entry(run, artifact, to);
    Measure expected = artifact_stored_measure(wanted);
    Sink *chain = NULL;
    TRY(run_create_copy(run, artifact, to, expected.size, &chain));
    chain = checking_sink(&expected, "the copy", queue_sink(chain));
    if (held != wanted && wanted == artifact->entry) codec_compress(run->schedule->spec, &chain);
    progress_stage("upload", json_integer(held, "storedSize"));
    return artifact_read(from->store, run->folder, held, held == wanted ? NULL : &(Keyring){0}, chain);
}

static const Destination *holder_of(const Run *run, const Artifact *artifact) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error && !destination->store->is_cold &&
            !artifact->copy_errors[run_index_of(run, destination)])
            return destination;
    }
    return NULL;
}

// A failure during the dump counts as the first attempt.
static Error *fill_in(Run *run, Artifact *artifact, Destination *destination) {
    const Destination *holder = holder_of(run, artifact);
    Error **missed = &artifact->copy_errors[run_index_of(run, destination)];
    if (!holder) return error_copy(*missed);
    Error *error =
        error_is(*missed, REASON_DEFERRED) ? copy_between(run, artifact, holder, destination) : error_copy(*missed);
    Retry retry = schedule_retry(run->schedule);
    while (retry_again(&retry, &error)) error = copy_between(run, artifact, holder, destination);
    report_attempts(run->report, retry.made);
    if (error) return error;
    error_free(TAKE(*missed));
    log_info("copied %s from \"%s\" to \"%s\"", artifact->item->name, holder->name, destination->name);
    return NULL;
}

static void fill_in_everywhere(Run *run, Artifact *artifact) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (destination->error || !artifact->copy_errors[run_index_of(run, destination)]) continue;
        report_stage(run->report, "upload", 0);
        run_fail_destination(run, destination, fill_in(run, artifact, destination));
    }
}

void stage_upload(Run *run) {
    VECTOR_EACH(artifact, &run->artifacts) {
        if (artifact->error) continue;
        fill_in_everywhere(run, artifact);
        if (artifact->fingerprint) fill_in_everywhere(run, artifact->fingerprint);
    }
}
