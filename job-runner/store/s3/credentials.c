#include "job-runner/store/s3/credentials.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/redact.h"
#include "common/base/xml.h"
#include "common/net/http.h"

#include <arpa/inet.h>
#include <strings.h>

#define RENEW_BEFORE (15 * MINUTE)
enum { LEAST_SECONDS_BETWEEN_FETCHES = 5, REQUEST_SECONDS = 10, METADATA_SECONDS = 2 };

void credentials_free(Credentials *credentials) {
    free_secret(credentials->access_key);
    free_secret(credentials->secret_key);
    free_secret(credentials->session_token);
    *credentials = (Credentials){0};
}

static void adopt(Credentials *found, const char *access_key, const char *secret_key, const char *token,
                  int64_t expires) {
    if (!access_key || !secret_key) return;
    *found = (Credentials){.access_key = text_trim(text_copy(access_key)),
                           .secret_key = text_trim(text_copy(secret_key)),
                           .session_token = token && *token ? text_trim(text_copy(token)) : NULL,
                           .expires = expires};
    redact_register(secret_key);
    if (token) redact_register(token);
}

static Error *adopt_reply(Credentials *found, const Json *reply, const char *token_field) {
    adopt(found, json_string(reply, "AccessKeyId"), json_string(reply, "SecretAccessKey"),
          json_string(reply, token_field), json_time(reply, "Expiration"));
    return found->access_key ? NULL : error_new_as(ERROR_TRANSIENT, REASON_LOGIN_FAILED, "the reply holds no keys");
}

// STS answers 400 also when it is busy, or cannot reach the cluster's identity provider.
static ErrorClass refusal_class(long status, const Json *details) {
    if (json_is(details, "Code", "IDPCommunicationError") || text_contains(json_text(details, "Code"), "Throttling") ||
        json_is(details, "Code", "RequestLimitExceeded") ||
        text_contains(json_text(details, "Message"), "retrieve verification key"))
        return ERROR_TRANSIENT;
    return status == 404 ? ERROR_PERMANENT : http_failure_class(status);
}

static Error *fetch(HttpRequest request, const char *header, char **body) {
    CLEANUP(http_free_at) Http *http = http_new();
    auto_strings Strings headers = {0};
    if (header) strings_add(&headers, header);
    request.headers = &headers;
    request.reply_limit = 64 * KIB;
    auto_response HttpResponse response = {0};
    TRY(http_send(http, &request, &response));
    auto_json Json *refusal =
        http_succeeded(&response) ? NULL : xml_parse(buffer_text(&response.body), response.body.length);
    if (!http_succeeded(&response))
        return FAIL_AS(refusal_class(response.status, json_get(refusal, "ErrorResponse.Error")), REASON_LOGIN_FAILED,
                       "Check the role, and that it trusts this ServiceAccount or machine.", "HTTP %ld %.300s",
                       response.status, json_text(refusal, "ErrorResponse.Error.Message"));
    *body = text_trim(buffer_take(&response.body));
    return NULL;
}

// Read each time, since the kubelet rotates it.
static Error *read_token(const char *path, char **token) {
    auto_buffer Buffer content = {0};
    TRY(file_read(path, 64 * KIB, &content));
    *token = text_trim(buffer_take(&content));
    redact_register(*token);
    return NULL;
}

// Each provider leaves `found` empty if it is not set up.
static Error *from_environment(const S3Destination *spec, Credentials *found) {
    if (!spec->profile)
        adopt(found, environment_value("AWS_ACCESS_KEY_ID"), environment_value("AWS_SECRET_ACCESS_KEY"),
              environment_value("AWS_SESSION_TOKEN"), 0);
    return NULL;
}

static void read_profile(const char *path_variable, const char *usual_name, const char *section, Json *settings) {
    auto_free char *path =
        environment_value(path_variable)
            ? text_copy(environment_value(path_variable))
            : text_format("%s/.aws/%s", environment_value("HOME") ? environment_value("HOME") : "", usual_name);
    auto_buffer Buffer content = {0};
    error_free(file_read(path, MIB, &content));
    auto_strings Strings lines = strings_split(buffer_text(&content), "\r\n");
    auto_free char *heading = text_format("[%s]", section);
    bool inside = false;
    VECTOR_EACH(line, &lines) {
        char *value = text_trim(*line);
        if (*value == '[') inside = text_starts_with(value, heading);
        char *name = strsep(&value, "=");
        if (inside && value) json_set_string(settings, text_trim(name), text_trim(value));
    }
}

