// backupgram, and docker-postgres-backup-local, from which it comes.
#include "job-runner/import/draft.h"

#include "common/spec/cel.h"

static const char *const REASONS[] = {"HEALTHCHECK_PORT",
                                      "the controller has its own probes",
                                      "BACKUP_MAX_AGE_HOURS",
                                      "lateness counts from the missed slot; see overdueAfter",
                                      "BACKUP_SUFFIX",
                                      "a name follows from the format, and old files are read by their content",
                                      "VALIDATE_ON_START",
                                      "a schedule is always validated",
                                      "WEBHOOK_EXTRA_ARGS",
                                      "there is no curl command; put its headers into webhook.headers",
                                      "TELEGRAM_(API_ID|API_HASH|UPLOAD_METHOD)",
                                      "large files go in parts; for whole ones, set telegram.server",
                                      "(REST_)?API_",
                                      "the Kubernetes API and kubectl holdfast take the place of the REST API",
                                      NULL};

// The format and the jobs have fields, and Holdfast compresses.
static void carry_dump_options(Draft *draft, Json *variables, Json *source) {
    auto_json Json *options = take_list(draft->import, variables, "POSTGRES_EXTRA_OPTS", " \t");
    const char *format = "plain";
    for (const Json *option = json_first(options); option; option = option->next) {
        const char *word = option->valuestring;
        if (!pattern_matches("^(-[ZFj]|--(compress|format|jobs)(=|$))", word)) {
            json_append_string(json_ensure_array(source, "extraArgs"), word);
            continue;
        }
        const char *value = word[1] != '-' ? word + 2 : strchr(word, '=') ? strchr(word, '=') + 1 : "";
        if (!*value && option->next) value = (option = option->next)->valuestring;
        if (pattern_matches("^(-F|--format)", word))
            format = *value == 'd' ? "directory" : *value == 'p' ? "plain" : "custom";
        else if (pattern_matches("^(-j|--jobs)", word))
            json_set_integer(source, "jobs", strtol(value, NULL, 10));
        else
            draft_note(draft, "the compression in POSTGRES_EXTRA_OPTS is dropped: Holdfast uses zstd");
    }
    json_set_string(source, "format",
                    take_flag(draft->import, variables, "POSTGRES_CLUSTER", false) ? "cluster" : format);
}

static void carry_source(Draft *draft, Json *variables) {
    Import *import = draft->import;
    Json *source =
        json_set(json_ensure_object(draft->spec, "source"), "postgres",
                 json_build("{'host':%s,'port':%j,'user':%s,'passwordSecretRef':%j}",
                            take(import, variables, "POSTGRES_HOST", NULL),
                            take_number(import, variables, "POSTGRES_PORT", NULL),
                            take(import, variables, "POSTGRES_USER", NULL),
                            draft_secret(draft, "password", take(import, variables, "POSTGRES_PASSWORD", NULL))));
    carry_dump_options(draft, variables, source);
    auto_json Json *databases = take_list(import, variables, "POSTGRES_DB", ", \n");
    bool discovers = take_flag(import, variables, "POSTGRES_DB_AUTODISCOVER", false) || !databases;
    if (json_is(source, "format", "cluster")) return;
    json_set(source, "excludeTables", take_list(import, variables, "POSTGRES_EXCLUDE_TABLES", ","));
    if (!discovers) json_set(source, "databases", TAKE(databases));
    if (discovers) json_set(source, "excludeDatabases", take_list(import, variables, "POSTGRES_DB_EXCLUDE", ", "));
    if (discovers && !json_find(json_get(source, "excludeDatabases"), "", "postgres"))
        json_append_string(json_ensure_array(source, "excludeDatabases"), "postgres");
}

// Each span is the age at which its `find` would first have removed a file.
static Error *carry_retention(Draft *draft, Json *variables, Json *rotation) {
    static const struct {
        const char *variable, *usual, *folder, *rule, *unlimited_rule;
        long long factor, extra;
        char unit;
    } FOLDERS[] = {{"BACKUP_KEEP_MINS", "1440", "last", "keepWithin", "keepLast", 1, 1, 'm'},
                   {"BACKUP_KEEP_DAYS", "7", "daily", "keepWithinDaily", "keepDaily", 1, 1, 'd'},
                   {"BACKUP_KEEP_WEEKS", "4", "weekly", "keepWithinWeekly", NULL, 7, 2, 'd'},
                   {"BACKUP_KEEP_MONTHS", "6", "monthly", "keepWithinMonthly", NULL, 31, 2, 'd'}};
    Json *retention = json_ensure_object(draft->spec, "retention");
    for (size_t i = 0; i < LENGTH(FOLDERS); i++) {
        const char *text = take(draft->import, variables, FOLDERS[i].variable,
                                json_get(variables, FOLDERS[i].variable) ? NULL : FOLDERS[i].usual);
        if (text && !pattern_matches("^[0-9]{1,8}$", text))
            return error_new(ERROR_INVALID, "InvalidImport", "%s is not a whole number", FOLDERS[i].variable);
        bool unlimited = !text && FOLDERS[i].unlimited_rule;
        auto_free char *span =
            unlimited
                ? text_copy("100y")
                : text_format("%lld%c", (text ? strtoll(text, NULL, 10) : 0) * FOLDERS[i].factor + FOLDERS[i].extra,
                              FOLDERS[i].unit);
        json_set_string(rotation, FOLDERS[i].folder, span);
        if (unlimited)
            json_set_integer(retention, FOLDERS[i].unlimited_rule, -1);
        else
            json_set_string(retention, FOLDERS[i].rule, span);
    }
    return NULL;
}

