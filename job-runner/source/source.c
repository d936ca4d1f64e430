#include "job-runner/source/source.h"

#include "common/base/lock.h"
#include "common/time/clock.h"
#include "job-runner/stream/process.h"

#include <sys/stat.h>
#include <unistd.h>

static const SourceDriver *const DRIVERS[] = {&POSTGRES_SOURCE, &MYSQL_SOURCE,   &MONGODB_SOURCE, &REDIS_SOURCE,
                                              &SQLITE_SOURCE,   &SERVARR_SOURCE, &COMMAND_SOURCE};

// Items may be dumped side by side, and lending files is all that changes their source meanwhile.
static pthread_mutex_t lending = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;

Source source_open(const SourceDriver *driver, const Json *config, const Secrets *secrets) {
    return (Source){.driver = driver,
                    .config = config,
                    .secrets = secrets,
                    .tls_files = json_object(),
                    .about = json_build("{'engine':%s}", driver->field)};
}

void source_close(Source *source) {
    VECTOR_EACH(item, &source->items) {
        free(item->name);
        cJSON_Delete(item->facts);
        fingerprint_free(item->fingerprint);
    }
    VECTOR_EACH(descriptor, &source->lent_files) {
        close(*descriptor);
    }
    free(source->lent_files.items);
    free(source->items.items);
    cJSON_Delete(source->about);
    cJSON_Delete(source->tls_files);
    free(source->tool);
}

Sources sources_open(const Json *spec, const Secrets *secrets) {
    Sources sources = {0};
    for (size_t i = 0; i < LENGTH(DRIVERS); i++) {
        const Json *config = json_member(json_get(spec, "source"), DRIVERS[i]->field);
        if (config) *VECTOR_ADD(&sources) = source_open(DRIVERS[i], config, secrets);
    }
    if (json_first(json_get(spec, "files")))
        *VECTOR_ADD(&sources) = source_open(&FILES_SOURCE, json_get(spec, "files"), secrets);
    return sources;
}

void sources_close(Sources *sources) {
    VECTOR_EACH(source, sources) {
        source_close(source);
    }
    free(sources->items);
}

Source *sources_find(const Sources *sources, const Json *artifact) {
    VECTOR_EACH(source, sources) {
        if (json_is(artifact, "engine", source->driver->field)) return source;
    }
    return NULL;
}

Item *source_add_item(Source *source, const char *name, const char *format) {
    VECTOR_EACH(item, &source->items) {
        if (text_equal(item->name, name) && text_equal(item->format, format)) return item;
    }
    Item *item = VECTOR_ADD(&source->items);
    *item = (Item){.name = text_copy(name), .format = format, .facts = json_object()};
    return item;
}

Error *source_add_databases(Source *source, const Strings *discovered, const char *format) {
    auto_strings Strings named = json_strings(json_get(source->config, "databases"));
    bool any = false;
    VECTOR_EACH(name, named.count ? &named : discovered) {
        if (json_find(json_get(source->config, "excludeDatabases"), "", *name)) continue;
        source_add_item(source, *name, format);
        any = true;
    }
    return any ? NULL
               : FAIL(ERROR_MISSING, "DatabaseNotFound",
                      "Check the user's rights and excludeDatabases, or name the databases.",
                      "the server shows no database to back up");
}

Error *source_read_login(const Source *source, Login *login) {
    TRY(secrets_setting(source->secrets, source->config, "host", &login->host));
    TRY(secrets_setting(source->secrets, source->config, "port", &login->port));
    TRY(secrets_setting(source->secrets, source->config, "user", &login->user));
    return secrets_value(source->secrets, source->config, "password", &login->password);
}

void login_free(Login *login) {
    free(login->host);
    free(login->port);
    free(login->user);
    free_secret(login->password);
}

Retry source_patience(const Source *source) {
    return (Retry){.attempts = INT64_MAX,
                   .delay = 0.5,
                   .quiet = true,
                   .deadline = clock_monotonic() + (double)json_duration(source->config, "connectTimeout")};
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

Error *source_lend_tls_file(Source *source, const char *field, char **path) {
    LOCK(&lending);
    if (!json_get(source->tls_files, field)) {
        auto_secret char *content = NULL;
        auto_free char *lent = NULL;
        TRY(secrets_value(source->secrets, json_get(source->config, "tls"), field, &content));
        if (content) TRY(source_lend_file(source, content, &lent));
        json_set_string(source->tls_files, field, lent);
    }
    *path = json_get(source->tls_files, field) ? text_copy(json_text(source->tls_files, field)) : NULL;
    return NULL;
}

Error *target_not_empty(const char *what, const char *name) {
    return FAIL(ERROR_CONFLICT, "TargetNotEmpty", "Restore elsewhere, or ask for overwrite to replace what it holds.",
                "%s \"%s\" already holds data", what, name);
}

Error *nothing_to_back_up(void) {
    return FAIL(ERROR_MISSING, "NothingToBackUp", "Check the paths in spec.files.", "none of the paths exists");
}
