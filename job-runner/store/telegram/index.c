#include "job-runner/store/telegram/index.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "job-runner/report/progress.h"
#include "job-runner/store/layout.h"

#define INDEX_NAME "holdfast-index.json"
#define INDEX_CAPTION "Holdfast lists its backups from this file. Keep it as the newest pinned message."
enum { SAVE_ATTEMPTS = 5, PIN_INQUIRIES = 3, SEARCHED_MESSAGES = 8 };

const char *telegram_first_chat(const Bot *bot) {
    return bot->spec->chats.items[0].id;
}

Json *telegram_topic(const TelegramChat *chat) {
    return chat->has_topic ? require_memory(cJSON_CreateNumber((double)chat->topic)) : NULL;
}

// Leaves `manifest` absent unless the document is one that this store wrote.
static Error *download_manifest(Bot *bot, const Json *document, Manifest *manifest) {
    auto_json Json *json = NULL;
    if (layout_is_manifest(json_text(document, "file_name")))
        TRY(bot_download_json(bot, json_text(document, "file_id"), &json));
    *manifest = manifest_read(json);
    if (!manifest->telegram.present) manifest_free(manifest);
    return NULL;
}

void index_free(Index *index) {
    cJSON_Delete(index->stored);
    cJSON_Delete(index->objects);
    cJSON_Delete(index->changes);
}

static void apply(Json *objects, const Json *change) {
    json_set(objects, change->string, cJSON_IsNull(change) ? NULL : json_copy(change));
}

static void set_stored(Index *index, const Json *objects) {
    cJSON_Delete(index->stored);
    index->stored = json_object();
    json_merge(index->stored, objects);
}

static void apply_changes(Index *index) {
    cJSON_Delete(index->objects);
    index->objects = index->stored ? json_copy(index->stored) : json_object();
    JSON_EACH(change, index->changes) {
        apply(index->objects, change);
    }
}

// An index that cannot be read is not taken for none, since the next save would then replace it.
static Error *read_document(Index *index, Bot *bot, const Json *document) {
    auto_json Json *content = NULL;
    for (int asked = 0; asked < 2 && !json_get(content, "formatVersion"); asked++) {
        cJSON_Delete(TAKE(content));
        TRY(bot_download_json(bot, json_text(document, "file_id"), &content));
    }
    if (!json_get(content, "formatVersion"))
        return FAIL(REASON_STORE_REFUSED, "If this lasts, delete that message. Restore IDs work without it.",
                    "the " INDEX_NAME " in Telegram chat %s is not readable", telegram_first_chat(bot));
    set_stored(index, json_get(content, "objects"));
    return NULL;
}

// Now and then Telegram leaves the pinned message out.
static Error *ask_for_chat(Bot *bot, Json **chat) {
    for (int asked = 0; asked < PIN_INQUIRIES && !json_get(*chat, "pinned_message"); asked++) {
        cJSON_Delete(TAKE(*chat));
        if (asked) TRY(cancel_sleep(0.1 * asked));
        TRY(bot_call(bot, "getChat", json_build("{'chat_id':%s}", telegram_first_chat(bot)), chat));
    }
    return NULL;
}

// With no index in sight, what was read before still counts.
Error *index_load(Index *index, Bot *bot) {
    auto_json Json *chat = NULL;
    TRY(ask_for_chat(bot, &chat));
    if (json_get(chat, "message_auto_delete_time"))
        progress_warn("Telegram chat %s deletes its messages after a while, backups included",
                      telegram_first_chat(bot));
    const Json *pinned = json_get(chat, "pinned_message");
    bool ours = json_is(pinned, "document.file_name", INDEX_NAME);
    if (ours) TRY(read_document(index, bot, json_get(pinned, "document")));
    if (pinned && !ours && !index->stored)
        progress_warn("the newest pinned message in Telegram chat %s is not Holdfast's index: earlier backups are not "
                      "listed until the next one finds it, though their Restore IDs still work",
                      telegram_first_chat(bot));
    index->message = ours ? json_integer(pinned, "message_id") : 0;
    apply_changes(index);
    return NULL;
}

