#include "job-runner/legacy/part.h"

#include "common/base/file.h"
#include "job-runner/backup/codec.h"
#include "job-runner/legacy/identify.h"
#include "job-runner/legacy/unwrap.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/files/archive.h"
#include "job-runner/source/postgres/postgres.h"
#include "job-runner/source/servarr/zip.h"
#include "job-runner/store/restic/program.h"
#include "job-runner/store/telegram/index.h"

#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>

void part_free(Part *part) {
    scratch_close(&part->scratch);
    free(part->file);
}

static Error *fetch(const OldItem *item, Sink *chain) {
    Store *store = item->destination->store;
    if (item->kind == OLD_FILE) return store_download(store, item->location, 0, chain);
    if (item->kind == OLD_SNAPSHOT_FILE)
        TRY(restic_store_run(store, (const char *const[]){"dump", item->id, item->location, NULL}, chain));
    if (item->kind == OLD_MESSAGE) {
        Error *error = bot_download(telegram_store_bot(store), item->location, 0, chain);
        if (error && text_contains(error->message, "too big"))
            error_hint(error,
                       "A bot fetches over 20 MiB only through its own server: see telegram.server and --api-url.");
        if (error) return error;
    }
    return sink_finish(chain);
}

Error *part_read_from(const Part *part, int64_t offset, Sink *sink) {
    Skipping *tail = NEW(Skipping);
    *tail = skipping_sink(offset, sink);
    Sink *plain = &tail->sink;
    auto_sink Sink *chain = part->file ? plain : unwrapping_sink(part->keyring, plain);
    if (!part->file) return fetch(part->item, chain);
    auto_close int descriptor = open(part->file, O_RDONLY | O_CLOEXEC);
    TRY(descriptor < 0 ? error_errno("cannot open %s", part->file) : sink_fill_from(chain, descriptor, part->file));
    return sink_finish(chain);
}

static Error *pack(Part *part, const char *root, FolderFacts *counts, Measure *measure) {
    text_replace(&part->file, scratch_path(&part->scratch, "packed"));
    auto_sink Sink *chain = NULL;
    TRY(file_sink(part->file, 0600, &chain));
    *measure = (Measure){0};
    chain = measuring_sink(measure, chain);
    TRY(tar_write(root, NULL, chain, counts));
    return sink_finish(chain);
}

static Error *pack_dump_directory(Part *part, const char *tree, Measure *measure) {
    CLEANUP(globfree) glob_t found = {0};
    auto_free char *at_top = text_format("%s/toc.dat", tree);
    auto_free char *one_down = text_format("%s/*/toc.dat", tree);
    if (!file_exists(at_top) && glob(one_down, 0, NULL, &found) != 0)
        return error_new(REASON_UNKNOWN_CONTENT, "it is no directory of pg_dump");
    auto_free char *root = file_parent(found.gl_pathc ? found.gl_pathv[0] : at_top);
    struct stat status;
    if (lstat(root, &status) != 0 || !S_ISDIR(status.st_mode))
        return error_new(REASON_UNSAFE_ARCHIVE, "the tar links to somewhere else");
    return pack(part, root, NULL, measure);
}

static Error *download_directory(const OldItem *item, const char *tree) {
    auto_objects ObjectList objects = {0};
    TRY(store_list(item->destination->store, item->location, &objects));
    VECTOR_EACH(object, &objects) {
        if (strchr(object->key + strlen(item->location) + 1, '/')) continue; // another dump, copied into this one
        auto_free char *path = text_format("%s/%s", tree, basename(object->key));
        auto_sink Sink *file = NULL;
        TRY(file_sink(path, 0600, &file));
        TRY(store_download(item->destination->store, object->key, 0, file));
    }
    return NULL;
}

static Error *gather_assets(Part *part, const char *tree, ManifestEntry *entry, Measure *measure) {
    const OldItem *item = part->item;
    auto_buffer Buffer pattern = {0};
    for (const char *letter = item->location; *letter; letter++)
        buffer_format(&pattern, "%s%c", strchr("*?[\\", *letter) ? "\\" : "", *letter);
    TRY(restic_store_run(
        item->destination->store,
        (const char *const[]){"restore", item->id, "--target", tree, "--include", buffer_text(&pattern), NULL}, NULL));
    auto_free char *root = text_format("%s/%s", tree, item->location);
    struct stat status;
    if (text_contains(item->location, "/..") || lstat(root, &status) != 0)
        return error_new(REASON_BACKUP_DAMAGED, "the snapshot lacks %s", item->location);
    entry->origin.engine = ENGINE_FILES;
    text_set(&entry->format, "tar");
    RECORD_SET(&entry->facts.folder, single_file, S_ISREG(status.st_mode));
    return pack(part, root, &entry->facts.folder, measure);
}

// backuparr names an embedded dump after its database, with _ for each -.
static Error *find_embedded(int zip, const char *const *names, size_t count, ArtifactFacts *facts, bool *found) {
    for (size_t i = 0; i < count && !*found; i++) {
        auto_free char *path = text_format("postgres/%s.sql", names[i]);
        for (char *dash = path; (dash = strchr(dash, '-'));) *dash = '_';
        TRY(zip_has_entry(zip, path, found));
        if (*found)
            *VECTOR_ADD(&facts->embedded_databases) =
                (ManifestEntry){.entry = TAKE(path),
                                .format = text_copy(FORMAT_PLAIN),
                                .origin = {.tool_version = text_copy(ANY_TOOL_VERSION)}};
    }
    return NULL;
}

