#include "job-runner/run/run.h"

#include "common/base/log.h"
#include "job-runner/report/progress.h"

static Error *copy_between(const Run *run, const Artifact *artifact, Store *from, Store *to) {
    auto_free char *key = run_key(run, json_text(artifact->entry, "file"));
    auto_sink Sink *chain = NULL;
    TRY(store_create(to, key, artifact->encoding.stored.size, &chain));
    chain = progress_sink(checking_sink(&artifact->encoding.stored, "the copy", queue_sink(chain)));
    progress_stage("upload", artifact->encoding.stored.size);
    return store_download(from, key, chain);
}

static const Destination *holder_of(const Run *run, const Artifact *artifact) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error && !artifact->copy_errors[run_index_of(run, destination)]) return destination;
    }
    return NULL;
}

// The failure during the dump counts as the first attempt.
static Error *fill_in(Run *run, Artifact *artifact, Destination *destination) {
    const Destination *holder = holder_of(run, artifact);
    Error **missed = &artifact->copy_errors[run_index_of(run, destination)];
    Error *error = error_copy(*missed);
    Retry retry = schedule_retry(run->schedule);
    while (holder && retry_again(&retry, &error))
        error = copy_between(run, artifact, holder->store, destination->store);
    report_attempts(run->report, retry.made);
    if (error) return error;
    error_free(TAKE(*missed));
    log_info("copied %s from \"%s\" to \"%s\"", artifact->item->name, holder ? holder->name : "", destination->name);
    return NULL;
}

void stage_upload(Run *run) {
    VECTOR_EACH(artifact, &run->artifacts) {
        VECTOR_EACH(destination, &run->schedule->destinations) {
            if (artifact->error || destination->error || !artifact->copy_errors[run_index_of(run, destination)])
                continue;
            report_stage(run->report, "upload", 0);
            run_fail_destination(run, destination, fill_in(run, artifact, destination));
        }
    }
}
