#include "job-runner/source/servarr/api.h"

#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "common/base/redact.h"

#include <strings.h>

enum { CALL_SECONDS = 120, STALL_SECONDS = 300 };
#define LOGIN_ERROR(...)      \
    FAIL(REASON_LOGIN_FAILED, \
         "Set user and passwordSecretRef to the login of the web interface, with no newline at its end.", __VA_ARGS__)

Error *servarr_open(Servarr *app, const Source *source) {
    *app = (Servarr){.source = source, .http = http_new(), .base = text_copy(text_or_empty(source->spec.servarr.url))};
    while (text_ends_with(app->base, "/")) app->base[strlen(app->base) - 1] = '\0';
    TRY(secrets_value(source->secrets, &source->spec.servarr.ca, &app->ca));
    return secrets_token(source->secrets, &source->spec.servarr.api_key, &app->key);
}

void servarr_close(Servarr *app) {
    http_free(app->http);
    free(app->base);
    free(app->ca);
    free_secret(app->key);
}

static Error *send_to_api(Servarr *app, const char *endpoint, const char *content_type, HttpRequest request,
                          Json **reply) {
    auto_free char *url = text_format("%s/api/%s/%s", app->base,
                                      app->source->spec.servarr.app == SERVARR_APP_PROWLARR ? "v1" : "v3", endpoint);
    auto_strings Strings headers = {0};
    strings_take(&headers, text_format("X-Api-Key: %s", app->key));
    strings_take(&headers, text_format("Content-Type: %s", content_type));
    request.url = url;
    request.headers = &headers;
    request.tls.ca = app->ca;
    auto_response HttpResponse response = {0};
    TRY(http_send(app->http, &request, &response));
    if (response.status == 401)
        return FAIL(REASON_LOGIN_FAILED, "Check apiKeySecretRef.", "%s: the API key was refused", endpoint);
    auto_json Json *parsed = json_parse(response.body.data);
    if (!http_succeeded(&response) || (reply && !parsed))
        return FAIL_AS(
            response.status >= 429 ? http_failure_class(response.status) : ERROR_PERMANENT, REASON_APPLICATION_REFUSED,
            "Check servarr.app, and that servarr.url includes the application's URL base.", "%s: HTTP %ld%s%.200s",
            endpoint, response.status, parsed ? " " : ", and no JSON", json_text(parsed, "message"));
    if (reply) *reply = TAKE(parsed);
    return NULL;
}

Error *servarr_call(Servarr *app, const char *method, const char *endpoint, const Json *body, Json **reply) {
    auto_free char *text = body ? json_print(body) : NULL;
    HttpRequest request = {
        .method = method, .body = text, .body_length = text ? strlen(text) : 0, .timeout = CALL_SECONDS};
    Retry retry = {.attempts = text_equal(method, "POST") ? 1 : 4, .delay = 0.5, .quiet = true};
    Error *error = NULL;
    do error = send_to_api(app, endpoint, "application/json", request, reply);
    while (retry_again(&retry, &error));
    return error;
}

static Error *run_backup_command(Servarr *app) {
    auto_json Json *order = json_build("{'name':'Backup'}");
    auto_json Json *command = NULL;
    TRY(servarr_call(app, "POST", "command", order, &command));
    auto_free char *endpoint = text_format("command/%lld", (long long)json_integer(command, "id"));
    for (int64_t polls = 1; !json_is(command, "status", "completed"); polls++) {
        if (!json_is(command, "status", "queued") && !json_is(command, "status", "started"))
            return error_new(REASON_DUMP_FAILED, "the application's backup ended as \"%s\": %.300s",
                             json_text(command, "status"), json_text(command, "message"));
        TRY(cancel_sleep(backoff_delay(0.25, polls, 2)));
        cJSON_Delete(TAKE(command));
        TRY(servarr_call(app, "GET", endpoint, NULL, &command));
    }
    return NULL;
}

// Only an entry that was not there before is ours: an older one must neither pass for today's nor be deleted.
Error *servarr_make_backup(Servarr *app, Json **backup) {
    auto_json Json *before = NULL;
    auto_json Json *after = NULL;
    TRY(servarr_call(app, "GET", "system/backup", NULL, &before));
    TRY(run_backup_command(app));
    TRY(servarr_call(app, "GET", "system/backup", NULL, &after));
    JSON_EACH(entry, after) {
        if (!json_is(entry, "type", "manual") || json_find(before, "path", json_text(entry, "path"))) continue;
        *backup = json_copy(entry);
        return NULL;
    }
    return error_new(REASON_DUMP_FAILED, "the application lists no new backup");
}

