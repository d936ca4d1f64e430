#include "job-runner/restore/selection.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/files/files.h"
#include "job-runner/source/source.h"

void selection_close(Selection *selection) {
    adoption_close(&selection->adoption);
    cJSON_Delete(selection->manifest);
    free(selection->copies.all.items);
    free(selection->artifacts.items);
}

static void add_copy(Selection *self, const Destination *destination, const Backup *backup) {
    *VECTOR_ADD(&self->copies.all) = (StoredCopy){
        .destination = destination->name, .store = destination->store, .folder = backup->folder, .listing = backup};
}

static Error *find_copies(Selection *self, const Schedule *schedule) {
    static const BackupState BEST_FIRST[] = {BACKUP_SOUND, BACKUP_SAFETY, BACKUP_UNSOUND};
    for (size_t i = 0; i < LENGTH(BEST_FIRST); i++) {
        VECTOR_EACH(destination, &schedule->destinations) {
            const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, self->id);
            if (backup && backup->state == BEST_FIRST[i]) add_copy(self, destination, backup);
        }
    }
    auto_error Error *first = NULL;
    VECTOR_EACH(copy, &self->copies.all) {
        Error *error = manifest_load(copy->store, copy->listing, &self->manifest);
        self->failed_its_trial = backup_file(copy->listing, FAILED_MANIFEST_FILE) != NULL;
        if (!error) return NULL;
        error_keep_first(&first, error_context(error, "destination \"%s\"", copy->destination));
    }
    return TAKE(first);
}

static Error *find_backup(Selection *self, Schedule *schedule, const RestoreOrder *order) {
    TRY(adoption_open(&self->adoption, schedule, order));
    const Backup *backup = self->adoption.backup;
    if (!backup) TRY(backup_choose(schedule, &order->choice, &backup));
    self->id = backup->id;
    json_set_string(self->copies.report->status, "backupId", backup->id);
    if (!self->adoption.backup) return find_copies(self, schedule);
    add_copy(self, &self->adoption.destination, backup);
    self->manifest = json_copy(self->adoption.manifest);
    return NULL;
}

// A directory does not come back without the SQLite database that is in it.
static void add_enclosed_database(Selection *self, const Json *spec) {
    const Json *database = NULL;
    VECTOR_EACH(chosen, &self->artifacts) {
        if (!database) database = files_enclosed_database(spec, self->manifest, chosen->artifact);
    }
    VECTOR_EACH(chosen, &self->artifacts) {
        if (chosen->artifact == database && json_is(database, "name", chosen->name)) return;
    }
    if (database) *VECTOR_ADD(&self->artifacts) = (ChosenArtifact){database, json_text(database, "name")};
}

static Error *choose_artifacts(Selection *self, const Json *spec, const RestoreOrder *order) {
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
        *VECTOR_ADD(&self->artifacts) = (ChosenArtifact){artifact, renames ? order->new_name : name};
    }
    auto_free char *held = strings_join(&names, ", ");
    VECTOR_EACH(name, order->databases) {
        if (!strings_contain(&names, *name))
            return FAIL(ERROR_MISSING, "DatabaseNotFound", "Pick one of those, or another backup.",
                        "the backup has no \"%s\"; it holds %s", *name, held);
    }
    if (!self->artifacts.count)
        return FAIL(ERROR_MISSING, "DatabaseNotFound", "Ask for one of those.", "the backup holds only %s", held);
    if (order->new_name && renamed != 1)
        return FAIL(ERROR_INVALID, "AmbiguousTarget",
                    "Pick one database: --include on the command line, or spec.databases.",
                    "a new name fits one database, but the backup holds %s", held);
    if (!order->directory) add_enclosed_database(self, spec);
    JSON_EACH(missing, order->databases->count ? NULL : json_get(self->manifest, "missing")) {
        progress_warn("this backup lacks \"%s\", whose dump failed; an older one may have it", json_text(missing, ""));
    }
    return NULL;
}

Error *selection_open(Selection *selection, Schedule *schedule, const RestoreOrder *order, Report *report) {
    selection->copies = (Copies){.keyring = order->keyring, .report = report};
    TRY(find_backup(selection, schedule, order));
    return choose_artifacts(selection, schedule->spec, order);
}
