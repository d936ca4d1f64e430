#include "job-runner/import/draft.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/interpolation.h"
#include "job-runner/import/selection.h"

static const char *const REASONS[] = {"storage", "Holdfast has no such storage",
                                      "^AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY|REGION)$|^TZ$", "", NULL};

static void carry_source(Draft *draft, Json *app, const char *type) {
    Import *import = draft->import;
    ServarrSource *source = &draft->spec.source.servarr;
    source->app = servarr_app_named(type);
    text_set(&source->url, take_required(import, app, "connection.url"));
    text_set(&source->user, take(import, app, "connection.username", NULL));
    draft_take_secret(draft, &source->api_key, "api-key", app, "connection.apiKey");
    draft_take_secret(draft, &source->password, "password", app, "connection.password");
    if (!json_get(app, "postgres")) return;
    ServarrDatabase *postgres = &source->postgres;
    postgres->present = true;
    secret_value_set_plain(&postgres->server.host, take(import, app, "postgres.host", NULL));
    secret_value_set_plain(&postgres->server.port, take(import, app, "postgres.port", NULL));
    secret_value_set_plain(&postgres->server.user, take(import, app, "postgres.user", NULL));
    draft_take_secret(draft, &postgres->server.password, "postgres-password", app, "postgres.password");
    text_set(&postgres->main_database, take(import, app, "postgres.mainDb", NULL));
    text_set(&postgres->log_database, take(import, app, "postgres.logDb", NULL));
}

// The sidecar stays beside the application, and makes its zip on request. The key is kept out of curl's arguments.
static void carry_sidecar(Draft *draft, Json *app) {
#define CALL(options, endpoint) \
    "curl -fsS -X POST -H @/dev/fd/3 " options "\"$0/api/v1/" endpoint "\" 3<<END\nX-Api-Key: $API_KEY\nEND\n"
    const char *given = take_required(draft->import, app, "connection.url");
    auto_free char *url = text_slice(given, strlen(given) - text_ends_with(given, "/"));
    CommandSource *command = &draft->spec.source.command;
    text_set(&command->name, draft->name);
    STRINGS_ADD(&command->argv, "sh", "-c", CALL("", "backup"), url);
    STRINGS_ADD(&command->restore_argv, "sh", "-c", CALL("-F 'backup=@-;filename=backup.zip' ", "restore"), url);
    SecretValue key = {0};
    if (draft_take_secret(draft, &key, "api-key", app, "connection.apiKey"))
        *VECTOR_ADD(&command->env) = (EnvironmentVariable){.name = text_copy("API_KEY"), .value = key};
}

// Where the file has no keys, backuparr took them from its environment.
static void add_from_environment(Json *storage, const Json *variables) {
    static const char *const KEYS[][2] = {
        {"accessKeyId", "AWS_ACCESS_KEY_ID"}, {"secretAccessKey", "AWS_SECRET_ACCESS_KEY"}, {"region", "AWS_REGION"}};
    for (size_t i = 0; i < LENGTH(KEYS); i++)
        if (!setting_exists(storage, KEYS[i][0]))
            json_set_string(storage, KEYS[i][0], json_string(variables, KEYS[i][1]));
}

// NULL for a count that keeps nothing. Any other gives the schedule a retention.
static const char *take_count(Draft *draft, Json *app, const char *rule) {
    const char *text = take(draft->import, json_get(app, "retention"), rule, NULL);
    int64_t count = 0;
    if (!text || (text_to_integer(text, &count) && count <= 0)) return NULL;
    draft->spec.retention.present = true;
    return text;
}

static void carry_retention(Draft *draft, Json *app) {
    Retention *retention = &draft->spec.retention;
    SET_NUMBER(retention, keep_last, take_count(draft, app, "keepLast"));
    SET_NUMBER(retention, keep_hourly, take_count(draft, app, "keepHourly"));
    SET_NUMBER(retention, keep_daily, take_count(draft, app, "keepDaily"));
    SET_NUMBER(retention, keep_weekly, take_count(draft, app, "keepWeekly"));
    SET_NUMBER(retention, keep_monthly, take_count(draft, app, "keepMonthly"));
    SET_NUMBER(retention, keep_yearly, take_count(draft, app, "keepYearly"));
    if (!retention->present)
        draft_note(draft, "with no retention, backuparr deleted everything; Holdfast keeps everything");
}

