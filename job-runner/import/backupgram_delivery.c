// What backupgram sends away: to Telegram, to webhooks and to S3.
#include "job-runner/import/backupgram.h"

#include "job-runner/import/curl.h"

static void carry_telegram(Draft *draft, Json *variables) {
    Import *import = draft->import;
    if (!setting_exists(variables, "TELEGRAM_BOT_TOKEN") && !setting_exists(variables, "TELEGRAM_CHAT_ID")) return;
    setting_expect(import, variables, "TELEGRAM_BOT_TOKEN");
    setting_expect(import, variables, "TELEGRAM_CHAT_ID");
    if (!setting_exists(variables, "TELEGRAM_BOT_TOKEN") || !setting_exists(variables, "TELEGRAM_CHAT_ID")) return;
    auto_strings Strings chats = take_list(import, variables, "TELEGRAM_CHAT_ID", ", \n");
    const char *api_url = take(import, variables, "TELEGRAM_API_URL", NULL);
    CLEANUP(secret_value_free) SecretValue token = {0};
    if (!draft_take_secret(draft, &token, "telegram-token", variables, "TELEGRAM_BOT_TOKEN") || !chats.count) return;
    const char *topic = chats.count == 1 ? take(import, variables, "TELEGRAM_THREAD_ID", NULL) : NULL;
    if (setting_is_unknown(variables, "TELEGRAM_NOTIFY_ON")) {
        draft_note(draft,
                   "TELEGRAM_NOTIFY_ON cannot be resolved, and is taken as failure, so no file goes to the chat");
        json_set_string(variables, "TELEGRAM_NOTIFY_ON", "failure");
    }
    const char *when = take(import, variables, "TELEGRAM_NOTIFY_ON", "all");
    bool all = text_equal(when, "all"), sends_files = all || text_equal(when, "success"),
         tells_failures = !text_equal(when, "success") && !text_equal(when, "none");
    const Event *events = all ? EVENTS(EVENT_BACKUP_SUCCESS, EVENT_BACKUP_FAILED) : EVENTS(EVENT_BACKUP_FAILED);
    for (size_t i = 0; tells_failures && i < chats.count; i++) {
        auto_free char *label = text_format("telegram-%s", chats.items[i]);
        auto_free char *name = resource_name(label, "telegram");
        TelegramChannel *channel = &draft_add_channel(draft, name, events)->telegram;
        text_set(&channel->chat, chats.items[i]);
        SET_NUMBER(channel, topic, topic);
        text_set(&channel->api_url, api_url);
        secret_value_assign(&channel->token, &token);
    }
    if (!sends_files) return;
    DestinationSpec *destination = draft_add_destination(draft, "telegram");
    destination->legacy.layout = LEGACY_LAYOUT_BACKUPGRAM;
    destination->retention.present = true; // with no rule, since it never deleted a message
    text_set(&destination->telegram.api_url, api_url);
    secret_value_assign(&destination->telegram.token, &token);
    VECTOR_EACH(id, &chats) {
        TelegramChat *chat = VECTOR_ADD(&destination->telegram.chats);
        text_set(&chat->id, *id);
        SET_NUMBER(chat, topic, topic);
    }
}