static void carry_telegram(Draft *draft, Json *variables) {
    Import *import = draft->import;
    if (!json_get(variables, "TELEGRAM_BOT_TOKEN") && !json_get(variables, "TELEGRAM_BOT_TOKEN_FILE")) return;
    auto_json Json *chats = take_list(import, variables, "TELEGRAM_CHAT_ID", ", ");
    auto_json Json *bot =
        json_build("{'tokenSecretRef':%j,'apiUrl':%s}",
                   draft_secret(draft, "telegram-token", take(import, variables, "TELEGRAM_BOT_TOKEN", NULL)),
                   take(import, variables, "TELEGRAM_API_URL", NULL));
    if (!chats || !json_get(bot, "tokenSecretRef")) return;
    auto_json Json *topic = json_count(chats) == 1 ? take_number(import, variables, "TELEGRAM_THREAD_ID", NULL) : NULL;
    const char *when = take(import, variables, "TELEGRAM_NOTIFY_ON", "all");
    bool all = text_equal(when, "all"), sends_files = all || text_equal(when, "success"),
         tells_failures = !text_equal(when, "success") && !text_equal(when, "none");
    auto_json Json *store = json_copy(bot);
    JSON_EACH(chat, chats) {
        json_append(json_ensure_array(store, "chats"),
                    json_build("{'id':%s,'topic':%j}", chat->valuestring, json_copy(topic)));
        auto_free char *name = text_format("telegram%s", chat->valuestring + (*chat->valuestring == '@'));
        Json *config =
            tells_failures ? json_build("{'chat':%s,'topic':%j}", chat->valuestring, json_copy(topic)) : NULL;
        if (config) json_merge(config, bot);
        if (config)
            draft_add_channel(draft, name, "telegram", config, all ? "backup_success backup_failed" : "backup_failed");
    }
    // It never deleted a message.
    if (sends_files)
        json_ensure_object(draft_add_destination(draft, "telegram", TAKE(store), json_build("{'layout':'backupgram'}")),
                           "retention");
}

static void carry_webhooks(Draft *draft, Json *variables, const char *project) {
    static const char *const HOOKS[][3] = {{"WEBHOOK_URL", "webhook", "backup_success backup_failed"},
                                           {"WEBHOOK_PRE_BACKUP_URL", "pre-backup", "backup_started"},
                                           {"WEBHOOK_POST_BACKUP_URL", "post-backup", "backup_success"},
                                           {"WEBHOOK_ERROR_URL", "error", "backup_failed"}};
    for (size_t i = 0; i < LENGTH(HOOKS); i++) {
        Json *url = draft_secret(draft, HOOKS[i][1], take(draft->import, variables, HOOKS[i][0], NULL));
        if (url)
            draft_add_channel(draft, HOOKS[i][1], "webhook",
                              json_build("{'urlSecretRef':%j,'format':'backupgram','project':%s}", url, project),
                              HOOKS[i][2]);
    }
}

static Error *carry(Import *import, Json *variables) {
    const char *project = take(import, variables, "PROJECT_NAME", NULL);
    Draft draft = draft_begin(import,
                              project              ? project
                              : *variables->string ? variables->string
                                                   : "postgres",
                              take(import, variables, "SCHEDULE", "@daily"));
    json_set_string(draft.spec, "timeZone", take(import, variables, "TZ", NULL));
    if (take_flag(import, variables, "BACKUP_ON_START", false)) json_set_flag(draft.spec, "runOnCreate", true);
    carry_source(&draft, variables);
    Json *passphrase = draft_secret(&draft, "passphrase", take(import, variables, "BACKUP_ENCRYPTION_KEY", NULL));
    if (passphrase)
        json_set(draft.spec, "encryption", json_build("{'gpg':{'passphraseSecretRef':%j}}", passphrase));
    else
        draft_without_encryption(&draft);
    Json *volume = draft_volume(&draft, "backups", take(import, variables, "BACKUP_DIR", "/backups"));
    draft_add_destination(&draft, "volume", volume, json_build("{'layout':'backupgram'}"));
    auto_free char *room = text_format("%sMi", take(import, variables, "BACKUP_MIN_DISK_SPACE", "100"));
    json_set_string(volume, "minFreeSpace", room);
    TRY(carry_retention(
        &draft, variables,
        json_set(volume, "rotation",
                 json_build("{'latest':%s}", take(import, variables, "BACKUP_LATEST_TYPE", "symlink")))));
    carry_telegram(&draft, variables);
    carry_webhooks(&draft, variables, project);
    report_leftovers(variables, "", REASONS);
    return NULL;
}

Error *import_backupgram(Import *import) {
    auto_json Json *services = NULL;
    TRY(settings_read_services(import->path, "POSTGRES_HOST", &services));
    JSON_EACH(service, services) {
        TRY(carry(import, service));
    }
    return NULL;
}
