#include "job-runner/cli/from_telegram.h"

#include "common/base/redact.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/store/telegram/index.h"

static Error *find_schedule(Invocation *invocation, Json **resource) {
    if (argument_given(&invocation->arguments, "file")) return invocation_resource(invocation, resource);
    if (!argument_given(&invocation->arguments, "to")) return USAGE_ERROR("give --to DIR, or the schedule with -f");
    invocation->documents = json_build("[{'metadata':{'name':'telegram','namespace':'default'},'spec':{'shrinkGuard':{}"
                                       ",'retry':{'requestBudget':'3m'}}}]");
    *resource = json_first(invocation->documents);
    return NULL;
}

static Error *configure(const Arguments *arguments, const Json *resource, Json *config) {
    JSON_EACH(destination, json_get(resource, "spec.destinations")) {
        if (!argument_given(arguments, "destination") ||
            json_is(destination, "name", argument_text(arguments, "destination")))
            json_merge(config, json_get(destination, "telegram"));
    }
    const char *token = getenv("TELEGRAM_BOT_TOKEN"), *chat = argument_text(arguments, "chat"),
               *url = argument_text(arguments, "api-url");
    if (token) redact_register(token);
    json_set_string(config, "token", token);
    if (chat) json_set(config, "chats", json_build("[{'id':%s}]", chat));
    if (url) json_set_string(config, "apiUrl", url);
    if (url) json_set_flag(config, "local", true); // only lets it read a path that such a server gives
    if (!json_get(config, "chats") || !(token || json_get(config, "tokenSecretRef")))
        return USAGE_ERROR("give --chat, and the bot's token in TELEGRAM_BOT_TOKEN");
    int64_t restore_id = 0;
    TRY(argument_integer(arguments, "from-telegram", 1, INT32_MAX, &restore_id));
    json_set_integer(config, "restoreId", restore_id);
    return NULL;
}

Error *from_telegram_open(Invocation *invocation, Schedule *schedule, char **id) {
    Json *resource = NULL;
    TRY(find_schedule(invocation, &resource));
    auto_json Json *config = json_build("{'apiUrl':'https://api.telegram.org'}");
    TRY(configure(&invocation->arguments, resource, config));
    Secrets secrets = secrets_from_documents(invocation->documents, object_namespace(resource));
    CLEANUP(bot_close) Bot bot = {0};
    auto_json Json *manifest = NULL;
    Store patience = {.stall_timeout = 60, .request_budget = MINUTE};
    TRY(bot_open(&bot, config, &secrets, &patience));
    auto_error Error *error = telegram_fetch_manifest(&bot, json_integer(config, "restoreId"), &manifest, NULL);
    if (error && !error_is(error, "BackupNotFound")) return TAKE(error);
    // What is no manifest of ours may be a dump that backupgram sent.
    *id = text_copy(error ? argument_text(&invocation->arguments, "from-telegram") : json_text(manifest, "id"));
    if (error) json_set(config, "restoreId", NULL);
    Json *spec = json_get(resource, "spec");
    JSON_COPY(json_set(spec, "readFrom", json_object()), manifest, "namespace", "name");
    json_set(spec, "destinations",
             json_build("[{'name':'telegram','stallTimeout':'60s','telegram':%j,'legacy':%j}]", json_copy(config),
                        error ? json_build("{'layout':'backupgram'}") : NULL));
    *schedule = invocation_open(invocation, resource);
    return NULL;
}
