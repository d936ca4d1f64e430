// The Telegram Bot API. The token is in every URL, and no error holds one.
#pragma once

#include "common/net/http.h"
#include "job-runner/store/store.h"

typedef struct {
    const TelegramDestination *spec;
    Store *store;
    Http *http;
    char *token;
} Bot;

Error *bot_open(Bot *bot, const TelegramDestination *spec, const Secrets *secrets, Store *store) MUST_USE;
void bot_close(Bot *bot);

// Takes `parameters`. Waits as long as retry_after says. `result` is optional.
Error *bot_call(Bot *bot, const char *method, Json *parameters, Json **result) MUST_USE;

// A request with a file, gathered in a spool file: what is written to `descriptor` after the start is the document.
typedef struct {
    int descriptor;
    char *boundary;
} BotForm;
Error *bot_form_start(BotForm *form, const Json *fields, const char *file_name) MUST_USE;
Error *bot_form_send(Bot *bot, BotForm *form, const char *method, Json **result) MUST_USE;
void bot_form_close(BotForm *form); // safe on a zeroed value

#define BOT_DOCUMENT_LIMIT (20 * MIB) // the most that a bot may download

Error *bot_download(Bot *bot, const char *file_id, int64_t offset, Sink *sink) MUST_USE;
Error *bot_download_json(Bot *bot, const char *file_id, Json **document) MUST_USE; // NULL if it is no JSON
