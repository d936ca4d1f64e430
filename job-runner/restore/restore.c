#include "job-runner/restore/restore.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "job-runner/backup/codec.h"
#include "job-runner/legacy/adoption.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/source.h"

// One destination's copy of the chosen backup.
typedef struct {
    const Destination *destination;
    const Backup *backup;
} Holding;

typedef struct {
    const RestoreOrder *order;
    Report *report;
    Json *spec; // with the order's target
    Sources sources;
    Json *manifest;
    Adoption adoption;
    VECTOR(Holding) holdings;
    VECTOR(RestoreRequest) requests;
} Restoration;

static void restoration_free(Restoration *self) {
    sources_close(&self->sources);
    adoption_close(&self->adoption);
    cJSON_Delete(self->spec);
    cJSON_Delete(self->manifest);
    free(self->holdings.items);
    free(self->requests.items);
}

static Error *in_destination(Error *error, const Holding *holding) {
    return error_context(error, "destination \"%s\"", holding->destination->name);
}

static Error *find_copies(Restoration *self, const Schedule *schedule, const char *id) {
    auto_error Error *first = NULL;
    // Sound copies are tried first.
    for (BackupState state = BACKUP_SOUND; state <= BACKUP_UNSOUND; state++) {
        VECTOR_EACH(destination, &schedule->destinations) {
            const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, id);
            if (backup && backup->state == state) *VECTOR_ADD(&self->holdings) = (Holding){destination, backup};
        }
    }
    VECTOR_EACH(holding, &self->holdings) {
        Error *error =
            in_destination(manifest_load(holding->destination->store, holding->backup, &self->manifest), holding);
        if (!error) return NULL;
        error_keep_first(&first, error);
    }
    return TAKE(first);
}

static Error *find_backup(Restoration *self, Schedule *schedule) {
    TRY(adoption_open(&self->adoption, schedule, self->order));
    const Backup *backup = self->adoption.backup;
    if (!backup) TRY(backup_choose(schedule, &self->order->choice, &backup));
    json_set_string(self->report->status, "backupId", backup->id);
    if (!self->adoption.backup) return find_copies(self, schedule, backup->id);
    *VECTOR_ADD(&self->holdings) = (Holding){&self->adoption.destination, backup};
    self->manifest = json_copy(self->adoption.manifest);
    return NULL;
}

static Error *select_artifacts(Restoration *self) {
    const RestoreOrder *order = self->order;
    auto_strings Strings names = {0};
    size_t renamed = 0;
    JSON_EACH(artifact, json_get(self->manifest, "artifacts")) {
        const char *name = json_text(artifact, "name");
        bool files = json_is(artifact, "engine", FILES_SOURCE.field), renames = order->new_name && !files;
        strings_add(&names, name);
        if (text_equal(order->only, files ? "db" : "files") ||
            (order->databases->count && !strings_contain(order->databases, name)))
            continue;
        if (renames && json_flag(artifact, "facts.auxiliary"))
            continue; // a copy under a new name leaves the server's roles alone
        renamed += renames;
        *VECTOR_ADD(&self->requests) = (RestoreRequest){artifact, renames ? order->new_name : name, order->overwrite,
                                                        order->jobs, order->ownership};
    }
    auto_free char *held = strings_join(&names, ", ");
    VECTOR_EACH(name, order->databases) {
        if (!strings_contain(&names, *name))
            return FAIL(ERROR_MISSING, "DatabaseNotFound", "Pick one of those, or another backup.",
                        "the backup has no \"%s\"; it holds %s", *name, held);
    }
    if (!self->requests.count)
        return FAIL(ERROR_MISSING, "DatabaseNotFound", "Ask for one of those.", "the backup holds only %s", held);
    if (order->new_name && renamed != 1)
        return FAIL(ERROR_INVALID, "AmbiguousTarget",
                    "Pick one database: --include on the command line, or spec.databases.",
                    "a new name fits one database, but the backup holds %s", held);
    JSON_EACH(missing, order->databases->count ? NULL : json_get(self->manifest, "missing")) {
        progress_warn("this backup lacks \"%s\", whose dump failed; an older one may have it", json_text(missing, ""));
    }
    return NULL;
}

