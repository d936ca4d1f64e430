#include "job-runner/run/dump.h"

#include "common/base/cancel.h"
#include "common/base/lock.h"
#include "common/base/log.h"
#include "job-runner/report/progress.h"
#include "job-runner/stream/fanout.h"

static bool all_copies_failed(const Artifact *artifact) {
    VECTOR_EACH(destination, &artifact->schedule->destinations) {
        if (!destination->error && !*artifact_copy_error(artifact, destination)) return false;
    }
    return true;
}

// A destination with a bandwidth limit would slow the dump and all the others, so it is filled afterwards if it can be.
static bool is_deferred(const NewBackup *backup, const Destination *destination) {
    VECTOR_EACH(other, &backup->schedule->destinations) {
        if (destination->store->rate && !other->error && !other->store->rate && !other->store->is_cold) return true;
    }
    return false;
}

// Builds: measure the plain bytes, then to the stores that want them raw, and through the encoder to all the others.
static Error *open_copies(const Dumper *dumper, Artifact *artifact, Sink **chain) {
    NewBackup *backup = dumper->backup;
    LOCK(dumper->mutex);
    auto_sink Sink *encoded = fanout_sink();
    auto_sink Sink *plain = fanout_sink();
    auto_error Error *cause = NULL;
    int64_t estimate = artifact->is_fingerprint ? 0 : artifact->item->estimate;
    bool any_encoded = false, any_raw = false;
    VECTOR_EACH(destination, &backup->schedule->destinations) {
        Error **outcome = artifact_copy_error(artifact, destination);
        error_free(TAKE(*outcome));
        if (destination->error) continue;
        Sink *copy = NULL;
        Store *store =
            dumper->stores ? dumper->stores[destination_index(backup->schedule, destination)] : destination->store;
        if (is_deferred(backup, destination))
            *outcome = error_new(REASON_DEFERRED, "there was no other destination's copy to fill it from");
        else if ((*outcome = artifact_create_copy(artifact, backup, destination, store, estimate, &copy)))
            error_keep_first(&cause, error_copy(*outcome));
        bool raw = artifact_entry(artifact, destination) == &artifact->raw_entry;
        if (copy) fanout_add(raw ? plain : encoded, copy, destination->store->stall_timeout, outcome);
        any_encoded |= copy && !raw;
        any_raw |= copy && raw;
    }
    if (cause && all_copies_failed(artifact)) return TAKE(cause);
    // With nobody to take them the encoded bytes are still measured, for a destination that is filled in later.
    if (!any_encoded) sink_free(TAKE(encoded));
    TRY(codec_encode(backup->schedule->spec, &backup->schedule->secrets, &artifact->encoding, &encoded));
    error_free(TAKE(artifact->encoder_error));
    if (any_raw) fanout_add(plain, TAKE(encoded), 0, &artifact->encoder_error);
    *chain = progress_sink(measuring_sink(&artifact->encoding.plain, any_raw ? TAKE(plain) : TAKE(encoded)));
    return NULL;
}

static Error *first_copy_error(const Artifact *artifact) {
    VECTOR_EACH(destination, &artifact->schedule->destinations) {
        const Error *error = *artifact_copy_error(artifact, destination);
        if (error && !error_is(error, REASON_DEFERRED)) return error_copy(error);
    }
    return NULL;
}

static Error *dump_once(const Dumper *dumper, Artifact *artifact) {
    Item *item = artifact->item;
    const SourceDriver *driver = artifact->source->driver;
    if (!artifact->is_fingerprint) {
        fingerprint_free(TAKE(item->fingerprint));
        if (driver->inspect) TRY(driver->inspect(artifact->source, item));
        if (!dumper->stores) progress_stage(STAGE_DUMP, item->estimate);
    }
    auto_sink Sink *chain = NULL;
    TRY(open_copies(dumper, artifact, &chain));
    TRY(artifact->is_fingerprint ? fingerprint_write(item->fingerprint, chain)
                                 : driver->dump(artifact->source, item, dumper->take_fingerprints, chain));
    if (!artifact->encoding.plain.size)
        return FAIL(REASON_EMPTY_DUMP, "The dump must go to standard output.",
                    "the dump tool succeeded but wrote nothing");
    TRY(sink_finish(chain));
    LOCK(dumper->mutex);
    return all_copies_failed(artifact) ? first_copy_error(artifact) : NULL;
}

