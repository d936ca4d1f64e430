#include "job-runner/store/telegram/index.h"

#include "common/base/clock.h"
#include "common/base/file.h"
#include "job-runner/report/progress.h"
#include "job-runner/store/kinds.h"
#include "job-runner/store/layout.h"
#include "job-runner/stream/scratch.h"

// A bot can send 50 MB but fetch only 20 MiB. A server in local mode does both up to 2000 MB.
#define CLOUD_PART_SIZE (20 * MIB - 64 * KIB)
#define LOCAL_PART_SIZE ((int64_t)2000 * 1000 * 1000)
#define DELETABLE_FOR (48 * HOUR)

typedef struct {
    Store store;
    Bot bot;
    Index index;
    int64_t undeleted; // messages that were dropped from the index, and stay in their chat
} Telegram;

Bot *telegram_store_bot(Store *store) {
    return &((Telegram *)store)->bot;
}

// With a Restore ID, the index is made of that one manifest, and is never saved.
static Error *load_from_manifest(Telegram *self) {
    CLEANUP(manifest_free) Manifest manifest = {0};
    auto_free char *file_id = NULL;
    TRY(telegram_fetch_manifest(&self->bot, self->bot.spec->restore_id, &manifest, &file_id));
    auto_free char *key = text_format("%s/%s/%s/%s", text_or_empty(manifest.namespace), text_or_empty(manifest.name),
                                      text_or_empty(manifest.id), text_or_empty(manifest.telegram.file));
    self->index.objects = json_object();
    json_merge(self->index.objects, manifest.telegram.parts);
    json_set(self->index.objects, key, json_build("{'size':1,'fileId':%s}", file_id));
    return NULL;
}

static Error *load(Telegram *self) {
    if (self->index.objects) return NULL;
    return self->bot.spec->restore_id ? load_from_manifest(self) : index_load(&self->index, &self->bot);
}

typedef struct {
    Sink sink;
    Telegram *store;
    char *key;
    bool is_record; // a manifest or a marker
    BotForm form;
    Buffer manifest; // a manifest is gathered here, to have its parts added
    int64_t size;
} Upload;

static bool is_manifest(const Upload *upload) {
    return upload->is_record && layout_is_manifest(basename(upload->key));
}

static Json *address(const TelegramChat *chat, const Upload *upload) {
    return json_build("{'chat_id':%s,'message_thread_id':%j,'caption':%s,'disable_content_type_detection':true,'"
                      "disable_notification':%j}",
                      chat->id, telegram_topic(chat), upload->key, cJSON_CreateBool(!is_manifest(upload)));
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    upload->size += (int64_t)length;
    if (!is_manifest(upload)) return file_write_all(upload->form.descriptor, data, length, scratch_root());
    buffer_append(&upload->manifest, data, length);
    return NULL;
}

// So that the manifest's message alone leads to the whole backup.
static Error *write_manifest_with_parts(Upload *upload) {
    auto_json Json *given = json_parse(upload->manifest.data);
    CLEANUP(manifest_free) Manifest manifest = manifest_read(given);
    if (!manifest.present) return error_new_as(ERROR_PERMANENT, REASON_BAD_MANIFEST, "the manifest is no JSON");
    telegram_locator_assign(&manifest.telegram,
                            &(TelegramLocator){.file = basename(upload->key), .index = upload->store->index.message});
    Json *parts = manifest.telegram.parts = json_object();
    auto_free char *folder = text_slice(upload->key, (size_t)(basename(upload->key) - upload->key));
    JSON_EACH(entry, upload->store->index.objects) {
        if (text_starts_with(entry->string, folder))
            JSON_COPY(json_set(parts, entry->string, json_object()), entry, "size", "fileId");
    }
    auto_json Json *json = manifest_write(&manifest);
    auto_free char *text = json_print_pretty(json);
    upload->size = (int64_t)strlen(text);
    return file_write_all(upload->form.descriptor, text, strlen(text), scratch_root());
}

static Error *note_message(Upload *upload, const TelegramChat *chat, const Json *message, Json *entry) {
    int64_t id = json_integer(message, "message_id");
    json_append(json_ensure_array(entry, "messages"), json_build("{'chat':%s,'id':%i}", chat->id, id));
    if (!is_manifest(upload)) return NULL;
    auto_free char *folder = file_parent(upload->key);
    auto_free char *caption =
        text_format("📂 %s %s\n🔖 Restore ID: %lld", upload->store->store.for_safety_backup ? "Safety backup" : "Backup",
                    folder, (long long)id);
    return bot_call(&upload->store->bot, "editMessageCaption",
                    json_build("{'chat_id':%s,'message_id':%i,'caption':%s}", chat->id, id, caption), NULL);
}

static Error *repost(Upload *upload, const TelegramChat *chat, Json *entry) {
    Json *parameters = address(chat, upload);
    json_set_string(parameters, "document", json_text(entry, "fileId"));
    auto_json Json *message = NULL;
    TRY(bot_call(&upload->store->bot, "sendDocument", parameters, &message));
    return note_message(upload, chat, message, entry);
}