static Error *examine_zip(const Part *part, const ServarrDatabase *overrides, ArtifactFacts *facts) {
    static const char *const ROLES[][2] = {{"main", "PostgresMainDb"}, {"log", "PostgresLogDb"}};
    const char *const own_names[] = {overrides->main_database, overrides->log_database};
    auto_close int zip = open(part->file, O_RDONLY | O_CLOEXEC);
    auto_json Json *config = NULL;
    TRY(zip_inspect(zip, &config));
    bool found = true;
    for (size_t i = 0; i < LENGTH(ROLES) && found; i++) {
        auto_free char *usual = text_format("%s-%s", part->item->name, ROLES[i][0]);
        const char *names[] = {json_text(config, ROLES[i][1]), text_or_empty(own_names[i]), usual};
        found = false;
        TRY(find_embedded(zip, names, LENGTH(names), facts, &found));
    }
    auto_free char *sqlite = text_format("%s.db", part->item->name);
    TRY(zip_has_entry(zip, sqlite, &found));
    if (!found && !facts->embedded_databases.count)
        progress_warn("%s holds the settings but no database", part->item->id);
    return NULL;
}

// The zip of backuparr's sidecar holds any application's files, and goes back to it through a command source.
static Error *examine_sidecar_zip(const Part *part, ManifestEntry *entry) {
    auto_close int zip = open(part->file, O_RDONLY | O_CLOEXEC);
    auto_json Json *config = NULL;
    auto_error Error *error = zip_inspect(zip, &config);
    entry->origin.engine = ENGINE_COMMAND;
    text_set(&entry->format, "out");
    return error && !text_contains(error->message, "no readable config.xml") ? TAKE(error) : NULL;
}

static Error *load_md5(const OldItem *item, char **md5) {
    if (item->destination->spec->legacy.layout != LEGACY_LAYOUT_DBACKED) return NULL;
    auto_free char *key = text_format("%s_metadata", item->location);
    auto_buffer Buffer text = {0};
    auto_sink Sink *sink = buffer_sink(&text, MIB);
    auto_error Error *error = store_download(item->destination->store, key, 0, sink);
    if (error && error->class != ERROR_MISSING) return TAKE(error);
    auto_json Json *metadata = json_parse(text.data);
    if (json_string(metadata, "hash"))
        *md5 = text_copy(json_text(metadata, "hash"));
    else
        progress_warn("%s has no metadata, so its MD5 is not checked", item->id);
    return NULL;
}

Error *part_check_hash(const OldItem *item, bool *has_hash) {
    auto_free char *md5 = NULL;
    TRY(load_md5(item, &md5));
    *has_hash = md5;
    auto_sink Sink *chain = md5 ? md5_checking_sink(md5, progress_sink(NULL)) : NULL;
    return chain ? fetch(item, chain) : NULL;
}

static Error *read_through(const Part *part, Identity *identity, Measure *measure) {
    auto_free char *md5 = NULL;
    TRY(load_md5(part->item, &md5));
    auto_sink Sink *chain =
        progress_sink(unwrapping_sink(part->keyring, measuring_sink(measure, identifying_sink(identity))));
    if (md5) chain = md5_checking_sink(md5, chain);
    return fetch(part->item, chain);
}

static Error *examine(Part *part, const ScheduleSpec *spec, Identity *identity, Measure *measure) {
    auto_free char *tree = scratch_path(&part->scratch, "tree");
    TRY(file_make_directories(tree, 0700));
    if (part->item->kind == OLD_SNAPSHOT_ASSETS) return gather_assets(part, tree, identity->entry, measure);
    if (part->item->kind == OLD_DIRECTORY) {
        TRY(download_directory(part->item, tree));
        return pack_dump_directory(part, tree, measure);
    }
    TRY(read_through(part, identity, measure));
    if (!identity->spooled) return NULL;
    part->file = text_copy(identity->spool);
    if (text_equal(identity->entry->format, "zip") && spec->source.command.present)
        return examine_sidecar_zip(part, identity->entry);
    if (text_equal(identity->entry->format, "zip"))
        return examine_zip(part, &spec->source.servarr.postgres, &identity->entry->facts);
    auto_close int tar = open(part->file, O_RDONLY | O_CLOEXEC);
    TRY(tar_read(tar, &(TarReading){.directory = tree}));
    return pack_dump_directory(part, tree, measure);
}

Error *part_examine(Part *part, const ScheduleSpec *spec, ManifestEntryList *artifacts) {
    TRY(scratch_open(&part->scratch, false));
    CLEANUP(manifest_entry_free)
    ManifestEntry entry = {.present = true,
                           .format = text_copy(FORMAT_DIRECTORY),
                           .compression = COMPRESSION_NONE,
                           .encryption = ENCRYPTION_NONE,
                           .origin = {.engine = ENGINE_POSTGRES, .tool_version = text_copy(ANY_TOOL_VERSION)}};
    auto_free char *spool = scratch_path(&part->scratch, "spool");
    Identity identity = {.entry = &entry, .spool = spool};
    Measure measure = {0};
    Error *error = examine(part, spec, &identity, &measure);
    auto_strings Strings names = identity.databases;
    if (error) return error;
    artifact_set_measures(&entry, &measure, &measure);
    if (!names.count) strings_add(&names, part->item->name);
    VECTOR_EACH(name, &names) {
        text_set(&entry.name, *name);
        *VECTOR_ADD(artifacts) = manifest_entry_copy(&entry);
    }
    return NULL;
}