static char *file_target(const Restoration *self, const RestoreRequest *request) {
    auto_free char *name = artifact_plain_name(request->name, json_text(request->artifact, "format"));
    return text_format("%s/%s", self->order->directory, name);
}

static Error *check_target(Restoration *self, const RestoreRequest *request) {
    if (codec_is_encrypted(request->artifact) && keyring_is_empty(self->order->keyring))
        return FAIL(ERROR_INVALID, "KeyRequired",
                    "Give the private key or the passphrase: --identity or --passphrase-file on the command line, or "
                    "spec.identitySecretRef or spec.passphraseSecretRef.",
                    "the backup is encrypted");
    if (self->order->directory) {
        auto_free char *path = file_target(self, request);
        return request->overwrite || !file_exists(path)
                   ? NULL
                   : FAIL(ERROR_CONFLICT, "TargetNotEmpty", "Choose another directory, or add --overwrite.",
                          "%s already exists", path);
    }
    Source *source = sources_find(&self->sources, request->artifact);
    if (source) return source->driver->check_target(source, request);
    return FAIL(ERROR_INVALID, "NoRestoreTarget", "Write it out with holdfast restore --to DIR.",
                "this schedule has nowhere to load a backup of %s", json_text(request->artifact, "engine"));
}

static bool is_atomic(const Restoration *self, const RestoreRequest *request) {
    const Source *source = sources_find(&self->sources, request->artifact);
    return self->order->directory ||
           (source->driver->restores_atomically && source->driver->restores_atomically(request->artifact));
}

static Error *explain_target_failure(const Restoration *self, const RestoreRequest *request, Error *error) {
    if (!error || error->hint) return error;
    return error_hint(error, is_atomic(self, request)
                                 ? "The target is as it was. Remove the cause and restore again."
                                 : "This engine has no transaction for a restore, so the target may hold a part of it. "
                                   "Remove the cause and restore again with overwrite.");
}

static Error *open_target(Restoration *self, const RestoreRequest *request, Sink **sink) {
    Source *source = sources_find(&self->sources, request->artifact);
    if (!self->order->directory) return source->driver->open_restore(source, request, sink);
    auto_free char *path = file_target(self, request);
    TRY(file_make_directories(self->order->directory, 0700));
    return file_sink(path, 0600, sink);
}

// Tells the target's own failures from those of the copy, since only the latter call for another destination.
typedef struct {
    Sink sink;
    Sink *target;
    bool *failed;
} Blame;

static Error *blame_write(Sink *sink, const uint8_t *data, size_t length) {
    Error *error = sink_write(((Blame *)sink)->target, data, length);
    *((Blame *)sink)->failed = error != NULL;
    return error;
}

static Error *blame_finish(Sink *sink) {
    Error *error = sink_finish(((Blame *)sink)->target);
    *((Blame *)sink)->failed = error != NULL;
    return error;
}

static void blame_release(Sink *sink) {
    sink_free(((Blame *)sink)->target);
}

// A store that deduplicates holds the dump as it is, so its manifest has another entry for the same plain bytes.
static Json *entry_in(const Holding *holding, const Json *artifact) {
    auto_json Json *manifest = NULL;
    if (!backup_file(holding->backup, json_text(artifact, "file")))
        error_free(manifest_load(holding->destination->store, holding->backup, &manifest));
    JSON_EACH(own, json_get(manifest, "artifacts")) {
        if (json_is(own, "name", json_text(artifact, "name")) && json_is(own, "sha256", json_text(artifact, "sha256")))
            return json_copy(own);
    }
    return json_copy(artifact);
}