static void carry_webhooks(Draft *draft, Json *variables, const char *project) {
    static const struct {
        const char *variable, *name;
        Event events[3]; // up to an unset one
    } HOOKS[] = {{.variable = "WEBHOOK_URL", .name = "webhook", .events = {EVENT_BACKUP_SUCCESS, EVENT_BACKUP_FAILED}},
                 {.variable = "WEBHOOK_PRE_BACKUP_URL", .name = "pre-backup", .events = {EVENT_BACKUP_STARTED}},
                 {.variable = "WEBHOOK_POST_BACKUP_URL", .name = "post-backup", .events = {EVENT_BACKUP_SUCCESS}},
                 {.variable = "WEBHOOK_ERROR_URL", .name = "error", .events = {EVENT_BACKUP_FAILED}}};
    CLEANUP(webhook_channel_free)
    WebhookChannel webhook = {.format = PAYLOAD_FORMAT_BACKUPGRAM, .project = text_copy_optional(project)};
    bool has_options = false;
    for (size_t i = 0; i < LENGTH(HOOKS); i++) {
        if (!draft_take_secret(draft, &webhook.url, HOOKS[i].name, variables, HOOKS[i].variable)) continue;
        if (!has_options)
            carry_curl_options(draft, take(draft->import, variables, "WEBHOOK_EXTRA_ARGS", ""), "WEBHOOK_EXTRA_ARGS",
                               &webhook.headers);
        has_options = true;
        draft_add_channel(draft, HOOKS[i].name, HOOKS[i].events)->webhook = webhook_channel_copy(&webhook);
    }
}

static void set_bucket_rule(Duration *rule, const char *count, int64_t days, int64_t extra, const Duration *local) {
    auto_free char *span = count ? backupgram_span(count, days, extra, 'd') : NULL;
    duration_set(rule, span ? span : text_or(local->text, "100y"));
}

// It kept every dump for the days, and Sundays' and the month's first for longer.
static void carry_bucket_retention(Draft *draft, Json *variables, Retention *retention) {
    Import *import = draft->import;
    const Retention *local = &draft->spec.retention;
    set_bucket_rule(&retention->keep_within, take(import, variables, "S3_KEEP_DAYS", NULL), 1, 1,
                    &local->keep_within_daily);
    set_bucket_rule(&retention->keep_within_weekly, take(import, variables, "S3_KEEP_WEEKS", NULL), 7, 2,
                    &local->keep_within_weekly);
    set_bucket_rule(&retention->keep_within_monthly, take(import, variables, "S3_KEEP_MONTHS", NULL), 31, 2,
                    &local->keep_within_monthly);
}

static void carry_bucket(Draft *draft, Json *variables) {
    Import *import = draft->import;
    if (!setting_exists(variables, "S3_BUCKET")) return;
    if (!take_flag(import, variables, "S3_ALLOW_UNENCRYPTED", false) && draft->spec.encryption.none.present) return;
    DestinationSpec *destination = draft_add_destination(draft, "s3");
    S3Destination *store = &destination->s3;
    destination->legacy.layout = LEGACY_LAYOUT_BACKUPGRAM;
    store->present = true;
    text_set(&store->endpoint, take(import, variables, "S3_ENDPOINT", NULL));
    auto_strings Strings folders = strings_split(take(import, variables, "S3_PREFIX", ""), "/");
    if (folders.count) store->prefix = strings_join(&folders, "/");
    if (take_flag(import, variables, "S3_FORCE_PATH_STYLE", false)) store->addressing = S3_ADDRESSING_PATH;
    text_set(&store->bucket, take(import, variables, "S3_BUCKET", NULL));
    text_set(&store->region, take(import, variables, "S3_REGION", NULL));
    setting_expect(import, variables, "S3_ACCESS_KEY_ID");
    setting_expect(import, variables, "S3_SECRET_ACCESS_KEY");
    draft_take_secret(draft, &store->access_key_id, "s3-id", variables, "S3_ACCESS_KEY_ID");
    draft_take_secret(draft, &store->secret_access_key, "s3-secret", variables, "S3_SECRET_ACCESS_KEY");
    destination->retention.present = true; // with no rule, it keeps everything
    if (take_flag(import, variables, "S3_PRUNE", !setting_is_unknown(variables, "S3_PRUNE")))
        carry_bucket_retention(draft, variables, &destination->retention);
}

void backupgram_carry_delivery(Draft *draft, Json *variables, const char *project) {
    carry_bucket(draft, variables);
    carry_telegram(draft, variables);
    carry_webhooks(draft, variables, project);
}
