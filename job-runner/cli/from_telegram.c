#include "job-runner/cli/from_telegram.h"

#include "common/base/clock.h"
#include "common/base/redact.h"
#include "common/spec/schedule.h"
#include "common/types/generated/manifest.h"
#include "job-runner/backup/manifest.h"
#include "job-runner/store/telegram/index.h"

static Error *find_schedule(Invocation *invocation, BackupSchedule *resource) {
    if (argument_given(&invocation->arguments, "file")) return invocation_resource(invocation, resource);
    if (!argument_given(&invocation->arguments, "to")) return USAGE_ERROR("give --to DIR, or the schedule with -f");
    resource->metadata = (ObjectMeta){.name = text_copy("telegram"), .namespace = text_copy("default")};
    duration_set(&resource->spec.retry.request_budget, "3m");
    return NULL;
}

static Error *configure(const Arguments *arguments, const ScheduleSpec *spec, TelegramDestination *telegram) {
    const char *wanted = argument_text(arguments, "destination");
    *telegram = (TelegramDestination){.present = true, .api_url = text_copy("https://api.telegram.org")};
    VECTOR_EACH(destination, &spec->destinations) {
        if (!wanted || text_equal(destination->name, wanted))
            telegram_destination_merge(telegram, &destination->telegram);
    }
    const char *token = getenv("TELEGRAM_BOT_TOKEN"), *chat = argument_text(arguments, "chat"),
               *url = argument_text(arguments, "api-url");
    if (token) redact_register(token);
    text_set(&telegram->token.plain, token);
    if (chat) telegram_chat_list_assign(&telegram->chats, &(TelegramChatList){&(TelegramChat){.id = (char *)chat}, 1});
    if (url) {
        text_set(&telegram->api_url, url);
        telegram->local = true; // only lets it read a path that such a server gives
    }
    if (!telegram->chats.count || !secret_value_is_set(&telegram->token))
        return USAGE_ERROR("give --chat, and the bot's token in TELEGRAM_BOT_TOKEN");
    return argument_integer(arguments, "from-telegram", 1, INT32_MAX, &telegram->restore_id);
}

static Error *fetch_manifest(const TelegramDestination *telegram, const Secrets *secrets, Manifest *manifest) {
    CLEANUP(bot_close) Bot bot = {0};
    Store patience = {.stall_timeout = 60, .request_budget = MINUTE};
    TRY(bot_open(&bot, telegram, secrets, &patience));
    auto_error Error *error = telegram_fetch_manifest(&bot, telegram->restore_id, manifest, NULL);
    return error_is(error, REASON_BACKUP_NOT_FOUND) ? NULL : TAKE(error);
}

Error *from_telegram_open(Invocation *invocation, Schedule *schedule, char **id) {
    auto_resource BackupSchedule resource = {0};
    TRY(find_schedule(invocation, &resource));
    CLEANUP(destination_spec_free) DestinationSpec destination = {.name = text_copy("telegram")};
    duration_set(&destination.stall_timeout, "60s");
    TRY(configure(&invocation->arguments, &resource.spec, &destination.telegram));
    Secrets secrets = secrets_from_documents(invocation->documents, resource.metadata.namespace);
    auto_manifest Manifest manifest = {0};
    TRY(fetch_manifest(&destination.telegram, &secrets, &manifest));
    *id = text_copy(manifest.present ? text_or_empty(manifest.id)
                                     : argument_text(&invocation->arguments, "from-telegram"));
    // What is no manifest of ours may be a dump that backupgram sent.
    if (!manifest.present) {
        destination.telegram.restore_id = 0;
        destination.legacy.layout = LEGACY_LAYOUT_BACKUPGRAM;
    }
    read_from_assign(&resource.spec.read_from, &(ReadFrom){.namespace = manifest.namespace, .name = manifest.name});
    destination_spec_list_assign(&resource.spec.destinations, &(DestinationSpecList){&destination, 1});
    *schedule = invocation_open(invocation, &resource);
    return NULL;
}
