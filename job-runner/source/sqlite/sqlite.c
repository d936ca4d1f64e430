// The backup API needs a file to write to, so a dump passes through the scratch directory.
#include "job-runner/source/sqlite/database.h"

#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/local_path.h"

#include <fcntl.h>
#include <unistd.h>

static Error *prepare(Source *source, VerifyLevel level) {
    (void)level;
    const char *path = NULL;
    TRY(local_path(&source->spec.sqlite.location, &path));
    text_set(&source->origin.tool, "sqlite3_backup");
    text_set(&source->origin.tool_version, sqlite3_libversion());
    source_add_item(source, basename(path), "sqlite");
    return NULL;
}

static Error *inspect(Source *source, Item *item) {
    const char *path = text_or_empty(source->spec.sqlite.location.path);
    struct stat status;
    if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        return with_owner_hint(error_errno("cannot read %s", path));
    item->estimate = status.st_size;
    auto_json Json *attributes = attributes_owner_and_mode(&status);
    file_ownership_free(&item->facts.sqlite.file);
    item->facts.sqlite.file = file_ownership_read(attributes);
    RECORD_COPY(&item->facts.sqlite, &source->spec.sqlite, beside_source); // only a safety backup's source has it
    return NULL;
}

static Error *copy_to(sqlite3 *live, void *path) {
    unlink(path);
    auto_database sqlite3 *copy = NULL;
    TRY(sqlite_open(path, "mode=rwc", &copy));
    TRY(sqlite_query(copy, "PRAGMA synchronous = OFF", NULL));
    return sqlite_copy(live, copy, REASON_DUMP_FAILED);
}

// SQL that our library cannot parse is damage, unless a newer one wrote the file.
static Error *check_schema(const char *path, bool is_newer, Fingerprint *fingerprint) {
    auto_database sqlite3 *copy = NULL;
    TRY(sqlite_open(path, "mode=ro&immutable=1", &copy));
    auto_error Error *error = sqlite_query(copy, "SELECT count(*) FROM sqlite_master", NULL);
    if (!is_newer || !error_is(error, REASON_DATABASE_CORRUPT)) return TAKE(error);
    if (fingerprint)
        fingerprint_note_omission(fingerprint, "whether the SQL of a newer version is valid (%s)", error->message);
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    auto_scratch Scratch scratch = {0};
    TRY(scratch_open(&scratch, false));
    auto_free char *path = scratch_path(&scratch, "copy");
    auto_fingerprint Fingerprint *fingerprint = take_fingerprint ? fingerprint_new() : NULL;
    const char *live = text_or_empty(source->spec.sqlite.location.path);
    bool is_newer = sqlite_read_header(live).library_version > sqlite3_libversion_number();
    TRY(sqlite_read_live(live, copy_to, path));
    TRY(check_schema(path, is_newer, fingerprint));
    TRY(sqlite_check(path, fingerprint));
    if (fingerprint) TRY(sqlite_fingerprint(path, fingerprint));
    RECORD_SET(&item->facts.sqlite, page_size, sqlite_read_header(path).page_size);
    fingerprint_free(item->fingerprint);
    item->fingerprint = TAKE(fingerprint);
    auto_close int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    return descriptor < 0 ? error_errno("cannot open %s", path) : sink_fill_from(out, descriptor, path);
}

static Error *check_copy(void *scratch) {
    auto_free char *path = scratch_path(scratch, "copy");
    return sqlite_check(path, NULL);
}

static void remove_copy(void *scratch) {
    scratch_close(scratch);
    free(scratch);
}

static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    (void)source, (void)artifact;
    Scratch *scratch = NEW(Scratch);
    auto_sink Sink *tail = action_sink(check_copy, remove_copy, scratch);
    TRY(scratch_open(scratch, false));
    auto_free char *path = scratch_path(scratch, "copy");
    TRY(file_sink(path, 0600, sink));
    (*sink)->next = TAKE(tail);
    return NULL;
}

const SourceDriver SQLITE_SOURCE = {.engine = ENGINE_SQLITE,
                                    .prepare = prepare,
                                    .inspect = inspect,
                                    .dump = dump,
                                    .open_check = open_check,
                                    .restore = &SQLITE_RESTORE};
