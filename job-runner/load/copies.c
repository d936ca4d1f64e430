#include "job-runner/load/copies.h"

#include "common/base/cancel.h"
#include "job-runner/report/progress.h"

#define REASON_ENOUGH "Enough"

// Tells the receiver's own failures from those of the copy.
typedef struct {
    Sink sink;
    Sink *receiver;
    bool *failed;
} Observer;

static Error *observer_write(Sink *sink, const uint8_t *data, size_t length) {
    Error *error = sink_write(((Observer *)sink)->receiver, data, length);
    *((Observer *)sink)->failed = error != NULL;
    return error;
}

static Error *observer_finish(Sink *sink) {
    Error *error = sink_finish(((Observer *)sink)->receiver);
    *((Observer *)sink)->failed = error != NULL;
    return error;
}

static void observer_release(Sink *sink) {
    sink_free(((Observer *)sink)->receiver);
}

static bool is_same_content(const Json *one, const Json *other) {
    return json_is(one, "name", json_text(other, "name")) && json_is(one, "sha256", json_text(other, "sha256"));
}

// A store that deduplicates holds the dump as it is, so its manifest has another entry for the same plain bytes.
static Json *entry_in(const StoredCopy *copy, const Json *entry) {
    auto_json Json *manifest = NULL;
    if (copy->listing && !backup_file(copy->listing, json_text(entry, "file")))
        error_free(manifest_load(copy->store, copy->listing, &manifest));
    JSON_EACH(own, json_get(manifest, "artifacts")) {
        if (is_same_content(own, entry)) return json_copy(own);
        if (is_same_content(json_get(own, "fingerprint"), entry)) return json_copy(json_get(own, "fingerprint"));
    }
    return json_copy(entry);
}

static Error *read_copy(const Copies *copies, const StoredCopy *copy, const Json *wanted, const char *stage,
                        Receiver receiver, bool *receiver_failed) {
    auto_json Json *entry = entry_in(copy, wanted);
    if (copy->listing) TRY(artifact_check_listing(entry, copy->listing));
    if (copies->report)
        report_stage(copies->report, stage, json_integer(entry, "storedSize"));
    else
        progress_stage("verify", json_integer(entry, "storedSize"));
    Sink *sink = NULL;
    Error *error = receiver.open ? receiver.open(receiver.context, &sink) : NULL;
    *receiver_failed = error != NULL;
    if (error) return error;
    Observer *observer = NEW(Observer);
    *observer = (Observer){.sink = {.write = observer_write, .finish = observer_finish, .release = observer_release},
                           .receiver = sink,
                           .failed = receiver_failed};
    error = artifact_read(copy->store, copy->folder, entry, copies->keyring, &observer->sink);
    if (!*receiver_failed || codec_is_encrypted(entry) || cancel_requested()) return error;
    // Without encryption, damage can reach the tool and upset it before any hash has had its say.
    auto_error Error *damage = artifact_read(copy->store, copy->folder, entry, NULL, NULL);
    if (!damage || damage->class != ERROR_CORRUPT) return error;
    error_free(error);
    *receiver_failed = false;
    return TAKE(damage);
}

Error *copies_read(const Copies *copies, const Json *entry, const char *stage, Receiver receiver) {
    auto_error Error *first = NULL;
    VECTOR_EACH(copy, &copies->all) {
        bool receiver_failed = false;
        Error *error = read_copy(copies, copy, entry, stage, receiver, &receiver_failed);
        if (receiver_failed || (error && cancel_requested())) return error;
        if (error) {
            if (copy->destination) error_context(error, "destination \"%s\"", copy->destination);
            error_keep_first(&first, error);
            continue;
        }
        if (first) progress_warn("used the copy on \"%s\" instead: %s", copy->destination, first->message);
        if (copies->report) json_set_string(copies->report->status, "destination", copy->destination);
        return NULL;
    }
    return TAKE(first);
}

static Error *stop_reading(Sink *sink, const uint8_t *data, size_t length) {
    (void)sink, (void)data, (void)length;
    return error_new(ERROR_PERMANENT, REASON_ENOUGH, "no more is needed");
}

static Error *open_stopping_sink(void *context, Sink **sink) {
    (void)context;
    *sink = NEW(Sink);
    (*sink)->write = stop_reading;
    return NULL;
}

Error *copies_check_keys(const Copies *copies, const Json *entry) {
    if (!codec_is_encrypted(entry)) return NULL;
    auto_error Error *error = copies_read(copies, entry, "plan", (Receiver){.open = open_stopping_sink});
    return error_is(error, REASON_ENOUGH) ? NULL : TAKE(error);
}

static Error *open_fingerprint(void *context, Sink **sink) {
    Fingerprint **fingerprint = context;
    fingerprint_free(*fingerprint);
    *fingerprint = fingerprint_new();
    *sink = fingerprint_reading_sink(*fingerprint);
    return NULL;
}

Error *copies_read_fingerprint(const Copies *copies, const Json *entry, Fingerprint **fingerprint) {
    if (!json_get(entry, "fingerprint")) return NULL;
    Copies with_its_keys = *copies;
    if (copies->fingerprint_keyring) with_its_keys.keyring = copies->fingerprint_keyring;
    auto_fingerprint Fingerprint *read = NULL;
    TRY(copies_read(&with_its_keys, json_get(entry, "fingerprint"), "plan", (Receiver){open_fingerprint, &read}));
    *fingerprint = TAKE(read);
    return NULL;
}
