// The zip passes through a spool file: its config.xml says where the PostgreSQL databases are.
#include "job-runner/source/servarr/api.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/base/redact.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/servarr/zip.h"
#include "job-runner/stream/scratch.h"

#include <strings.h>
#include <unistd.h>

enum { REMOVAL_SECONDS = 20 };

static Error *prepare(Source *source, const char *level) {
    (void)level;
    auto_servarr Servarr app = {0};
    auto_json Json *status = NULL;
    TRY(servarr_open(&app, source));
    TRY(servarr_call(&app, "GET", "system/status", NULL, &status));
    json_set_string(source->about, "tool", json_text(source->config, "app"));
    json_set_string(source->about, "serverVersion", json_string(status, "version"));
    json_set_flag(source_add_item(source, json_text(source->config, "app"), "zip")->facts, "onPostgres",
                  strcasecmp(json_text(status, "databaseType"), "postgreSQL") == 0);
    return NULL;
}

static void take_setting(Json *config, const char *field, const Json *app_config, const char *element) {
    if (*json_text(app_config, element)) json_set_string(config, field, json_text(app_config, element));
}

// A postgres source for the application's two databases: what config.xml says, then servarr.postgres on top.
static Json *postgres_config(const Source *source, const Json *app_config) {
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
    json_merge(config, json_get(source->config, "postgres"));
    json_set(config, "databases",
             json_build("[%s,%s]", json_text(config, "mainDatabase"), json_text(config, "logDatabase")));
    return config;
}

static Error *require_host(const Json *config) {
    return json_get(config, "host") ? NULL
                                    : FAIL(ERROR_INVALID, "InvalidSpec", "Give the server in servarr.postgres.",
                                           "the application uses PostgreSQL, but its config.xml names no host");
}

static char *entry_name(const char *database) {
    char *name = text_format("postgres/%s.sql", database);
    for (char *dash = name; (dash = strchr(dash, '-'));) *dash = '_';
    return name;
}

