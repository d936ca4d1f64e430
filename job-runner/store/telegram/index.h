// A bot cannot list a chat, but it can see the pinned message. So the first chat has a pinned document that lists
// every object: {key: {size, time, fileId, messages: [{chat, id}]}}.
#pragma once

#include "common/types/generated/manifest.h"
#include "job-runner/store/telegram/bot.h"

typedef struct {
    Json *stored;         // as last read or saved; NULL until an index has been seen
    Json *objects;        // the same with our changes; NULL until it is loaded
    Json *changes;        // not saved yet; null stands for a removal
    int64_t message;      // the pinned one; 0 if Telegram shows none
    int64_t first_posted; // our first message in the chat, or 0
} Index;

Error *index_load(Index *index, Bot *bot) MUST_USE;            // afresh
void index_change(Index *index, const char *key, Json *entry); // takes `entry`; NULL removes
Error *index_save(Index *index, Bot *bot) MUST_USE;
void index_free(Index *index);

// Reads the manifest that is message `restore_id` of the first chat, which names its own parts.
Error *telegram_fetch_manifest(Bot *bot, int64_t restore_id, Manifest *manifest, char **file_id) MUST_USE;
Json *telegram_topic(const TelegramChat *chat); // NULL if it has none
const char *telegram_first_chat(const Bot *bot);
Error *telegram_fetch_document(Bot *bot, int64_t message, Json **document) MUST_USE; // NULL if it has none
Bot *telegram_store_bot(Store *store);