static Error *from_shared_files(const S3Destination *spec, Credentials *found) {
    const char *named = spec->profile ? text_or_empty(spec->profile) : environment_value("AWS_PROFILE");
    auto_free char *config_section =
        named && !text_equal(named, "default") ? text_format("profile %s", named) : text_copy("default");
    auto_json Json *settings = json_object();
    read_profile("AWS_CONFIG_FILE", "config", config_section, settings);
    read_profile("AWS_SHARED_CREDENTIALS_FILE", "credentials", named ? named : "default", settings);
    adopt(found, json_string(settings, "aws_access_key_id"), json_string(settings, "aws_secret_access_key"),
          json_string(settings, "aws_session_token"), 0);
    if (found->access_key || !named) return NULL;
    return FAIL(REASON_NO_CREDENTIALS,
                "A profile must hold its keys itself; roles and single sign-on there are not supported.",
                "profile \"%s\" has no keys", named);
}

static Error *from_web_identity(const S3Destination *spec, Credentials *found) {
    const char *role = environment_value("AWS_ROLE_ARN"),
               *token_file = environment_value("AWS_WEB_IDENTITY_TOKEN_FILE"), *region = text_or_empty(spec->region);
    if (!role || !token_file) return NULL;
    auto_secret char *token = NULL;
    TRY(read_token(token_file, &token));
    auto_secret char *encoded_token = percent_encode(token, "");
    auto_free char *encoded_role = percent_encode(role, "");
    auto_free char *session = percent_encode(
        environment_value("AWS_ROLE_SESSION_NAME") ? environment_value("AWS_ROLE_SESSION_NAME") : "holdfast", "");
    auto_secret char *form = text_format(
        "Action=AssumeRoleWithWebIdentity&Version=2011-06-15&RoleArn=%s&RoleSessionName=%s&WebIdentityToken=%s",
        encoded_role, session, encoded_token);
    const char *custom = environment_value("AWS_ENDPOINT_URL_STS") ? environment_value("AWS_ENDPOINT_URL_STS")
                                                                   : environment_value("AWS_ENDPOINT_URL");
    auto_free char *url =
        custom ? text_copy(custom)
               : text_format("https://sts.%s.amazonaws.com%s/", region, text_starts_with(region, "cn-") ? ".cn" : "");
    auto_secret char *body = NULL;
    TRY(fetch(
        (HttpRequest){
            .method = "POST", .url = url, .body = form, .body_length = strlen(form), .timeout = REQUEST_SECONDS},
        NULL, &body));
    auto_json Json *reply = xml_parse(body, strlen(body));
    return adopt_reply(found,
                       json_get(reply, "AssumeRoleWithWebIdentityResponse.AssumeRoleWithWebIdentityResult.Credentials"),
                       "SessionToken");
}

bool credentials_url_is_allowed(const char *url) {
    if (!text_starts_with(url, "http://")) return text_starts_with(url, "https://");
    const char *start = url + strlen("http://");
    if (memchr(start, '@', strcspn(start, "/"))) return false;
    auto_free char *host = text_slice(start, *start == '[' ? strcspn(start, "]") + 1 : strcspn(start, ":/"));
    struct in_addr address;
    if (inet_pton(AF_INET, host, &address) == 1 && ntohl(address.s_addr) >> 24 == 127) return true;
    return text_equal(host, "localhost") || text_equal(host, "[::1]") || text_equal(host, "169.254.170.2") ||
           text_equal(host, "169.254.170.23") || text_equal(host, "[fd00:ec2::23]");
}

static Error *fetch_keys(const char *url, const char *header, int64_t timeout, Credentials *found) {
    auto_secret char *body = NULL;
    TRY(fetch((HttpRequest){.url = url, .timeout = timeout, .no_proxy = true}, header, &body));
    auto_json Json *reply = json_parse(body);
    return adopt_reply(found, reply, "Token");
}