static void carry_bucket(Draft *draft, Json *storage, S3Destination *store) {
    Import *import = draft->import;
    add_from_environment(storage, json_get(import->container, "variables"));
    text_set(&store->bucket, take(import, storage, "bucket", NULL));
    text_set(&store->prefix, take(import, storage, "prefix", "backuparr"));
    text_set(&store->region, take(import, storage, "region", NULL));
    text_set(&store->endpoint, take(import, storage, "endpoint", NULL));
    text_set(&store->storage_class, take(import, storage, "storageClass", NULL));
    draft_take_secret(draft, &store->access_key_id, "s3-id", storage, "accessKeyId");
    draft_take_secret(draft, &store->secret_access_key, "s3-secret", storage, "secretAccessKey");
}

static void carry_storage(Draft *draft, Json *storage, const char *folder) {
    Import *import = draft->import;
    bool local = json_is(storage, "type", "local");
    if (!local && !json_is(storage, "type", "s3")) return;
    take(import, storage, "type", NULL);
    const char *name = take(import, storage, "name", NULL);
    DestinationSpec *destination = draft_add_destination(draft, local ? "volume" : "s3");
    if (name) text_replace(&destination->name, resource_name(name, "storage"));
    destination->legacy = (LegacySpec){.layout = LEGACY_LAYOUT_BACKUPARR, .name = text_copy(folder)};
    if (local)
        destination->volume.location =
            draft_volume(draft, text_or(name, "backups"), take(import, storage, "path", "./backups"));
    else
        carry_bucket(draft, storage, &destination->s3);
}

static void carry_app(Import *import, Json *app) {
    const char *type = take(import, app, "appType", "");
    if (!pattern_matches("^(sonarr|radarr|prowlarr|sidecar)$", type)) {
        log_warning("the app of type \"%s\" is not carried over: use a files, sqlite or command source for it", type);
        cJSON_Delete(TAKE(app->child));
        return;
    }
    const char *name = take(import, app, "name", type);
    auto_draft Draft draft = draft_begin(import, name, type);
    draft_set_schedule(&draft, "@daily", NULL);
    if (!json_get(import->container, "timing.schedule"))
        draft_note(&draft, "backuparr has no schedule of its own, so this one is @daily");
    if (text_equal(type, "sidecar"))
        carry_sidecar(&draft, app);
    else
        carry_source(&draft, app, type);
    draft_without_encryption(&draft);
    if (!json_first(json_get(app, "storage"))) json_set(app, "storage", json_build("[{'type':'local'}]"));
    JSON_EACH(storage, json_get(app, "storage")) {
        carry_storage(&draft, storage, name);
    }
    carry_retention(&draft, app);
    draft_finish(&draft);
}

static Error *carry(Import *import, Json *container) {
    Json *variables = json_get(container, "variables");
    auto_json Json *config = NULL;
    TRY(container_read_config(import, container, take(import, variables, "BACKUPARR_CONFIG", "/config/config.yml"),
                              &config));
    Scope scope = {
        .import = import, .dialect = DIALECT_BRACES, .layers = {variables, import->environment, import->given}};
    interpolate_tree(&scope, config);
    JSON_EACH(app, json_get(config, "appConfigs")) {
        if (cJSON_IsObject(app)) carry_app(import, app);
    }
    report_leftovers(import, config, "", REASONS);
    report_leftovers(import, variables, "", REASONS);
    return NULL;
}

Error *import_backuparr(Import *import) {
    static const OldTool TOOL = {.name = "backuparr",
                                 .images = "backuparr$",
                                 .marker = "^BACKUPARR_CONFIG$",
                                 .signature = "^BACKUPARR_CONFIG$",
                                 .config_keys = "^appConfigs$",
                                 .carry = carry};
    return import_each(import, &TOOL);
}
