// The dump of one artifact into every destination.
#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "job-runner/report/progress.h"
#include "job-runner/stream/fanout.h"

const Json *run_entry(const Run *run, const Artifact *artifact, const Destination *destination) {
    bool raw = destination->store->driver->deduplicates && json_get(run->schedule->spec, "encryption.none");
    return raw ? artifact->raw_entry : artifact->entry;
}

Json *run_manifest_entry(const Run *run, const Artifact *artifact, const Destination *destination) {
    Json *entry = json_copy(run_entry(run, artifact, destination));
    if (artifact->fingerprint)
        json_set(entry, "fingerprint", json_copy(run_entry(run, artifact->fingerprint, destination)));
    return entry;
}

Artifact artifact_new(const Run *run, Source *source, Item *item, const char *format) {
    Json *entry = codec_describe(run->schedule->spec, item->name, format);
    return (Artifact){.source = source,
                      .item = item,
                      .entry = entry,
                      .raw_entry = codec_describe_raw(entry),
                      .copy_errors = allocate(run->schedule->destinations.count * sizeof(Error *))};
}

Error *run_create_copy(const Run *run, const Artifact *artifact, const Destination *destination, int64_t expected_size,
                       Sink **sink) {
    const Source *source = artifact->source;
    ObjectHints hints = {expected_size, !artifact->is_fingerprint,
                         source->driver == &FILES_SOURCE && !artifact->is_fingerprint
                             ? json_string(json_find(source->config, "name", artifact->item->name), "path")
                             : NULL};
    auto_free char *key = run_key(run, json_text(run_entry(run, artifact, destination), "file"));
    size_t index = run_index_of(run, destination);
    run->copies[index].written = true;
    return store_create(artifact->stores ? artifact->stores[index] : destination->store, key, &hints, sink);
}

static bool all_copies_failed(const Run *run, const Artifact *artifact) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error && !artifact->copy_errors[run_index_of(run, destination)]) return false;
    }
    return true;
}

// A destination with a bandwidth limit would slow the dump and all the others, so it is filled afterwards if it can be.
static bool is_deferred(const Run *run, const Destination *destination) {
    VECTOR_EACH(other, &run->schedule->destinations) {
        if (destination->store->rate && !other->error && !other->store->rate && !other->store->is_cold) return true;
    }
    return false;
}

// Builds: measure the plain bytes, then to the stores that want them raw, and through the encoder to all the others.
static Error *open_copies(Run *run, Artifact *artifact, Sink **chain) {
    LOCK(&run->mutex);
    auto_sink Sink *encoded = fanout_sink();
    auto_sink Sink *plain = fanout_sink();
    auto_error Error *cause = NULL;
    int64_t estimate = artifact->is_fingerprint ? 0 : artifact->item->estimate;
    bool any_encoded = false, any_raw = false;
    VECTOR_EACH(destination, &run->schedule->destinations) {
        Error **outcome = &artifact->copy_errors[run_index_of(run, destination)];
        error_free(TAKE(*outcome));
        if (destination->error) continue;
        Sink *copy = NULL;
        if (is_deferred(run, destination))
            *outcome =
                error_new(ERROR_TRANSIENT, REASON_DEFERRED, "there was no other destination's copy to fill it from");
        else if ((*outcome = run_create_copy(run, artifact, destination, estimate, &copy)))
            error_keep_first(&cause, error_copy(*outcome));
        bool raw = run_entry(run, artifact, destination) == artifact->raw_entry;
        if (copy) fanout_add(raw ? plain : encoded, copy, destination->store->stall_timeout, outcome);
        any_encoded |= copy && !raw;
        any_raw |= copy && raw;
    }
    if (cause && all_copies_failed(run, artifact)) return TAKE(cause);
    // With nobody to take them the encoded bytes are still measured, for a destination that is filled in later.
    if (!any_encoded) sink_free(TAKE(encoded));
    TRY(codec_encode(run->schedule->spec, &run->schedule->secrets, &artifact->encoding, &encoded));
    error_free(TAKE(artifact->encoder_error));
    if (any_raw) fanout_add(plain, TAKE(encoded), 0, &artifact->encoder_error);
    *chain = progress_sink(measuring_sink(&artifact->encoding.plain, any_raw ? TAKE(plain) : TAKE(encoded)));
    return NULL;
}

static Error *first_copy_error(const Run *run, const Artifact *artifact) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Error *error = artifact->copy_errors[run_index_of(run, destination)];
        if (error && !error_is(error, REASON_DEFERRED)) return error_copy(error);
    }
    return NULL;
}