static Error *read_copy(Restoration *self, const RestoreRequest *request, const Holding *holding, bool for_real,
                        bool *target_failed) {
    auto_json Json *artifact = entry_in(holding, request->artifact);
    Store *store = holding->destination->store;
    TRY(artifact_check_listing(artifact, holding->backup));
    report_stage(self->report, for_real ? "restore" : "verify", json_integer(artifact, "storedSize"));
    Sink *target = NULL;
    Error *error = for_real ? open_target(self, request, &target) : NULL;
    *target_failed = error != NULL;
    if (error) return error;
    Blame *blame = NEW(Blame);
    *blame = (Blame){{blame_write, blame_finish, blame_release, NULL}, target, target_failed};
    error = artifact_read(store, holding->backup->folder, artifact, self->order->keyring, &blame->sink);
    if (!*target_failed || codec_is_encrypted(artifact) || cancel_requested()) return error;
    // Without encryption, damage can reach the tool and upset it before any hash has had its say.
    auto_error Error *damage = artifact_read(store, holding->backup->folder, artifact, NULL, NULL);
    if (!damage || damage->class != ERROR_CORRUPT) return error;
    error_free(error);
    *target_failed = false;
    return TAKE(damage);
}

static Error *read_any_copy(Restoration *self, const RestoreRequest *request, bool for_real) {
    auto_error Error *first = NULL;
    VECTOR_EACH(holding, &self->holdings) {
        bool target_failed = false;
        Error *error = read_copy(self, request, holding, for_real, &target_failed);
        if (target_failed || (error && cancel_requested()))
            return for_real ? explain_target_failure(self, request, error) : error;
        if (error) {
            error_keep_first(&first, in_destination(error, holding));
            continue;
        }
        if (first) progress_warn("used the copy on \"%s\" instead: %s", holding->destination->name, first->message);
        json_set_string(self->report->status, "destination", holding->destination->name);
        return NULL;
    }
    return TAKE(first);
}

static void record_restored(Restoration *self, const RestoreRequest *request) {
    Json *status = self->report->status;
    auto_free char *target = self->order->directory ? file_target(self, request) : text_copy(request->name);
    json_append(json_ensure_array(status, "artifacts"),
                json_build("{'name':%s,'target':%s}", json_text(request->artifact, "name"), target));
    json_set_integer(status, "restoredBytes",
                     json_integer(status, "restoredBytes") + json_integer(request->artifact, "size"));
    log_info("restored %s to %s (%s)", json_text(request->artifact, "name"), target,
             size_label(json_integer(request->artifact, "size")).text);
}

Error *restore_backup(Schedule *schedule, const RestoreOrder *order, Report *report) {
    CLEANUP(restoration_free) Restoration self = {.order = order, .report = report, .spec = json_copy(schedule->spec)};
    JSON_EACH(engine, order->target) {
        Json *config = json_member(json_get(self.spec, "source"), engine->string);
        if (!config)
            return FAIL(ERROR_INVALID, "NoRestoreTarget", "Use the same kind as the schedule's source.",
                        "target.%s does not fit the schedule", engine->string);
        secrets_override(config, engine);
    }
    self.sources = sources_open(self.spec, &schedule->secrets);
    TRY(find_backup(&self, schedule));
    TRY(select_artifacts(&self));
    VECTOR_EACH(request, &self.requests) {
        TRY(check_target(&self, request));
    }
    // Where no one transaction covers it all, all of the data is proven before the first write.
    if (!self.adoption.backup && (self.requests.count > 1 || !is_atomic(&self, self.requests.items))) {
        VECTOR_EACH(request, &self.requests) {
            TRY(read_any_copy(&self, request, false));
        }
    }
    VECTOR_EACH(request, &self.requests) {
        TRY(read_any_copy(&self, request, true));
        record_restored(&self, request);
    }
    return NULL;
}

void restore_conclude(Report *report, Error *error) {
    const char *phase = !error                                  ? PHASE_SUCCEEDED
                        : json_get(report->status, "artifacts") ? PHASE_PARTIALLY_FAILED
                                                                : PHASE_FAILED;
    report_fail(report, error);
    auto_free char *summary = text_format("restored %s from \"%s\"", json_text(report->status, "backupId"),
                                          json_text(report->status, "destination"));
    report_end(report, phase, "Restored", summary);
}
