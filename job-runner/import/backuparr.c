#include "job-runner/import/draft.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/interpolation.h"

static const char *const REASONS[] = {"storage", "Holdfast has no such storage",
                                      "^AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY|REGION)$|^TZ$", "", NULL};

static void carry_source(Draft *draft, Json *app, const char *type) {
    Import *import = draft->import;
    Json *source = json_build(
        "{'app':%s,'url':%s,'apiKeySecretRef':%j,'user':%s}", type, take_required(import, app, "connection.url"),
        draft_take_secret(draft, "api-key", app, "connection.apiKey"), take(import, app, "connection.username", NULL));
    json_set(source, "passwordSecretRef", draft_take_secret(draft, "password", app, "connection.password"));
    if (json_get(app, "postgres"))
        json_set(source, "postgres",
                 json_build("{'host':%s,'port':%j,'user':%s,'passwordSecretRef':%j,'mainDatabase':%s,'logDatabase':%s}",
                            take(import, app, "postgres.host", NULL), take_number(import, app, "postgres.port", NULL),
                            take(import, app, "postgres.user", NULL),
                            draft_take_secret(draft, "postgres-password", app, "postgres.password"),
                            take(import, app, "postgres.mainDb", NULL), take(import, app, "postgres.logDb", NULL)));
    json_set(json_ensure_object(draft->spec, "source"), "servarr", source);
}

// The sidecar stays beside the application, and makes its zip on request. The key is kept out of curl's arguments.
static void carry_sidecar(Draft *draft, Json *app) {
#define CALL(options, endpoint) \
    "curl -fsS -X POST -H @/dev/fd/3 " options "\"$0/api/v1/" endpoint "\" 3<<END\nX-Api-Key: $API_KEY\nEND\n"
    const char *given = take_required(draft->import, app, "connection.url");
    auto_free char *url = text_slice(given, strlen(given) - text_ends_with(given, "/"));
    Json *command = json_build("{'name':%s,'argv':['sh','-c',%s,%s],'restoreArgv':['sh','-c',%s,%s]}", draft->name,
                               CALL("", "backup"), url, CALL("-F 'backup=@-;filename=backup.zip' ", "restore"), url);
    Json *key = draft_take_secret(draft, "api-key", app, "connection.apiKey");
    if (key) json_set(command, "env", json_build("[{'name':'API_KEY','valueSecretRef':%j}]", key));
    json_set(json_ensure_object(draft->spec, "source"), "command", command);
}

// Where the file has no keys, backuparr took them from its environment.
static void add_from_environment(Json *storage, const Json *variables) {
    static const char *const KEYS[][2] = {
        {"accessKeyId", "AWS_ACCESS_KEY_ID"}, {"secretAccessKey", "AWS_SECRET_ACCESS_KEY"}, {"region", "AWS_REGION"}};
    for (size_t i = 0; i < LENGTH(KEYS); i++)
        if (!setting_exists(storage, KEYS[i][0]))
            json_set_string(storage, KEYS[i][0], json_string(variables, KEYS[i][1]));
}

static void carry_retention(Draft *draft, Json *app) {
    static const char *const RULES[] = {"keepLast",   "keepHourly",  "keepDaily",
                                        "keepWeekly", "keepMonthly", "keepYearly"};
    for (size_t i = 0; i < LENGTH(RULES); i++) {
        auto_json Json *count = take_number(draft->import, json_get(app, "retention"), RULES[i], NULL);
        if (cJSON_IsString(count) || json_integer(count, "") > 0)
            json_set(json_ensure_object(draft->spec, "retention"), RULES[i], TAKE(count));
    }
    if (!json_get(draft->spec, "retention"))
        draft_note(draft, "with no retention, backuparr deleted everything; Holdfast keeps everything");
}

static void carry_storage(Draft *draft, Json *storage, const char *folder) {
    Import *import = draft->import;
    bool local = json_is(storage, "type", "local");
    if (!local && !json_is(storage, "type", "s3")) return;
    take(import, storage, "type", NULL);
    if (!local) add_from_environment(storage, json_get(import->container, "variables"));
    const char *name = take(import, storage, "name", NULL);
    Json *store = local
                      ? draft_volume(draft, name ? name : "backups", take(import, storage, "path", "./backups"))
                      : json_build("{'bucket':%s,'prefix':%s,'region':%s,'endpoint':%s,'storageClass':%s}",
                                   take(import, storage, "bucket", NULL), take(import, storage, "prefix", "backuparr"),
                                   take(import, storage, "region", NULL), take(import, storage, "endpoint", NULL),
                                   take(import, storage, "storageClass", NULL));
    json_set(store, "accessKeyIdSecretRef", draft_take_secret(draft, "s3-id", storage, "accessKeyId"));
    json_set(store, "secretAccessKeySecretRef", draft_take_secret(draft, "s3-secret", storage, "secretAccessKey"));
    Json *destination = draft_add_destination(draft, local ? "volume" : "s3", store,
                                              json_build("{'layout':'backuparr','name':%s}", folder));
    if (name) json_set_string(destination, "name", import_keep(import, resource_name(name, "storage")));
}

static void carry_app(Import *import, Json *app) {
    const char *type = take(import, app, "appType", "");
    if (!pattern_matches("^(sonarr|radarr|prowlarr|sidecar)$", type)) {
        log_warning("the app of type \"%s\" is not carried over: use a files, sqlite or command source for it", type);
        cJSON_Delete(TAKE(app->child));
        return;
    }
    const char *name = take(import, app, "name", type);
    Draft draft = draft_begin(import, name, type);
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
