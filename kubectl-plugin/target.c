#include "kubectl-plugin/target.h"

#include "common/base/text_file.h"
#include "common/spec/schedule.h"
#include "common/spec/secrets.h"
#include "kubectl-plugin/command.h"

// --FIELD-secret NAME[:KEY], where the key is the field's name by default.
static Error *add_reference(const Arguments *arguments, const char *field, Json *login) {
    auto_free char *flag = text_format("%s-secret", field);
    const char *given = argument_text(arguments, flag);
    if (!given) return NULL;
    auto_strings Strings parts = strings_split(given, ":/");
    if (!parts.count || parts.count > 2) return USAGE_ERROR("--%s takes NAME or NAME:KEY", flag);
    auto_free char *reference = text_format("%sSecretRef", field);
    json_set(login, reference,
             json_build("{'name':%s,'key':%s}", parts.items[0], parts.count == 2 ? parts.items[1] : field));
    return NULL;
}

static Error *add_password_file(const char *path, Json *secret, Json *login) {
    if (!path) return NULL;
    if (json_get(login, "passwordSecretRef"))
        return USAGE_ERROR("give only one of --password-file and --password-secret");
    auto_buffer Buffer text = {0};
    TRY(error_context(error_recast(text_file_read(path, MIB, &text), ERROR_INVALID, "InvalidSecret"),
                      "--password-file"));
    auto_secret char *password = text_slice(buffer_text(&text), strcspn(buffer_text(&text), "\r\n"));
    if (!*password) return USAGE_ERROR("--password-file: the first line of %s is empty", path);
    json_set_string(json_ensure_object(secret, "stringData"), "password", password);
    json_set(login, "passwordSecretRef", json_build("{'name':%s,'key':'password'}", object_name(secret)));
    return NULL;
}

static Error *read_login(const Arguments *arguments, Json *secret, Json *login) {
    int64_t port = 0;
    TRY(argument_integer(arguments, "port", 1, 65535, &port));
    if (port) json_set_integer(login, "port", port);
    json_set_string(login, "host", argument_text(arguments, "host"));
    json_set_string(login, "user", argument_text(arguments, "login"));
    TRY(add_reference(arguments, "user", login));
    TRY(add_reference(arguments, "password", login));
    TRY(add_reference(arguments, "uri", login));
    if (json_get(login, "user") && json_get(login, "userSecretRef"))
        return USAGE_ERROR("give only one of --login and --user-secret");
    return add_password_file(argument_text(arguments, "password-file"), secret, login);
}

static Error *check_login(const char *engine, const Json *login) {
    if (text_equal(engine, "mongodb"))
        return json_get(login, "uriSecretRef") && json_count(login) == 1
                   ? NULL
                   : USAGE_ERROR("MongoDB's server and login are given by --uri-secret alone");
    if (!text_equal(engine, "postgres") && !text_equal(engine, "mysql") && !text_equal(engine, "servarr"))
        return USAGE_ERROR("another server or login does not apply to this schedule's source");
    if (json_get(login, "uriSecretRef")) return USAGE_ERROR("--uri-secret is for MongoDB");
    if (text_equal(engine, "servarr") && json_get(login, "userSecretRef"))
        return USAGE_ERROR("--user-secret does not apply to this source; use --login");
    return NULL;
}

static Error *fetch(const char *type, const char *name, Json **object) {
    auto_free char *reference = text_format("%s/%s", type, name);
    return kubectl_call(WORDS("get", reference), NULL, object);
}

Error *target_describe(const char *schedule, const Arguments *arguments, Json *secret, Json *spec) {
    auto_json Json *login = json_object();
    TRY(read_login(arguments, secret, login));
    auto_json Json *earlier = NULL;
    if (argument_given(arguments, "target-of"))
        TRY(fetch(RESTORE_TYPE, argument_text(arguments, "target-of"), &earlier));
    JSON_COPY(spec, json_get(earlier, "spec"), "target");
    if (!json_first(login)) return NULL;
    auto_json Json *resource = NULL;
    TRY(fetch(SCHEDULE_TYPE, schedule, &resource));
    const Json *source = json_first(json_get(resource, "spec.source"));
    const char *engine = source ? source->string : "files";
    TRY(check_login(engine, login));
    Json *settings = json_ensure_object(json_ensure_object(spec, "target"), engine);
    secrets_override(text_equal(engine, "servarr") ? json_ensure_object(settings, "postgres") : settings, login);
    return NULL;
}
