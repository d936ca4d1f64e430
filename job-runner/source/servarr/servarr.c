// The zip passes through a spool file: its config.xml says where the PostgreSQL databases are.
#include "job-runner/source/servarr/servarr.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/base/redact.h"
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

static Error *prepare(Source *source, const char *level) {
    (void)level;
    auto_json Json *status = NULL;
    TRY(servarr_read_status(source, &status));
    json_set_string(source->about, "tool", json_text(source->config, "app"));
    json_set_string(source->about, "serverVersion", json_string(status, "version"));
    json_set_flag(source_add_item(source, json_text(source->config, "app"), "zip")->facts, "onPostgres",
                  strcasecmp(json_text(status, "databaseType"), "postgreSQL") == 0);
    return NULL;
}

static void take_setting(Json *config, const char *field, const Json *app_config, const char *element) {
    if (*json_text(app_config, element)) json_set_string(config, field, json_text(app_config, element));
}

Error *servarr_postgres_config(const Source *source, const Json *app_config, Json **result) {
    const char *app = json_text(source->config, "app");
    auto_free char *main_default = text_format("%s-main", app);
    auto_free char *log_default = text_format("%s-log", app);
    Json *config = json_build("{'port':5432,'mainDatabase':%s,'logDatabase':%s,'format':'plain','extraArgs':['--no-"
                              "owner','--no-acl'],'connectTimeout':'30s','lockTimeout':'2m'}",
                              main_default, log_default);
    static const char *const SETTINGS[][2] = {{"host", "PostgresHost"},           {"port", "PostgresPort"},
                                              {"user", "PostgresUser"},           {"password", "PostgresPassword"},
                                              {"mainDatabase", "PostgresMainDb"}, {"logDatabase", "PostgresLogDb"}};
    for (size_t i = 0; i < LENGTH(SETTINGS); i++) take_setting(config, SETTINGS[i][0], app_config, SETTINGS[i][1]);
    redact_register(json_text(config, "password"));
    secrets_override(config, json_get(source->config, "postgres"));
    *result = config;
    return json_get(config, "host") ? NULL
                                    : FAIL(ERROR_INVALID, "InvalidSpec", "Give the server in servarr.postgres.",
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
    json_merge(json_append(json_get(item->facts, "databases"),
                           json_build("{'name':%s,'format':%s,'entry':%s,'facts':%j}", database->name, database->format,
                                      name, json_copy(database->facts))),
               postgres->about);
    return NULL;
}

static Error *embed_databases(Source *source, Item *item, int zip, const Json *app_config, Sink *out) {
    auto_json Json *config = NULL;
    TRY(servarr_postgres_config(source, app_config, &config));
    Json *names = json_set(config, "databases", json_build("[%s]", json_text(config, "mainDatabase")));
    if (strcasecmp(json_text(app_config, "LogDbEnabled"), "false") != 0)
        json_append_string(names, json_text(config, "logDatabase"));
    CLEANUP(source_close) Source postgres = source_open(&POSTGRES_SOURCE, config, source->secrets);
    TRY(POSTGRES_SOURCE.prepare(&postgres, "checksum"));
    CLEANUP(archive_writer_free) ArchiveWriter writer = {0};
    TRY(archive_writer_open(&writer, ARCHIVE_FORMAT_ZIP, out));
    TRY(zip_copy_entries(zip, &writer));
    json_set(item->facts, "databases", json_array());
    VECTOR_EACH(database, &postgres.items) {
        auto_error Error *error = POSTGRES_SOURCE.inspect(&postgres, database);
        // The log can also be turned off by a variable, which config.xml does not show.
        if (error_is(error, "DatabaseNotFound") && database != postgres.items.items) {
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
    TRY(error_hint(error_recast(zip_inspect(zip, &app_config), ERROR_TRANSIENT, "DumpFailed"),
                   "A login page or a proxy may have answered in the application's place."));
    // A SQLite file is the application's own copy, so there is nothing to compare it with.
    if (take_fingerprint && json_flag(item->facts, "onPostgres")) item->fingerprint = fingerprint_new();
    if (json_flag(item->facts, "onPostgres")) return embed_databases(source, item, zip, app_config, out);
    lseek(zip, 0, SEEK_SET);
    return sink_fill_from(out, zip, scratch_root());
}

Json *servarr_databases(const Json *artifact) {
    const Json *embedded = json_get(artifact, "facts.databases");
    if (embedded) return json_copy(embedded);
    auto_free char *file = text_format("%s.db", json_text(artifact, "name"));
    return json_build("[{'name':%s,'entry':%s}]", file, file);
}

Error *servarr_pour(int zip, const Json *database, Sink *consumer) {
    auto_sink Sink *owner = consumer;
    const char *entry = json_text(database, "entry");
    bool found = false;
    TRY(zip_has_entry(zip, entry, &found));
    if (!found) return error_new(ERROR_CORRUPT, "VerificationFailed", "the zip lacks %s", entry);
    TRY(zip_extract(zip, entry, owner));
    return sink_finish(owner);
}

Error *servarr_check_databases(int zip, const Json *artifact) {
    const SourceDriver *engine = json_get(artifact, "facts.databases") ? &POSTGRES_SOURCE : &SQLITE_SOURCE;
    auto_json Json *databases = servarr_databases(artifact);
    JSON_EACH(database, databases) {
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
    const Json *artifact;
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

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    Check *self = NEW(Check);
    *self = (Check){.artifact = artifact, .zip = -1};
    return servarr_spool(&self->zip, action_sink(check_zip, check_free, self), sink);
}

const SourceDriver SERVARR_SOURCE = {
    .field = "servarr", .prepare = prepare, .dump = dump, .open_check = open_check, .restore = &SERVARR_RESTORE};