static Error *dump_once(Run *run, void *argument) {
    Artifact *artifact = argument;
    Item *item = artifact->item;
    const SourceDriver *driver = artifact->source->driver;
    if (!artifact->is_fingerprint) {
        fingerprint_free(TAKE(item->fingerprint));
        if (driver->inspect) TRY(driver->inspect(artifact->source, item));
        if (!artifact->stores) progress_stage("dump", item->estimate);
    }
    auto_sink Sink *chain = NULL;
    TRY(open_copies(run, artifact, &chain));
    TRY(artifact->is_fingerprint ? fingerprint_write(item->fingerprint, chain)
                                 : driver->dump(artifact->source, item, text_equal(run->level, "restore"), chain));
    if (!artifact->encoding.plain.size)
        return FAIL(ERROR_PERMANENT, "EmptyDump", "The dump must go to standard output.",
                    "the dump tool succeeded but wrote nothing");
    TRY(sink_finish(chain));
    LOCK(&run->mutex);
    return all_copies_failed(run, artifact) ? first_copy_error(run, artifact) : NULL;
}

static Error *check_destinations_left(Run *run) {
    LOCK(&run->mutex);
    return schedule_usable_count(run->schedule) ? NULL : error_copy(schedule_first_failure(run->schedule));
}

// Drops the destinations that refused the artifact. Those that were only waiting for it now get the dump themselves.
static Error *dump_to_any(Run *run, Artifact *artifact) {
    for (;;) {
        TRY(cancel_check());
        TRY(check_destinations_left(run));
        Error *error = run_with_retries(run, dump_once, artifact);
        LOCK(&run->mutex);
        if (!error || !all_copies_failed(run, artifact) || cancel_requested()) return error;
        error_free(error);
        VECTOR_EACH(destination, &run->schedule->destinations) {
            auto_error Error *outcome = TAKE(artifact->copy_errors[run_index_of(run, destination)]);
            if (!error_is(outcome, REASON_DEFERRED)) run_fail_destination(run, destination, TAKE(outcome));
        }
    }
}

static void record_stored(Run *run, Artifact *artifact) {
    artifact_set_measures(artifact->entry, &artifact->encoding.plain, &artifact->encoding.stored);
    cJSON_Delete(artifact->raw_entry);
    artifact->raw_entry = codec_describe_raw(artifact->entry);
    // If the encoder broke off, its bytes were never measured, and so cannot be made again from the raw ones.
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (artifact->encoder_error && !destination->error &&
            run_entry(run, artifact, destination) == artifact->entry) {
            const Error *own = artifact->copy_errors[run_index_of(run, destination)];
            run_fail_destination(run, destination, error_copy(own ? own : artifact->encoder_error));
        }
    }
}

// A set of files or a server's roles may have the same name as a database.
static char *fingerprint_format(const Artifact *artifact) {
    bool is_database = artifact->source->driver != &FILES_SOURCE && !json_flag(artifact->item->facts, "auxiliary");
    return text_format("%s%s" FINGERPRINT_FORMAT, is_database ? "" : artifact->item->format, is_database ? "" : ".");
}

static Error *store_fingerprint(Run *run, Artifact *artifact) {
    Item *item = artifact->item;
    if (!item->fingerprint) return NULL;
    int64_t tables = 0, rows = 0;
    fingerprint_totals(item->fingerprint, &tables, &rows);
    if (fingerprint_has_exact_totals(item->fingerprint)) {
        json_set_integer(item->facts, "tables", tables);
        json_set_integer(item->facts, "rows", rows);
    }
    auto_free char *format = fingerprint_format(artifact);
    Artifact *stored = artifact->fingerprint = NEW(Artifact);
    *stored = artifact_new(run, artifact->source, item, format);
    stored->is_fingerprint = true;
    stored->stores = artifact->stores;
    Error *error = dump_to_any(run, stored);
    stored->stores = NULL;
    fingerprint_free(TAKE(item->fingerprint));
    return error;
}

void artifact_dump(Run *run, Artifact *artifact) {
    artifact->error = dump_to_any(run, artifact);
    if (!artifact->error) artifact->error = store_fingerprint(run, artifact);
    LOCK(&run->mutex);
    if (artifact->error) {
        if (!artifact->error->hint && !cancel_requested())
            error_hint(artifact->error, "Act on the tool's own words above; a dry run checks the login and the tool.");
        if (schedule_usable_count(run->schedule))
            report_fail(run->report,
                        error_context(error_copy(artifact->error), "dump of \"%s\"", artifact->item->name));
        return;
    }
    json_merge(artifact->entry, artifact->source->about);
    json_set(artifact->entry, "facts", json_copy(artifact->item->facts));
    record_stored(run, artifact);
    if (artifact->fingerprint) record_stored(run, artifact->fingerprint);
    log_info("dumped %s: %s, stored as %s", artifact->item->name, size_label(artifact->encoding.plain.size).text,
             size_label(artifact->encoding.stored.size).text);
}
