// What backupgram sends away: to Telegram, to webhooks and to S3.
#include "job-runner/import/backupgram.h"

#include "job-runner/import/curl.h"

static void carry_telegram(Draft *draft, Json *variables) {
    Import *import = draft->import;
    if (!setting_exists(variables, "TELEGRAM_BOT_TOKEN") && !setting_exists(variables, "TELEGRAM_CHAT_ID")) return;
    setting_expect(import, variables, "TELEGRAM_BOT_TOKEN");
    setting_expect(import, variables, "TELEGRAM_CHAT_ID");
    if (!setting_exists(variables, "TELEGRAM_BOT_TOKEN") || !setting_exists(variables, "TELEGRAM_CHAT_ID")) return;
    auto_json Json *chats = take_list(import, variables, "TELEGRAM_CHAT_ID", ", \n");
    auto_json Json *bot = json_build("{'tokenSecretRef':%j,'apiUrl':%s}",
                                     draft_take_secret(draft, "telegram-token", variables, "TELEGRAM_BOT_TOKEN"),
                                     take(import, variables, "TELEGRAM_API_URL", NULL));
    if (!chats || !json_get(bot, "tokenSecretRef")) return;
    auto_json Json *topic = json_count(chats) == 1 ? take_number(import, variables, "TELEGRAM_THREAD_ID", NULL) : NULL;
    if (setting_is_unknown(variables, "TELEGRAM_NOTIFY_ON")) {
        draft_note(draft,
                   "TELEGRAM_NOTIFY_ON cannot be resolved, and is taken as failure, so no file goes to the chat");
        json_set_string(variables, "TELEGRAM_NOTIFY_ON", "failure");
    }
    const char *when = take(import, variables, "TELEGRAM_NOTIFY_ON", "all");
    bool all = text_equal(when, "all"), sends_files = all || text_equal(when, "success"),
         tells_failures = !text_equal(when, "success") && !text_equal(when, "none");
    auto_json Json *store = json_copy(bot);
    JSON_EACH(chat, chats) {
        json_append(json_ensure_array(store, "chats"),
                    json_build("{'id':%s,'topic':%j}", chat->valuestring, json_copy(topic)));
        const char *label = import_keep(import, text_format("telegram-%s", chat->valuestring));
        auto_free char *name = resource_name(label, "telegram");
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
    auto_json Json *common = NULL;
    for (size_t i = 0; i < LENGTH(HOOKS); i++) {
        Json *url = draft_take_secret(draft, HOOKS[i][1], variables, HOOKS[i][0]);
        if (!url) continue;
        if (!common) {
            common = json_build("{'format':'backupgram','project':%s}", project);
            carry_curl_options(draft, take(draft->import, variables, "WEBHOOK_EXTRA_ARGS", ""), "WEBHOOK_EXTRA_ARGS",
                               common);
        }
        Json *config = json_build("{'urlSecretRef':%j}", url);
        json_merge(config, common);
        draft_add_channel(draft, HOOKS[i][1], "webhook", config, HOOKS[i][2]);
    }
}

// It kept every dump for the days, and Sundays' and the month's first for longer.
static void carry_bucket_retention(Draft *draft, Json *variables, Json *retention) {
    static const char *const RULES[][3] = {{"S3_KEEP_DAYS", "keepWithin", "keepWithinDaily"},
                                           {"S3_KEEP_WEEKS", "keepWithinWeekly", "keepWithinWeekly"},
                                           {"S3_KEEP_MONTHS", "keepWithinMonthly", "keepWithinMonthly"}};
    static const int64_t DAYS[][2] = {{1, 1}, {7, 2}, {31, 2}};
    for (size_t i = 0; i < LENGTH(RULES); i++) {
        const char *text = take(draft->import, variables, RULES[i][0], NULL),
                   *local = json_string(json_get(draft->spec, "retention"), RULES[i][2]);
        auto_free char *span = text ? backupgram_span(text, DAYS[i][0], DAYS[i][1], 'd') : NULL;
        json_set_string(retention, RULES[i][1], span ? span : local ? local : "100y");
    }
}

static void carry_bucket(Draft *draft, Json *variables) {
    Import *import = draft->import;
    if (!setting_exists(variables, "S3_BUCKET")) return;
    if (!take_flag(import, variables, "S3_ALLOW_UNENCRYPTED", false) && json_get(draft->spec, "encryption.none"))
        return;
    const char *endpoint = take(import, variables, "S3_ENDPOINT", NULL);
    auto_strings Strings folders = strings_split(take(import, variables, "S3_PREFIX", ""), "/");
    auto_free char *prefix = folders.count ? strings_join(&folders, "/") : NULL;
    bool path_style = take_flag(import, variables, "S3_FORCE_PATH_STYLE", false);
    Json *store = json_build("{'bucket':%s,'prefix':%s,'region':%s,'endpoint':%s,'addressing':%s}",
                             take(import, variables, "S3_BUCKET", NULL), prefix,
                             take(import, variables, "S3_REGION", NULL), endpoint, path_style ? "path" : NULL);
    setting_expect(import, variables, "S3_ACCESS_KEY_ID");
    setting_expect(import, variables, "S3_SECRET_ACCESS_KEY");
    json_set(store, "accessKeyIdSecretRef", draft_take_secret(draft, "s3-id", variables, "S3_ACCESS_KEY_ID"));
    json_set(store, "secretAccessKeySecretRef",
             draft_take_secret(draft, "s3-secret", variables, "S3_SECRET_ACCESS_KEY"));
    Json *retention = json_ensure_object(
        draft_add_destination(draft, "s3", store, json_build("{'layout':'backupgram'}")), "retention");
    if (take_flag(import, variables, "S3_PRUNE", !setting_is_unknown(variables, "S3_PRUNE")))
        carry_bucket_retention(draft, variables, retention);
}

void backupgram_carry_delivery(Draft *draft, Json *variables, const char *project) {
    carry_bucket(draft, variables);
    carry_telegram(draft, variables);
    carry_webhooks(draft, variables, project);
}