static Error *post(Upload *upload, Json *entry) {
    Bot *bot = &upload->store->bot;
    const TelegramChatList *chats = &bot->spec->chats;
    const TelegramChat *first = chats->items;
    auto_json Json *message = NULL;
    TRY(bot_form_send(bot, &upload->form, "sendDocument", &message));
    if (json_integer(message, "document.file_size") != upload->size)
        return error_new(REASON_STORE_REFUSED, "Telegram took %lld of %lld bytes",
                         (long long)json_integer(message, "document.file_size"), (long long)upload->size);
    if (!upload->store->index.first_posted) upload->store->index.first_posted = json_integer(message, "message_id");
    json_set_string(entry, "fileId", json_text(message, "document.file_id"));
    TRY(note_message(upload, first, message, entry));
    for (const TelegramChat *chat = first + 1; chat < first + chats->count; chat++) {
        auto_error Error *error = repost(upload, chat, entry);
        if (error) progress_warn("Telegram chat %s lacks its copy: %s", chat->id, error->message);
    }
    return NULL;
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    Telegram *self = upload->store;
    if (is_manifest(upload)) TRY(write_manifest_with_parts(upload));
    auto_json Json *entry = json_build("{'size':%i,'time':%i}", upload->size, clock_now());
    if (upload->size) TRY(post(upload, entry)); // Telegram takes no empty file
    index_change(&self->index, upload->key, TAKE(entry));
    // Parts and fingerprints get into the index with their manifest.
    return upload->is_record ? index_save(&self->index, &self->bot) : NULL;
}

static void upload_release(Sink *sink) {
    Upload *upload = (Upload *)sink;
    bot_form_close(&upload->form);
    buffer_free(&upload->manifest);
    free(upload->key);
}

static Error *create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    Telegram *self = (Telegram *)store;
    TRY(load(self));
    Upload *upload = NEW(Upload);
    *upload = (Upload){.sink = {.write = upload_write, .finish = upload_finish, .release = upload_release},
                       .store = self,
                       .key = text_copy(key),
                       .is_record = !hints->is_artifact && !text_contains(basename(key), "." FINGERPRINT_FORMAT)};
    auto_sink Sink *owner = &upload->sink;
    auto_json Json *fields = address(self->bot.spec->chats.items, upload);
    TRY(bot_form_start(&upload->form, fields, basename(key)));
    *sink = TAKE(owner);
    return NULL;
}

static int64_t size_limit(Store *store, const ObjectHints *hints) {
    (void)hints;
    return ((Telegram *)store)->bot.spec->local ? LOCAL_PART_SIZE : CLOUD_PART_SIZE;
}

static Error *read_object(Store *store, const char *key, int64_t offset, Sink *sink) {
    Telegram *self = (Telegram *)store;
    TRY(load(self));
    const Json *entry = json_member(self->index.objects, key);
    if (!entry) return error_new(REASON_NOT_FOUND, "the index lacks %s", basename(key));
    return json_get(entry, "fileId") ? bot_download(&self->bot, json_text(entry, "fileId"), offset, sink) : NULL;
}

static Error *list(Store *store, const char *folder, ObjectList *objects) {
    Telegram *self = (Telegram *)store;
    TRY(self->bot.spec->restore_id ? load(self) : index_load(&self->index, &self->bot));
    auto_free char *prefix = text_format("%s/", folder ? folder : "");
    JSON_EACH(entry, self->index.objects) {
        if (text_starts_with(entry->string, prefix))
            *VECTOR_ADD(objects) = (StoredObject){.key = text_copy(entry->string),
                                                  .size = json_integer(entry, "size"),
                                                  .modified = json_integer(entry, "time")};
    }
    return NULL;
}

static Error *remove_keys(Store *store, const Strings *keys) {
    Telegram *self = (Telegram *)store;
    TRY(load(self));
    auto_json Json *removed = json_array();
    VECTOR_EACH(key, keys) {
        json_append(removed, json_copy(json_member(self->index.objects, *key)));
        index_change(&self->index, *key, NULL);
    }
    TRY(index_save(&self->index, &self->bot));
    JSON_EACH(entry, removed) {
        bool too_old = clock_now() - json_integer(entry, "time") > DELETABLE_FOR;
        JSON_EACH(message, json_get(entry, "messages")) {
            auto_error Error *error =
                too_old ? NULL
                        : bot_call(&self->bot, "deleteMessage",
                                   json_build("{'chat_id':%s,'message_id':%i}", json_text(message, "chat"),
                                              json_integer(message, "id")),
                                   NULL);
            self->undeleted += too_old || (error && !text_contains(error->message, "not found"));
        }
    }
    return NULL;
}

static Error *reclaim(Store *store, char **note) {
    int64_t undeleted = ((Telegram *)store)->undeleted;
    if (undeleted)
        *note = text_format(
            "%lld pruned messages are no longer listed but stay in their chats: a bot can delete only for 48 hours",
            (long long)undeleted);
    return NULL;
}

static void close_store(Store *store) {
    index_free(&((Telegram *)store)->index);
    bot_close(&((Telegram *)store)->bot);
}

static const StoreDriver TELEGRAM_STORE = {.slow_reads = true,
                                           .reads_by_listing = true,

                                           .close = close_store,
                                           .create = create,
                                           .size_limit = size_limit,
                                           .read = read_object,
                                           .list = list,
                                           .remove = remove_keys,
                                           .reclaim = reclaim};

Error *telegram_store_open(const TelegramDestination *spec, const Secrets *secrets, Store **store) {
    Telegram *self = NEW(Telegram);
    self->store.driver = &TELEGRAM_STORE;
    *store = &self->store;
    if (spec->server.present)
        return FAIL(REASON_SERVER_WITHOUT_CLUSTER,
                    "With no cluster, run the server yourself, and set apiUrl and local.",
                    "telegram.server works only in a cluster");
    return bot_open(&self->bot, spec, secrets, *store);
}