static Error *check_destinations_left(const Dumper *dumper) {
    NewBackup *backup = dumper->backup;
    LOCK(dumper->mutex);
    return schedule_require_usable(backup->schedule);
}

// Drops the destinations that refused the artifact. Those that were only waiting for it now get the dump themselves.
static Error *dump_to_any(const Dumper *dumper, Artifact *artifact) {
    NewBackup *backup = dumper->backup;
    for (;;) {
        TRY(cancel_check());
        TRY(check_destinations_left(dumper));
        Retry retry = schedule_retry(backup->schedule);
        Error *error = NULL;
        do error = dump_once(dumper, artifact);
        while (retry_again(&retry, &error));
        LOCK(dumper->mutex);
        report_attempts(backup->report, retry.made);
        if (!error || !all_copies_failed(artifact) || cancel_requested()) return error;
        error_free(error);
        VECTOR_EACH(destination, &backup->schedule->destinations) {
            auto_error Error *outcome = TAKE(*artifact_copy_error(artifact, destination));
            if (!error_is(outcome, REASON_DEFERRED)) new_backup_fail_destination(backup, destination, TAKE(outcome));
        }
    }
}

static void record_stored(NewBackup *backup, Artifact *artifact) {
    artifact_set_measures(&artifact->entry, &artifact->encoding.plain, &artifact->encoding.stored);
    manifest_entry_free(&artifact->raw_entry);
    artifact->raw_entry = codec_describe_raw(&artifact->entry);
    // If the encoder broke off, its bytes were never measured, and so cannot be made again from the raw ones.
    VECTOR_EACH(destination, &backup->schedule->destinations) {
        if (artifact->encoder_error && !destination->error &&
            artifact_entry(artifact, destination) == &artifact->entry) {
            const Error *own = *artifact_copy_error(artifact, destination);
            new_backup_fail_destination(backup, destination, error_copy(own ? own : artifact->encoder_error));
        }
    }
}

// A set of files or a server's roles may have the same name as a database.
static char *fingerprint_format(const Artifact *artifact) {
    bool is_database = artifact->source->driver != &FILES_SOURCE && !artifact->item->facts.auxiliary;
    return text_format("%s%s" FINGERPRINT_FORMAT, is_database ? "" : artifact->item->format, is_database ? "" : ".");
}

static Error *store_fingerprint(const Dumper *dumper, Artifact *artifact) {
    NewBackup *backup = dumper->backup;
    Item *item = artifact->item;
    if (!item->fingerprint) return NULL;
    int64_t tables = 0, rows = 0;
    fingerprint_totals(item->fingerprint, &tables, &rows);
    if (fingerprint_has_exact_totals(item->fingerprint)) {
        RECORD_SET(&item->facts, tables, tables);
        RECORD_SET(&item->facts, rows, rows);
    }
    auto_free char *format = fingerprint_format(artifact);
    Artifact *stored = artifact->fingerprint = NEW(Artifact);
    *stored = artifact_new(backup->schedule, artifact->source, item, format);
    stored->is_fingerprint = true;

    Error *error = dump_to_any(dumper, stored);

    fingerprint_free(TAKE(item->fingerprint));
    return error;
}

void artifact_dump(const Dumper *dumper, Artifact *artifact) {
    NewBackup *backup = dumper->backup;
    artifact->error = dump_to_any(dumper, artifact);
    if (!artifact->error) artifact->error = store_fingerprint(dumper, artifact);
    LOCK(dumper->mutex);
    if (artifact->error) {
        if (!artifact->error->hint && !cancel_requested())
            error_hint(artifact->error, "Act on the tool's own words above; a dry run checks the login and the tool.");
        if (schedule_usable_count(backup->schedule))
            report_fail(backup->report,
                        error_context(error_copy(artifact->error), "dump of \"%s\"", artifact->item->name));
        return;
    }
    artifact_origin_assign(&artifact->entry.origin, &artifact->source->origin);
    artifact_facts_assign(&artifact->entry.facts, &artifact->item->facts);
    record_stored(backup, artifact);
    if (artifact->fingerprint) record_stored(backup, artifact->fingerprint);
    log_info("dumped %s: %s, stored as %s", artifact->item->name, size_label(artifact->encoding.plain.size).text,
             size_label(artifact->encoding.stored.size).text);
}
