#include "job-runner/import/draft.h"

#include "common/base/log.h"
#include "common/spec/cel.h"

static const char *const REASONS[] = {"storage", "Holdfast has no such storage", NULL};

static void carry_source(Draft *draft, Json *app, const char *type) {
    Import *import = draft->import;
    Json *source = json_build("{'app':%s,'url':%s,'apiKeySecretRef':%j,'user':%s}", type,
                              take(import, app, "connection.url", NULL),
                              draft_secret(draft, "api-key", take(import, app, "connection.apiKey", NULL)),
                              take(import, app, "connection.username", NULL));
    json_set(source, "passwordSecretRef",
             draft_secret(draft, "password", take(import, app, "connection.password", NULL)));
    if (json_get(app, "postgres"))
        json_set(source, "postgres",
                 json_build("{'host':%s,'port':%j,'user':%s,'passwordSecretRef':%j,'mainDatabase':%s,'logDatabase':%s}",
                            take(import, app, "postgres.host", NULL), take_number(import, app, "postgres.port", NULL),
                            take(import, app, "postgres.user", NULL),
                            draft_secret(draft, "postgres-password", take(import, app, "postgres.password", NULL)),
                            take(import, app, "postgres.mainDb", NULL), take(import, app, "postgres.logDb", NULL)));
    json_set(json_ensure_object(draft->spec, "source"), "servarr", source);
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
    const char *name = take(import, storage, "name", NULL);
    Json *store = local
                      ? draft_volume(draft, name ? name : "backups", take(import, storage, "path", "./backups"))
                      : json_build("{'bucket':%s,'prefix':%s,'region':%s,'endpoint':%s,'storageClass':%s}",
                                   take(import, storage, "bucket", NULL), take(import, storage, "prefix", "backuparr"),
                                   take(import, storage, "region", NULL), take(import, storage, "endpoint", NULL),
                                   take(import, storage, "storageClass", NULL));
    json_set(store, "accessKeyIdSecretRef", draft_secret(draft, "s3-id", take(import, storage, "accessKeyId", NULL)));
    json_set(store, "secretAccessKeySecretRef",
             draft_secret(draft, "s3-secret", take(import, storage, "secretAccessKey", NULL)));
    Json *destination = draft_add_destination(draft, local ? "volume" : "s3", store,
                                              json_build("{'layout':'backuparr','name':%s}", folder));
    if (name) json_set_string(destination, "name", name);
}

Error *import_backuparr(Import *import) {
    auto_json Json *config = NULL;
    TRY(settings_read_document(import->path, &config));
    JSON_EACH(app, json_get(config, "appConfigs")) {
        const char *type = take(import, app, "appType", "");
        if (!pattern_matches("^(sonarr|radarr|prowlarr)$", type)) {
            log_warning("the app of type \"%s\" is not carried over: use a files, sqlite or command source for it",
                        type);
            cJSON_Delete(TAKE(app->child));
            continue;
        }
        const char *name = take(import, app, "name", type);
        Draft draft = draft_begin(import, name, "@daily");
        draft_note(&draft, "backuparr has no schedule of its own, so this one is @daily");
        carry_source(&draft, app, type);
        draft_without_encryption(&draft);
        if (!json_first(json_get(app, "storage"))) json_set(app, "storage", json_build("[{'type':'local'}]"));
        JSON_EACH(storage, json_get(app, "storage")) {
            carry_storage(&draft, storage, name);
        }
        carry_retention(&draft, app);
    }
    report_leftovers(config, "", REASONS);
    return NULL;
}