static Error *log_in_by_form(Servarr *app, const char *user, const char *password, Strings *headers) {
    auto_free char *url = text_format("%s/login", app->base);
    auto_free char *encoded_user = percent_encode(user, "");
    auto_secret char *encoded_password = percent_encode(password, "");
    auto_secret char *form = text_format("username=%s&password=%s", encoded_user, encoded_password);
    auto_response HttpResponse response = {0};
    TRY(http_send(app->http,
                  &(HttpRequest){.method = "POST",
                                 .url = url,
                                 .body = form,
                                 .body_length = strlen(form),
                                 .tls.ca = app->ca,
                                 .timeout = CALL_SECONDS},
                  &response));
    // A wrong password redirects too. Only the cookie tells.
    VECTOR_EACH(line, &response.headers) {
        const char *cookie =
            strncasecmp(*line, "Set-Cookie: ", strlen("Set-Cookie: ")) == 0 ? *line + strlen("Set-Cookie: ") : "";
        auto_secret char *pair = text_slice(cookie, strcspn(cookie, ";"));
        auto_free char *name = text_slice(pair, strcspn(pair, "="));
        if (!text_ends_with(name, "Auth") || text_ends_with(pair, "Auth=")) continue;
        redact_register(pair);
        strings_take(headers, text_format("Cookie: %s", pair));
        return NULL;
    }
    return LOGIN_ERROR("the login as \"%s\" was refused", user);
}

static Error *log_in(Servarr *app, Strings *headers) {
    const char *user = app->source->spec.servarr.user;
    if (!user) return NULL; // there may be no login, or none for local addresses
    auto_secret char *password = NULL;
    auto_json Json *host = NULL;
    TRY(secrets_value(app->source->secrets, &app->source->spec.servarr.password, &password));
    TRY(servarr_call(app, "GET", "config/host", NULL, &host));
    if (json_is(host, "authenticationMethod", "forms"))
        return log_in_by_form(app, user, password ? password : "", headers);
    auto_secret char *pair = text_format("%s:%s", user, password ? password : "");
    auto_secret char *encoded = base64_encode(pair, strlen(pair), true);
    strings_take(headers, text_format("Authorization: Basic %s", encoded));
    return NULL;
}

Error *servarr_download(Servarr *app, const Json *backup, Sink *out) {
    auto_strings Strings headers = {0};
    strings_take(&headers, text_format("X-Api-Key: %s", app->key));
    TRY(log_in(app, &headers));
    // Some versions put the URL base in front of the path, and some do not.
    const char *path = strstr(json_text(backup, "path"), "/backup/manual/");
    auto_free char *encoded = percent_encode(path ? path : "/", "/");
    auto_free char *url = text_format("%s%s", app->base, encoded);
    auto_response HttpResponse response = {0};
    TRY(http_send(app->http,
                  &(HttpRequest){.url = url,
                                 .headers = &headers,
                                 .tls.ca = app->ca,
                                 .stall_timeout = STALL_SECONDS,
                                 .receive = sink_receive,
                                 .context = out},
                  &response));
    if (response.status / 100 == 3 || response.status == 401 ||
        text_contains(http_header(&response, "Content-Type"), "html"))
        return LOGIN_ERROR("the download asks for a login");
    return http_succeeded(&response) ? NULL
                                     : error_new_as(http_failure_class(response.status), REASON_DUMP_FAILED,
                                                    "the download failed with HTTP %ld", response.status);
}

Error *servarr_restore(Servarr *app, int upload_file, int64_t length) {
    auto_json Json *reply = NULL;
    HttpRequest upload = {
        .method = "POST", .body_file = upload_file, .body_length = (size_t)length, .stall_timeout = STALL_SECONDS};
    TRY(send_to_api(app, "system/backup/restore/upload", "multipart/form-data; boundary=" UPLOAD_BOUNDARY, upload,
                    &reply));
    auto_json Json *nothing = json_object();
    return cJSON_IsTrue(cJSON_GetObjectItem(reply, "restartRequired"))
               ? servarr_call(app, "POST", "system/restart", nothing, NULL)
               : NULL;
}
