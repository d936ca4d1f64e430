#include "job-runner/store/telegram/bot.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "job-runner/stream/scratch.h"

#include <fcntl.h>
#include <unistd.h>

enum { FLOOD_WAIT_LIMIT = 20, SERVER_START_SECONDS = 30 };

Error *bot_open(Bot *bot, const TelegramDestination *spec, const Secrets *secrets, Store *store) {
    *bot = (Bot){.spec = spec, .store = store, .http = http_new()};
    TRY(secrets_token(secrets, &spec->token, &bot->token));
    if (text_only(bot->token, "0123456789:_-abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")) return NULL;
    return FAIL(REASON_INVALID_SECRET, "It looks like 123456:ABC-DEF.", "tokenSecretRef holds no bot token");
}

void bot_close(Bot *bot) {
    http_free(bot->http);
    free_secret(bot->token);
}

static char *url_of(const Bot *bot, const char *area, const char *path) {
    const char *base = text_or_empty(bot->spec->api_url);
    return text_format("%.*s/%sbot%s/%s", (int)(strlen(base) - text_ends_with(base, "/")), base, area, bot->token,
                       path);
}

static Error *refusal(const char *method, long status, const Json *reply) {
    Error *error = error_new_as(status == 404 ? ERROR_PERMANENT : http_failure_class(status), REASON_STORE_REFUSED,
                                "Telegram's %s: %.300s (HTTP %ld)", method, json_text(reply, "description"), status);
    if (status == 401 || status == 404)
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_LOGIN_FAILED),
                          "Check tokenSecretRef and apiUrl.");
    if (json_get(reply, "parameters.migrate_to_chat_id"))
        return error_hint(error, "The group has become a supergroup: change its id to %lld.",
                          (long long)json_integer(reply, "parameters.migrate_to_chat_id"));
    return error_hint(error, "Check the chat's id, and that the bot may post, pin and delete there.");
}

static Error *send_request(Bot *bot, const char *method, const char *content_type, HttpRequest request, Json **result) {
    auto_secret char *url = url_of(bot, "", method);
    auto_strings Strings headers = {0};
    strings_take(&headers, text_format("Content-Type: %s", content_type));
    request.method = "POST";
    request.url = url;
    request.headers = &headers;
    request.send_rate = bot->store->rate;
    // A self-hosted server is silent for as long as it takes to pass a large file on.
    request.stall_timeout = bot->spec->local ? HOUR : bot->store->stall_timeout;
    for (int waits = 0;; waits++) {
        auto_response HttpResponse response = {0};
        TRY(http_send(bot->http, &request, &response));
        auto_json Json *reply = json_parse(response.body.data);
        if (json_flag(reply, "ok") && result) *result = json_copy(json_get(reply, "result"));
        if (json_flag(reply, "ok")) return NULL;
        // An edit that is repeated after a lost reply finds its work done.
        if (text_contains(json_text(reply, "description"), "message is not modified")) return NULL;
        store_note_reply(bot->store, &response);
        int64_t wait = json_integer(reply, "parameters.retry_after");
        if (response.status != 429 || wait <= 0 || waits == FLOOD_WAIT_LIMIT)
            return refusal(method, response.status, reply);
        log_info("Telegram asks for a pause of %s", duration_label((double)wait).text);
        TRY(cancel_sleep((double)wait));
    }
}

static bool awaits_sidecar(const Bot *bot, const Error *error) {
    return bot->spec->local && !bot->store->has_answered && error_is(error, REASON_UNREACHABLE);
}

// A repeat after a lost reply may post twice. The index names one of the two, and the other is harmless.
static Error *send_with_retries(Bot *bot, const char *method, const char *content_type, HttpRequest request,
                                Json **result) {
    StoreRetry retry = {.store = bot->store};
    Retry sidecar_start = {
        .attempts = INT64_MAX, .delay = 0.5, .quiet = true, .deadline = clock_monotonic() + SERVER_START_SECONDS};
    Error *error = NULL;
    do error = send_request(bot, method, content_type, request, result);
    while (awaits_sidecar(bot, error) ? retry_again(&sidecar_start, &error) : store_retry(&retry, &error));
    return error;
}

