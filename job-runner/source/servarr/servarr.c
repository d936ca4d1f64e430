// The zip passes through a spool file: its config.xml says where the PostgreSQL databases are.
#include "job-runner/source/servarr/servarr.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/base/redact.h"
#include "common/spec/restore_target.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/fingerprint.h"
#include "job-runner/source/servarr/api.h"
#include "job-runner/source/servarr/zip.h"
#include "job-runner/stream/scratch.h"

#include <strings.h>
#include <unistd.h>

enum { REMOVAL_SECONDS = 20 };

Error *servarr_read_status(Source *source, Json **status) {
    auto_servarr Servarr app = {0};
    TRY(servarr_open(&app, source));
    return servarr_call(&app, "GET", "system/status", NULL, status);
}

static Error *prepare(Source *source, VerifyLevel level) {
    (void)level;
    auto_json Json *status = NULL;
    TRY(servarr_read_status(source, &status));
    text_set(&source->origin.tool, servarr_app_name(source->spec.servarr.app));
    text_set(&source->origin.server_version, json_string(status, "version"));
    Item *item = source_add_item(source, servarr_app_name(source->spec.servarr.app), "zip");
    RECORD_SET(&item->facts, on_postgres, strcasecmp(json_text(status, "databaseType"), "postgreSQL") == 0);
    return NULL;
}

static void take_setting(SecretValue *value, const Json *app_config, const char *element) {
    if (*json_text(app_config, element)) secret_value_set_plain(value, json_text(app_config, element));
}

static char *database_name(const char *own, const char *configured, ServarrApp app, const char *role) {
    if (own) return text_copy(own);
    return *configured ? text_copy(configured) : text_format("%s-%s", servarr_app_name(app), role);
}

Error *servarr_postgres_config(const Source *source, const Json *app_config, SourceSpec *spec) {
    const ServarrSource *servarr = &source->spec.servarr;
    *spec = (SourceSpec){.present = true, .postgres = {.present = true, .format = POSTGRES_FORMAT_PLAIN}};
    PostgresSource *postgres = &spec->postgres;
    STRINGS_ADD(&postgres->extra_args, "--no-owner", "--no-acl");
    duration_set(&postgres->lock_timeout, "2m");
    Strings *names = &postgres->choice.databases;
    strings_take(names, database_name(servarr->postgres.main_database, json_text(app_config, "PostgresMainDb"),
                                      servarr->app, "main"));
    strings_take(names, database_name(servarr->postgres.log_database, json_text(app_config, "PostgresLogDb"),
                                      servarr->app, "log"));

    ServerLogin *login = &postgres->server;
    duration_set(&login->connect_timeout, "30s");
    secret_value_set_plain(&login->port, "5432");
    take_setting(&login->host, app_config, "PostgresHost");
    take_setting(&login->port, app_config, "PostgresPort");
    take_setting(&login->user, app_config, "PostgresUser");
    take_setting(&login->password, app_config, "PostgresPassword");
    redact_register(text_or_empty(login->password.plain));
    server_login_override(login, &servarr->postgres.server);
    if (secret_value_is_set(&login->host)) return NULL;
    return FAIL(REASON_INVALID_SPEC, "Give the server in servarr.postgres.",
                "the application uses PostgreSQL, but its config.xml names no host");
}

static char *entry_name(const char *database) {
    char *name = text_format("postgres/%s.sql", database);
    for (char *dash = name; (dash = strchr(dash, '-'));) *dash = '_';
    return name;
}

static Error *embed_database(Source *postgres, Item *database, Item *item, ArchiveWriter *writer) {
    auto_free char *name = entry_name(database->name);
    auto_free char *prefix = fingerprint_prefix(database->name);
    auto_sink Sink *entry = NULL;
    TRY(zip_add_entry(writer, name, &entry));
    TRY(POSTGRES_SOURCE.dump(postgres, database, item->fingerprint != NULL, entry));
    if (item->fingerprint) fingerprint_absorb(item->fingerprint, database->fingerprint, prefix);
    *VECTOR_ADD(&item->facts.embedded_databases) =
        manifest_entry_copy(&(ManifestEntry){.name = database->name,
                                             .format = (char *)database->format,
                                             .entry = name,
                                             .facts = database->facts,
                                             .origin = postgres->origin});
    return NULL;
}