// NULL where there is no such message, or it may not be forwarded.
static Error *peek(Bot *bot, int64_t message, Json **document) {
    auto_error Error *error = message > 0 ? telegram_fetch_document(bot, message, document) : NULL;
    return error && (error->class == ERROR_TRANSIENT || cancel_requested()) ? TAKE(error) : NULL;
}

// Before a chat gets its first index: the messages just before ours show whether it has one that is out of sight, since
// each manifest names the index of its time.
static Error *search_for_unpinned(Index *index, Bot *bot) {
    bool has_backups = false;
    for (int64_t back = 1; back <= SEARCHED_MESSAGES && !index->stored; back++) {
        auto_json Json *document = NULL;
        CLEANUP(manifest_free) Manifest manifest = {0};
        TRY(peek(bot, index->first_posted - back, &document));
        TRY(download_manifest(bot, document, &manifest));
        if (manifest.present) {
            has_backups = true;
            cJSON_Delete(TAKE(document));
            TRY(peek(bot, manifest.telegram.index, &document));
        }
        if (json_is(document, "file_name", INDEX_NAME)) TRY(read_document(index, bot, document));
    }
    if (has_backups && !index->stored)
        progress_warn("the index of Telegram chat %s is lost: earlier backups are no longer listed, though their "
                      "Restore IDs still work",
                      telegram_first_chat(bot));
    if (!index->stored) set_stored(index, NULL);
    return NULL;
}

void index_change(Index *index, const char *key, Json *entry) {
    if (!index->changes) index->changes = json_object();
    const Json *change = json_set(index->changes, key, entry ? entry : cJSON_CreateNull());
    if (index->objects) apply(index->objects, change);
}

static Error *publish(Index *index, Bot *bot) {

    auto_json Json *document = json_build("{'formatVersion':1,'objects':%j}", json_copy(index->objects));
    auto_free char *text = json_print(document);
    auto_json Json *readable = strlen(text) <= BOT_DOCUMENT_LIMIT ? json_parse(text) : NULL;
    if (!readable)
        return FAIL(REASON_DISK_FULL, "Prune the chat's backups, or use another chat.",
                    "the pinned index would grow too large to be read again");
    auto_json Json *fields =
        index->message
            ? json_build(
                  "{'chat_id':%s,'message_id':%i,'media':{'type':'document','media':'attach://document','caption':%s}}",
                  telegram_first_chat(bot), index->message, INDEX_CAPTION)
            : json_build("{'chat_id':%s,'message_thread_id':%j,'caption':%s,'disable_notification':true}",
                         telegram_first_chat(bot), telegram_topic(bot->spec->chats.items), INDEX_CAPTION);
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
        TRY(index_load(index, bot));
        if (!index->stored) TRY(search_for_unpinned(index, bot));
        apply_changes(index);
        if (json_equal(index->stored, index->objects)) {
            cJSON_Delete(TAKE(index->changes));
        } else {
            TRY(publish(index, bot));
            set_stored(index, index->objects);
            TRY(cancel_sleep(with_jitter(1)));
        }
    }
    return index->changes ? FAIL(REASON_STORE_REFUSED, "Give each schedule a chat of its own.",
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

Error *telegram_fetch_manifest(Bot *bot, int64_t restore_id, Manifest *manifest, char **file_id) {
    auto_json Json *document = NULL;
    TRY(telegram_fetch_document(bot, restore_id, &document));
    TRY(download_manifest(bot, document, manifest));
    if (file_id) *file_id = text_copy(json_text(document, "file_id"));
    if (manifest->present) return NULL;
    return FAIL(REASON_BACKUP_NOT_FOUND, "Use the number after \"Restore ID\" under a manifest.json.",
                "message %lld is no Holdfast manifest", (long long)restore_id);
}
