#include "job-runner/source/source.h"

#include "common/base/clock.h"
#include "common/base/lock.h"
#include "common/spec/schedule.h"
#include "job-runner/stream/process.h"

#include <sys/stat.h>
#include <unistd.h>

// Items may be dumped side by side, and lending files is all that changes their source meanwhile.
static pthread_mutex_t lending = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;

Source source_open(const SourceDriver *driver, const SourceSpec *spec, const Secrets *secrets) {
    return (Source){
        .driver = driver, .spec = source_spec_copy(spec), .secrets = secrets, .origin = {.engine = driver->engine}};
}

void source_close(Source *source) {
    VECTOR_EACH(item, &source->items) {
        free(item->name);
        artifact_facts_free(&item->facts);
        fingerprint_free(item->fingerprint);
    }
    VECTOR_EACH(descriptor, &source->lent_files) {
        close(*descriptor);
    }
    free(source->lent_files.items);
    free(source->items.items);
    source_spec_free(&source->spec);
    artifact_origin_free(&source->origin);
    for (size_t i = 0; i < TLS_FILE_COUNT; i++) free(source->tls_files[i]);
    free(source->tool);
}

static const SourceDriver *driver_for(const SourceSpec *spec) {
    if (spec->postgres.present) return &POSTGRES_SOURCE;
    if (spec->mysql.present) return &MYSQL_SOURCE;
    if (spec->mongodb.present) return &MONGODB_SOURCE;
    if (spec->redis.present) return &REDIS_SOURCE;
    if (spec->sqlite.present) return &SQLITE_SOURCE;
    if (spec->servarr.present) return &SERVARR_SOURCE;
    return spec->command.present ? &COMMAND_SOURCE : NULL;
}

Sources sources_open(const ScheduleSpec *spec, const Secrets *secrets) {
    Sources sources = {0};
    const SourceDriver *driver = driver_for(&spec->source);
    if (driver) *VECTOR_ADD(&sources) = source_open(driver, &spec->source, secrets);
    if (spec->files.count)
        *VECTOR_ADD(&sources) =
            source_open(&FILES_SOURCE, &(SourceSpec){.present = true, .files = spec->files}, secrets);
    return sources;
}

void sources_close(Sources *sources) {
    VECTOR_EACH(source, sources) {
        source_close(source);
    }
    free(sources->items);
}

Source *sources_find(const Sources *sources, const ManifestEntry *artifact) {
    VECTOR_EACH(source, sources) {
        if (artifact->origin.engine == source->driver->engine) return source;
    }
    return NULL;
}

Item *source_add_item(Source *source, const char *name, const char *format) {
    VECTOR_EACH(item, &source->items) {
        if (text_equal(item->name, name) && text_equal(item->format, format)) return item;
    }
    Item *item = VECTOR_ADD(&source->items);
    *item = (Item){.name = text_copy(name), .format = format, .facts = {.present = true}};
    return item;
}

Error *source_add_databases(Source *source, const Strings *discovered, const char *format) {
    const DatabaseChoice *choice = source_database_choice(&source->spec);
    bool any = false;
    VECTOR_EACH(name, choice->databases.count ? &choice->databases : discovered) {
        if (strings_contain(&choice->exclude_databases, *name)) continue;
        source_add_item(source, *name, format);
        any = true;
    }
    if (any) return NULL;
    return FAIL(REASON_DATABASE_NOT_FOUND, "Check the user's rights and excludeDatabases, or name the databases.",
                "the server shows no database to back up");
}

const ServerLogin *source_server(const Source *source) {
    const SourceSpec *spec = &source->spec;
    if (spec->mysql.present) return &spec->mysql.server;
    return spec->redis.present ? &spec->redis.server : &spec->postgres.server;
}

Error *source_read_login(const Source *source, Login *login) {
    const ServerLogin *server = source_server(source);
    TRY(secrets_setting(source->secrets, &server->host, &login->host));
    TRY(secrets_setting(source->secrets, &server->port, &login->port));
    TRY(secrets_setting(source->secrets, &server->user, &login->user));
    return secrets_value(source->secrets, &server->password, &login->password);
}

void login_free(Login *login) {
    free(login->host);
    free(login->port);
    free(login->user);
    free_secret(login->password);
}

Retry source_patience(const Source *source) {
    const Duration *timeout =
        source->spec.mongodb.present ? &source->spec.mongodb.connect_timeout : &source_server(source)->connect_timeout;
    return (Retry){
        .attempts = INT64_MAX, .delay = 0.5, .quiet = true, .deadline = clock_monotonic() + (double)timeout->seconds};
}

Error *source_lend_file(Source *source, const char *content, char **path) {
    auto_close int descriptor = -1;
    TRY(text_as_input(content, &descriptor));
    fchmod(descriptor, 0600); // libpq refuses a key that others could read
    LOCK(&lending);
    *VECTOR_ADD(&source->lent_files) = descriptor;
    *path = text_format("/proc/%d/fd/%d", (int)getpid(), descriptor);
    descriptor = -1;
    return NULL;
}

Error *source_lend_tls_file(Source *source, TlsFile file, char **path) {
    const Tls *tls = &source_server(source)->tls;
    const SecretValue *const fields[] = {
        [TLS_CA] = &tls->ca, [TLS_CERTIFICATE] = &tls->certificate, [TLS_KEY] = &tls->key};
    LOCK(&lending);
    if (!source->tls_files[file]) {
        auto_secret char *content = NULL;
        TRY(secrets_value(source->secrets, fields[file], &content));
        if (content) TRY(source_lend_file(source, content, &source->tls_files[file]));
    }
    *path = text_copy_optional(source->tls_files[file]);
    return NULL;
}

Error *target_not_empty(const char *what, const char *name) {
    return FAIL(REASON_TARGET_NOT_EMPTY, "Restore elsewhere, or ask for overwrite to replace what it holds.",
                "%s \"%s\" already holds data", what, name);
}

Error *nothing_to_back_up(void) {
    return FAIL(REASON_NOTHING_TO_BACK_UP, "Check the paths in spec.files.", "none of the paths exists");
}