static Error *embed_databases(Source *source, Item *item, int zip, const Json *app_config, Sink *out) {
    CLEANUP(source_spec_free) SourceSpec spec = {0};
    TRY(servarr_postgres_config(source, app_config, &spec));
    if (strcasecmp(json_text(app_config, "LogDbEnabled"), "false") == 0)
        strings_truncate(&spec.postgres.choice.databases, 1);
    CLEANUP(source_close) Source postgres = source_open(&POSTGRES_SOURCE, &spec, source->secrets);
    TRY(POSTGRES_SOURCE.prepare(&postgres, VERIFY_LEVEL_CHECKSUM));
    CLEANUP(archive_writer_free) ArchiveWriter writer = {0};
    TRY(archive_writer_open(&writer, ARCHIVE_FORMAT_ZIP, out));
    TRY(zip_copy_entries(zip, &writer));
    manifest_entry_list_free(&item->facts.embedded_databases);
    VECTOR_EACH(database, &postgres.items) {
        auto_error Error *error = POSTGRES_SOURCE.inspect(&postgres, database);
        // The log can also be turned off by a variable, which config.xml does not show.
        if (error_is(error, REASON_DATABASE_NOT_FOUND) && database != postgres.items.items) {
            progress_warn(
                "the log database \"%s\" does not exist, and is left out; if the application has one, name it "
                "in servarr.postgres.logDatabase",
                database->name);
            continue;
        }
        TRY(error ? TAKE(error) : embed_database(&postgres, database, item, &writer));
    }
    return archive_writer_check(&writer, archive_write_close(writer.archive), "the zip");
}

static Error *fetch_zip(Servarr *app, int zip) {
    auto_json Json *backup = NULL;
    TRY(servarr_make_backup(app, &backup));
    auto_sink Sink *spool = descriptor_sink(zip, scratch_root());
    Error *error = servarr_download(app, backup, spool);
    // The application never expires a manual backup.
    SHIELD(REMOVAL_SECONDS);
    auto_free char *endpoint = text_format("system/backup/%lld", (long long)json_integer(backup, "id"));
    auto_error Error *kept = servarr_call(app, "DELETE", endpoint, NULL, NULL);
    if (kept)
        progress_warn("the temporary backup %s is left in the application: %s", json_text(backup, "name"),
                      kept->message);
    return error;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    auto_servarr Servarr app = {0};
    auto_close int zip = -1;
    auto_json Json *app_config = NULL;
    TRY(servarr_open(&app, source));
    TRY(spool_open(&zip));
    TRY(fetch_zip(&app, zip));
    TRY(error_hint(error_recast(zip_inspect(zip, &app_config), ERROR_TRANSIENT, REASON_DUMP_FAILED),
                   "A login page or a proxy may have answered in the application's place."));
    // A SQLite file is the application's own copy, so there is nothing to compare it with.
    if (take_fingerprint && item->facts.on_postgres) item->fingerprint = fingerprint_new();
    if (item->facts.on_postgres) return embed_databases(source, item, zip, app_config, out);
    lseek(zip, 0, SEEK_SET);
    return sink_fill_from(out, zip, scratch_root());
}

ManifestEntryList servarr_databases(const ManifestEntry *artifact) {
    ManifestEntryList databases = manifest_entry_list_copy(&artifact->facts.embedded_databases);
    if (!databases.count)
        *VECTOR_ADD(&databases) = (ManifestEntry){.name = text_format("%s.db", artifact->name),
                                                  .entry = text_format("%s.db", artifact->name)};
    // Unlike an artifact's own, these two have not been validated.
    VECTOR_EACH(database, &databases) {
        if (!database->name) database->name = text_copy("");
        if (!database->format) database->format = text_copy("");
    }
    return databases;
}

Error *servarr_pour(int zip, const ManifestEntry *database, Sink *consumer) {
    auto_sink Sink *owner = consumer;
    const char *entry = text_or_empty(database->entry);
    bool found = false;
    TRY(zip_has_entry(zip, entry, &found));
    if (!found) return error_new(REASON_VERIFICATION_FAILED, "the zip lacks %s", entry);
    TRY(zip_extract(zip, entry, owner));
    return sink_finish(owner);
}

Error *servarr_check_databases(int zip, const ManifestEntry *artifact) {
    const SourceDriver *engine = artifact->facts.embedded_databases.count ? &POSTGRES_SOURCE : &SQLITE_SOURCE;
    CLEANUP(manifest_entry_list_free) ManifestEntryList databases = servarr_databases(artifact);
    VECTOR_EACH(database, &databases) {
        Sink *check = NULL;
        TRY(engine->open_check(NULL, database, &check));
        TRY(servarr_pour(zip, database, check));
    }
    return NULL;
}

Error *servarr_spool(int *zip, Sink *action, Sink **sink) {
    auto_sink Sink *tail = action;
    TRY(spool_open(zip));
    *sink = descriptor_sink(*zip, scratch_root());
    (*sink)->next = TAKE(tail);
    return NULL;
}

typedef struct {
    const ManifestEntry *artifact;
    int zip;
} Check;

static Error *check_zip(void *context) {
    const Check *self = context;
    auto_json Json *app_config = NULL;
    TRY(zip_inspect(self->zip, &app_config));
    return servarr_check_databases(self->zip, self->artifact);
}

static void check_free(void *context) {
    close_at(&((Check *)context)->zip);
    free(context);
}

static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    (void)source;
    Check *self = NEW(Check);
    *self = (Check){.artifact = artifact, .zip = -1};
    return servarr_spool(&self->zip, action_sink(check_zip, check_free, self), sink);
}

const SourceDriver SERVARR_SOURCE = {
    .engine = ENGINE_SERVARR, .prepare = prepare, .dump = dump, .open_check = open_check, .restore = &SERVARR_RESTORE};
