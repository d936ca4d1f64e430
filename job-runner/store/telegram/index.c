#include "job-runner/store/telegram/index.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "job-runner/report/progress.h"

#define INDEX_NAME "holdfast-index.json"
#define INDEX_CAPTION "Holdfast lists its backups from this file. Keep it as the newest pinned message."
enum { SAVE_ATTEMPTS = 5 };

const char *telegram_first_chat(const Bot *bot) {
    return json_text(json_first(json_get(bot->config, "chats")), "id");
}

void index_free(Index *index) {
    cJSON_Delete(index->objects);
    cJSON_Delete(index->changes);
}

static void apply(Json *objects, const Json *change) {
    json_set(objects, change->string, cJSON_IsNull(change) ? NULL : json_copy(change));
}

static Error *read_pinned(Index *index, Bot *bot, Json **objects) {
    auto_json Json *chat = NULL;
    TRY(bot_call(bot, "getChat", json_build("{'chat_id':%s}", telegram_first_chat(bot)), &chat));
    if (json_get(chat, "message_auto_delete_time"))
        progress_warn("Telegram chat %s deletes its messages after a while, backups included",
                      telegram_first_chat(bot));
    const Json *pinned = json_get(chat, "pinned_message");
    auto_json Json *document = NULL;
    if (json_is(pinned, "document.file_name", INDEX_NAME))
        TRY(bot_download_json(bot, json_text(pinned, "document.file_id"), &document));
    bool ours = json_get(document, "formatVersion");
    if (pinned && !ours)
        progress_warn("the newest pinned message in Telegram chat %s is not Holdfast's index: earlier backups are not "
                      "listed, though their Restore IDs still work",
                      telegram_first_chat(bot));
    index->message = ours ? json_integer(pinned, "message_id") : 0;
    *objects = json_object();
    json_merge(*objects, json_get(document, "objects"));
    return NULL;
}

Error *index_load(Index *index, Bot *bot) {
    if (index->objects) return NULL;
    TRY(read_pinned(index, bot, &index->objects));
    JSON_EACH(change, index->changes) {
        apply(index->objects, change);
    }
    return NULL;
}

void index_change(Index *index, const char *key, Json *entry) {
    if (!index->changes) index->changes = json_object();
    const Json *change = json_set(index->changes, key, entry ? entry : cJSON_CreateNull());
    if (index->objects) apply(index->objects, change);
}

static Error *publish(Index *index, Bot *bot) {
    const Json *first = json_first(json_get(bot->config, "chats"));
    auto_json Json *document = json_build("{'formatVersion':1,'objects':%j}", json_copy(index->objects));
    auto_free char *text = json_print(document);
    auto_json Json *readable = strlen(text) <= BOT_DOCUMENT_LIMIT ? json_parse(text) : NULL;
    if (!readable)
        return FAIL(ERROR_PERMANENT, "DiskFull", "Prune the chat's backups, or use another chat.",
                    "the pinned index would grow too large to be read again");
    auto_json Json *fields =
        index->message
            ? json_build(
                  "{'chat_id':%s,'message_id':%i,'media':{'type':'document','media':'attach://document','caption':%s}}",
                  telegram_first_chat(bot), index->message, INDEX_CAPTION)
            : json_build("{'chat_id':%s,'message_thread_id':%j,'caption':%s,'disable_notification':true}",
                         telegram_first_chat(bot), json_copy(json_get(first, "topic")), INDEX_CAPTION);
    CLEANUP(bot_form_close) BotForm form = {0};
    auto_json Json *message = NULL;
    TRY(bot_form_start(&form, fields, INDEX_NAME));
    TRY(file_write_all(form.descriptor, text, strlen(text), "the index"));
    TRY(bot_form_send(bot, &form, index->message ? "editMessageMedia" : "sendDocument", &message));
    if (index->message) return NULL;
    return bot_call(bot, "pinChatMessage",
                    json_build("{'chat_id':%s,'message_id':%i,'disable_notification':true}", telegram_first_chat(bot),
                               json_integer(message, "message_id")),
                    NULL);
}

// Telegram has no conditional write, and schedules may share a chat. So each save starts from what is there now, and
// is read back after a pause in which a rival's write would have landed.
Error *index_save(Index *index, Bot *bot) {
    for (int attempt = 0; index->changes && attempt <= SAVE_ATTEMPTS; attempt++) {
        auto_json Json *stored = NULL;
        TRY(read_pinned(index, bot, &stored));
        cJSON_Delete(index->objects);
        index->objects = json_copy(stored);
        JSON_EACH(change, index->changes) {
            apply(index->objects, change);
        }
        if (json_equal(stored, index->objects)) {
            cJSON_Delete(TAKE(index->changes));
        } else {
            TRY(publish(index, bot));
            TRY(cancel_sleep(with_jitter(1)));
        }
    }
    return index->changes ? FAIL(ERROR_TRANSIENT, "StoreRefused", "Give each schedule a chat of its own.",
                                 "the pinned index keeps being overwritten")
                          : NULL;
}

// A bot cannot read a message by its id, but it can forward one, and is then shown the copy.
Error *telegram_fetch_document(Bot *bot, int64_t message, Json **document) {
    const char *chat = telegram_first_chat(bot);
    auto_json Json *copy = NULL;
    TRY(error_hint(bot_call(bot, "forwardMessage",
                            json_build("{'chat_id':%s,'from_chat_id':%s,'message_id':%i,'disable_notification':true}",
                                       chat, chat, message),
                            &copy),
                   "A Restore ID holds only in the chat that shows it, and the chat must allow forwarding."));
    error_free(bot_call(bot, "deleteMessage",
                        json_build("{'chat_id':%s,'message_id':%i}", chat, json_integer(copy, "message_id")), NULL));
    *document = json_copy(json_get(copy, "document"));
    return NULL;
}

Error *telegram_fetch_manifest(Bot *bot, int64_t restore_id, Json **manifest, char **file_id) {
    auto_json Json *document = NULL;
    TRY(telegram_fetch_document(bot, restore_id, &document));
    const char *name = json_text(document, "file_name");
    if (text_starts_with(name, "manifest") && text_ends_with(name, ".json"))
        TRY(bot_download_json(bot, json_text(document, "file_id"), manifest));
    if (file_id) *file_id = text_copy(json_text(document, "file_id"));
    if (json_get(*manifest, "telegram")) return NULL;
    return FAIL(ERROR_MISSING, "BackupNotFound", "Use the number after \"Restore ID\" under a manifest.json.",
                "message %lld is no Holdfast manifest", (long long)restore_id);
}