static Error *embed_databases(Source *source, Item *item, int zip, const Json *app_config, Sink *out) {
    auto_json Json *config = postgres_config(source, app_config);
    TRY(require_host(config));
    CLEANUP(source_close) Source postgres = source_open(&POSTGRES_SOURCE, config, source->secrets);
    TRY(POSTGRES_SOURCE.prepare(&postgres, "checksum"));
    CLEANUP(archive_writer_free) ArchiveWriter writer = {0};
    TRY(archive_writer_open(&writer, ARCHIVE_FORMAT_ZIP, out));
    TRY(zip_copy_entries(zip, &writer));
    Json *embedded = json_set(item->facts, "databases", json_array());
    VECTOR_EACH(database, &postgres.items) {
        auto_free char *name = entry_name(database->name);
        auto_sink Sink *entry = NULL;
        TRY(POSTGRES_SOURCE.inspect(&postgres, database));
        TRY(zip_add_entry(&writer, name, &entry));
        TRY(POSTGRES_SOURCE.dump(&postgres, database, false, entry));
        json_merge(json_append(embedded, json_build("{'name':%s,'format':%s,'entry':%s,'facts':%j}", database->name,
                                                    database->format, name, json_copy(database->facts))),
                   postgres.about);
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

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    (void)take_census;
    auto_servarr Servarr app = {0};
    auto_close int zip = -1;
    auto_json Json *app_config = NULL;
    TRY(servarr_open(&app, source));
    TRY(spool_open(&zip));
    TRY(fetch_zip(&app, zip));
    TRY(error_hint(error_recast(zip_inspect(zip, &app_config), ERROR_TRANSIENT, "DumpFailed"),
                   "A login page or a proxy may have answered in the application's place."));
    if (json_flag(item->facts, "onPostgres")) return embed_databases(source, item, zip, app_config, out);
    lseek(zip, 0, SEEK_SET);
    return sink_fill_from(out, zip, scratch_root());
}

typedef struct {
    Source *source;
    const Json *artifact;
    Rehearsal *rehearsal; // optional
    bool restoring;
    int zip;
} Spooled;

static Error *pour(const Spooled *self, const char *entry, Sink *consumer) {
    auto_sink Sink *owner = consumer;
    bool found = false;
    TRY(zip_has_entry(self->zip, entry, &found));
    if (!found) return error_new(ERROR_CORRUPT, "VerificationFailed", "the zip lacks %s", entry);
    TRY(zip_extract(self->zip, entry, owner));
    return sink_finish(owner);
}

static Error *prove_database(const Spooled *self, Source *engine, const Json *artifact) {
    Sink *consumer = NULL;
    Rehearsal trial = {.artifact = artifact};
    TRY(self->rehearsal ? engine->driver->open_rehearsal(engine, &trial, &consumer)
                        : engine->driver->open_check(engine, artifact, &consumer));
    TRY(pour(self, json_text(artifact, "entry"), consumer));
    if (!self->rehearsal) return NULL;
    self->rehearsal->tables += trial.tables;
    self->rehearsal->rows += trial.rows;
    self->rehearsal->seconds += trial.seconds;
    return NULL;
}

static Error *prove(const Spooled *self) {
    const Json *databases = json_get(self->artifact, "facts.databases");
    CLEANUP(source_close)
    Source engine = source_open(databases ? &POSTGRES_SOURCE : &SQLITE_SOURCE, NULL, self->source->secrets);
    JSON_EACH(database, databases) {
        TRY(prove_database(self, &engine, database));
    }
    auto_free char *file = text_format("%s.db", json_text(self->artifact, "name"));
    auto_json Json *sqlite = json_build("{'entry':%s}", file);
    return databases ? NULL : prove_database(self, &engine, sqlite);
}

// The databases come first, since the upload restarts the application.
static Error *load_databases(const Spooled *self, const Json *app_config) {
    auto_json Json *config = postgres_config(self->source, app_config);
    CLEANUP(source_close) Source postgres = source_open(&POSTGRES_SOURCE, config, self->source->secrets);
    const Json *target = json_first(json_get(config, "databases"));
    JSON_EACH(database, json_get(self->artifact, "facts.databases")) {
        TRY(require_host(config));
        if (!target) break;
        RestoreRequest request = {database, target->valuestring, true, 1, "skip"};
        Sink *loader = NULL;
        TRY(POSTGRES_SOURCE.open_restore(&postgres, &request, &loader));
        TRY(pour(self, json_text(database, "entry"), loader));
        target = target->next;
    }
    return NULL;
}

static Error *upload(const Spooled *self) {
    auto_close int form = -1;
    TRY(spool_open(&form));
    auto_sink Sink *sink = descriptor_sink(form, scratch_root());
    TRY(sink_write(sink, UPLOAD_HEAD, strlen(UPLOAD_HEAD)));
    lseek(self->zip, 0, SEEK_SET);
    TRY(sink_fill_from(sink, self->zip, scratch_root()));
    TRY(sink_write(sink, UPLOAD_TAIL, strlen(UPLOAD_TAIL)));
    auto_servarr Servarr app = {0};
    TRY(servarr_open(&app, self->source));
    return servarr_restore(&app, form, lseek(form, 0, SEEK_CUR));
}

static Error *use_zip(void *context) {
    const Spooled *self = context;
    auto_json Json *app_config = NULL;
    TRY(zip_inspect(self->zip, &app_config));
    if (!self->restoring) return prove(self);
    TRY(load_databases(self, app_config));
    return upload(self);
}

static void spooled_free(void *context) {
    close_at(&((Spooled *)context)->zip);
    free(context);
}

static Error *spool_for(Spooled purpose, Sink **sink) {
    Spooled *self = NEW(Spooled);
    *self = purpose;
    auto_sink Sink *tail = action_sink(use_zip, spooled_free, self);
    TRY(spool_open(&self->zip));
    *sink = descriptor_sink(self->zip, scratch_root());
    (*sink)->next = TAKE(tail);
    return NULL;
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    return spool_for((Spooled){.source = source, .artifact = artifact}, sink);
}

static Error *open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    return spool_for((Spooled){.source = source, .artifact = rehearsal->artifact, .rehearsal = rehearsal}, sink);
}

static Error *check_target(Source *source, const RestoreRequest *request) {
    const char *name = json_text(source->config, "app");
    if (!json_is(request->artifact, "name", name))
        return FAIL(ERROR_INVALID, "NoRestoreTarget", "Check servarr.app.", "this is a backup of %s, not of %s",
                    json_text(request->artifact, "name"), name);
    if (!request->overwrite) return target_not_empty("the application", name);
    return prepare(source, "checksum");
}

static Error *open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    return spool_for((Spooled){.source = source, .artifact = request->artifact, .restoring = true}, sink);
}

const SourceDriver SERVARR_SOURCE = {.field = "servarr",
                                     .prepare = prepare,
                                     .dump = dump,
                                     .open_check = open_check,
                                     .open_rehearsal = open_rehearsal,
                                     .check_target = check_target,
                                     .open_restore = open_restore};