static Error *from_container_agent(const S3Destination *spec, Credentials *found) {
    (void)spec;
    const char *full = environment_value("AWS_CONTAINER_CREDENTIALS_FULL_URI"),
               *relative = environment_value("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    if (!full && !relative) return NULL;
    auto_free char *url = full ? text_copy(full) : text_format("http://169.254.170.2%s", relative);
    if (!credentials_url_is_allowed(url))
        return FAIL(REASON_NO_CREDENTIALS, "Use https, or the agent's own address.",
                    "AWS_CONTAINER_CREDENTIALS_FULL_URI would send a token in the clear");
    auto_secret char *token = NULL;
    if (environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"))
        TRY(read_token(environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"), &token));
    const char *value = token ? token : environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN");
    auto_secret char *header = value ? text_format("Authorization: %s", value) : NULL;
    return fetch_keys(url, header, REQUEST_SECONDS, found);
}

static Error *from_instance_role(const S3Destination *spec, Credentials *found) {
    (void)spec;
    if (environment_value("AWS_EC2_METADATA_DISABLED") &&
        strcasecmp(environment_value("AWS_EC2_METADATA_DISABLED"), "true") == 0)
        return NULL;
    auto_free char *origin = text_copy(environment_value("AWS_EC2_METADATA_SERVICE_ENDPOINT")
                                           ? environment_value("AWS_EC2_METADATA_SERVICE_ENDPOINT")
                                           : "http://169.254.169.254");
    if (text_ends_with(origin, "/")) origin[strlen(origin) - 1] = '\0';
    auto_free char *url = text_format("%s/latest/api/token", origin);
    auto_secret char *token = NULL;
    auto_error Error *absent =
        fetch((HttpRequest){.method = "PUT", .url = url, .body = "", .timeout = METADATA_SECONDS, .no_proxy = true},
              "X-aws-ec2-metadata-token-ttl-seconds: 60", &token);
    if (absent) return NULL;
    auto_secret char *header = text_format("X-aws-ec2-metadata-token: %s", token);
    auto_free char *role = NULL;
    text_replace(&url, text_format("%s/latest/meta-data/iam/security-credentials/", origin));
    TRY(fetch((HttpRequest){.url = url, .timeout = METADATA_SECONDS, .no_proxy = true}, header, &role));
    auto_free char *encoded_role = percent_encode(role, "+=,@");
    text_replace(&url, text_format("%s%s", url, encoded_role));
    return fetch_keys(url, header, METADATA_SECONDS, found);
}

static Error *find(const S3Destination *spec, const Secrets *secrets, Credentials *found) {
    static const struct {
        const char *name;
        Error *(*provide)(const S3Destination *spec, Credentials *found);
    } CHAIN[] = {{"the environment", from_environment},
                 {"the shared files", from_shared_files},
                 {"web identity", from_web_identity},
                 {"the container agent", from_container_agent},
                 {"the instance role", from_instance_role}};
    TRY(secrets_token(secrets, &spec->access_key_id, &found->access_key));
    TRY(secrets_token(secrets, &spec->secret_access_key, &found->secret_key));
    TRY(secrets_token(secrets, &spec->session_token, &found->session_token));
    for (size_t i = 0; i < LENGTH(CHAIN) && !found->access_key; i++)
        TRY(error_context(CHAIN[i].provide(spec, found), "credentials from %s", CHAIN[i].name));
    return found->access_key ? NULL
                             : FAIL(REASON_NO_CREDENTIALS,
                                    "Set accessKeyIdSecretRef and secretAccessKeySecretRef, or give the pod a role.",
                                    "no credentials in the environment, the shared files, web identity, the container "
                                    "agent or the instance role");
}

Error *credentials_refresh(Credentials *credentials, const S3Destination *spec, const Secrets *secrets) {
    int64_t left = credentials->expires ? credentials->expires - clock_now() : NEVER;
    bool usable = credentials->access_key && left > 0;
    if (usable && (left > RENEW_BEFORE || clock_monotonic() - credentials->fetched < LEAST_SECONDS_BETWEEN_FETCHES))
        return NULL;
    CLEANUP(credentials_free) Credentials found = {0};
    auto_error Error *error = find(spec, secrets, &found);
    if (error && !usable) return TAKE(error);
    log_failure(LEVEL_WARNING, error); // the old keys serve for now
    if (!error) {
        credentials_free(credentials);
        *credentials = found;
        found = (Credentials){0};
    }
    credentials->fetched = clock_monotonic();
    return NULL;
}