Error *bot_call(Bot *bot, const char *method, Json *parameters, Json **result) {
    auto_json Json *owned = parameters;
    auto_free char *body = json_print(owned);
    return send_with_retries(bot, method, "application/json", (HttpRequest){.body = body, .body_length = strlen(body)},
                             result);
}

Error *bot_form_start(BotForm *form, const Json *fields, const char *file_name) {
    form->boundary = random_hex(16);
    TRY(spool_open(&form->descriptor));
    auto_buffer Buffer head = {0};
    JSON_EACH(field, fields) {
        auto_free char *value = cJSON_IsString(field) ? text_copy(field->valuestring) : json_print(field);
        buffer_format(&head, "--%s\r\nContent-Disposition: form-data; name=\"%s\"\r\n\r\n%s\r\n", form->boundary,
                      field->string, value);
    }
    auto_free char *safe_name = percent_encode(file_name, "%");
    buffer_format(&head,
                  "--%s\r\nContent-Disposition: form-data; name=\"document\"; filename=\"%s\"\r\nContent-Type: "
                  "application/octet-stream\r\n\r\n",
                  form->boundary, safe_name);
    return file_write_all(form->descriptor, head.data, head.length, scratch_root());
}

Error *bot_form_send(Bot *bot, BotForm *form, const char *method, Json **result) {
    auto_free char *tail = text_format("\r\n--%s--\r\n", form->boundary);
    auto_free char *content_type = text_format("multipart/form-data; boundary=%s", form->boundary);
    TRY(file_write_all(form->descriptor, tail, strlen(tail), scratch_root()));
    return send_with_retries(
        bot, method, content_type,
        (HttpRequest){.body_file = form->descriptor, .body_length = (size_t)lseek(form->descriptor, 0, SEEK_CUR)},
        result);
}

void bot_form_close(BotForm *form) {
    if (form->boundary) close_at(&form->descriptor);
    free(TAKE(form->boundary));
}

Error *bot_download(Bot *bot, const char *file_id, int64_t offset, Sink *sink) {
    auto_json Json *file = NULL;
    TRY(bot_call(bot, "getFile", json_build("{'file_id':%s}", file_id), &file));
    const char *path = json_text(file, "file_path");
    Skipping skipping = skipping_sink(offset, sink); // ranges are not promised
    // A server in local mode gives a path on its own disk, which we may share.
    auto_close int shared = *path == '/' && bot->spec->local ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (shared >= 0) return sink_fill_from(&skipping.sink, shared, "the Bot API server's file");
    auto_free char *encoded = percent_encode(path, "/:");
    auto_secret char *url = url_of(bot, "file/", encoded);
    auto_response HttpResponse response = {0};
    TRY(http_send(
        bot->http,
        &(HttpRequest){
            .url = url, .stall_timeout = bot->store->stall_timeout, .receive = sink_receive, .context = &skipping.sink},
        &response));
    if (http_succeeded(&response)) return NULL;
    store_note_reply(bot->store, &response);
    return FAIL_AS(response.status == 404 ? ERROR_PERMANENT : http_failure_class(response.status), REASON_STORE_REFUSED,
                   *path == '/' ? "Mount the Bot API server's directory at the same path here." : "Try again.",
                   "Telegram's download answered HTTP %ld", response.status);
}

Error *bot_download_json(Bot *bot, const char *file_id, Json **document) {
    auto_buffer Buffer text = {0};
    auto_sink Sink *sink = buffer_sink(&text, BOT_DOCUMENT_LIMIT);
    StoreRetry retry = {.store = bot->store};
    Error *error = NULL;
    do error = bot_download(bot, file_id, (int64_t)text.length, sink);
    while (store_retry(&retry, &error));
    *document = error ? NULL : json_parse(text.data);
    return error;
}
