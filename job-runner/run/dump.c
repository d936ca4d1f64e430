#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "job-runner/report/progress.h"
#include "job-runner/stream/fanout.h"

static bool all_copies_failed(const Run *run, const Artifact *artifact) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error && !artifact->copy_errors[run_index_of(run, destination)]) return false;
    }
    return true;
}

static Error *open_copies(Run *run, Artifact *artifact, Sink *fanout) {
    auto_free char *key = run_key(run, json_text(artifact->entry, "file"));
    auto_error Error *cause = NULL;
    VECTOR_EACH(destination, &run->schedule->destinations) {
        Error **outcome = &artifact->copy_errors[run_index_of(run, destination)];
        error_free(TAKE(*outcome));
        if (destination->error) continue;
        run->copies[run_index_of(run, destination)].written = true;
        Sink *copy = NULL;
        *outcome = store_create(destination->store, key, artifact->item->estimate, &copy);
        if (copy) fanout_add(fanout, copy, outcome);
        error_keep_first(&cause, error_copy(*outcome));
    }
    return all_copies_failed(run, artifact) ? TAKE(cause) : NULL;
}

static Error *dump_once(Run *run, void *argument) {
    Artifact *artifact = argument;
    Item *item = artifact->item;
    const SourceDriver *driver = artifact->source->driver;
    if (driver->inspect) TRY(driver->inspect(artifact->source, item));
    progress_stage("dump", item->estimate);
    auto_sink Sink *chain = fanout_sink();
    TRY(open_copies(run, artifact, chain));
    TRY(codec_encode(run->schedule->spec, &artifact->encoding, &chain));
    TRY(driver->dump(artifact->source, item, text_equal(run->level, "restore"), chain));
    if (!artifact->encoding.plain.size)
        return FAIL(ERROR_PERMANENT, "EmptyDump", "The dump must go to standard output.",
                    "the dump tool succeeded but wrote nothing");
    return sink_finish(chain);
}

static void dump_artifact(Run *run, Artifact *artifact) {
    artifact->error =
        schedule_usable_count(run->schedule) ? cancel_check() : error_copy(schedule_first_failure(run->schedule));
    if (artifact->error) {
        if (!run->report->failure) report_fail(run->report, error_copy(artifact->error));
        return;
    }
    artifact->error = run_with_retries(run, dump_once, artifact);
    if (!artifact->error) {
        json_merge(artifact->entry, artifact->source->about);
        artifact_set_measures(artifact->entry, &artifact->encoding.plain, &artifact->encoding.stored);
        json_set(artifact->entry, "facts", json_copy(artifact->item->facts));
        log_info("dumped %s: %s, stored as %s", artifact->item->name, size_label(artifact->encoding.plain.size).text,
                 size_label(artifact->encoding.stored.size).text);
    } else if (all_copies_failed(run, artifact) && !cancel_requested()) {
        VECTOR_EACH(destination, &run->schedule->destinations) {
            run_fail_destination(run, destination, TAKE(artifact->copy_errors[run_index_of(run, destination)]));
        }
    } else {
        if (!artifact->error->hint)
            error_hint(artifact->error, "Act on the tool's own words above; a dry run checks the login and the tool.");
        report_fail(run->report, error_context(error_copy(artifact->error), "dump of \"%s\"", artifact->item->name));
    }
}

void stage_dump(Run *run) {
    report_stage(run->report, "dump", 0);
    VECTOR_EACH(source, &run->sources) {
        VECTOR_EACH(item, &source->items) {
            *VECTOR_ADD(&run->artifacts) =
                (Artifact){.source = source,
                           .item = item,
                           .entry = codec_describe(run->schedule->spec, item->name, item->format),
                           .copy_errors = allocate(run->schedule->destinations.count * sizeof(Error *))};
        }
    }
    VECTOR_EACH(artifact, &run->artifacts) {
        dump_artifact(run, artifact);
    }
}
