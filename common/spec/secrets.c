#include "common/spec/secrets.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/redact.h"
#include "common/spec/schedule.h"

#define REFERENCE_SUFFIX "SecretRef"

Error *secret_object_value(const Json *secret, const char *key, Buffer *value) {
    const Json *plain = json_member(json_get(secret, "stringData"), key),
               *encoded = json_member(json_get(secret, "data"), key);
    if (!plain && !encoded)
        return FAIL(ERROR_INVALID, "SecretMissing", "Add the key to the Secret, or correct the reference.",
                    "Secret \"%s\" has no key \"%s\"", object_name(secret), key);
    if (!cJSON_IsString(plain ? plain : encoded))
        return FAIL(ERROR_INVALID, "InvalidSecret", "Put the value in quotes.",
                    "key \"%s\" of Secret \"%s\" is not a string", key, object_name(secret));
    if (plain) {
        buffer_add(value, plain->valuestring);
        return NULL;
    }
    auto_strings Strings lines = strings_split(encoded->valuestring, "\r\n");
    auto_secret char *joined = strings_join(&lines, "");
    if (base64_decode(joined, true, value)) return NULL;
    return FAIL(ERROR_INVALID, "InvalidSecret", "Encode it, or put the plain value under stringData.",
                "data.%s of Secret \"%s\" is not base64", key, object_name(secret));
}

static Error *fetch_from_documents(const Secrets *secrets, const char *name, const char *key, Buffer *value) {
    const Json *found = NULL;
    JSON_EACH(document, (const Json *)secrets->source) {
        if (json_is(document, "kind", "Secret") && text_equal(object_name(document), name) &&
            text_equal(object_namespace(document), secrets->namespace))
            found = document;
    }
    if (found) return secret_object_value(found, key, value);
    return FAIL(ERROR_INVALID, "SecretMissing", "Pass the file that holds it with another -f, and check its namespace.",
                "Secret \"%s\" not found in namespace \"%s\"", name, secrets->namespace);
}

static Error *fetch_from_directory(const Secrets *secrets, const char *name, const char *key, Buffer *value) {
    auto_free char *path = text_format("%s/%s/%s", (const char *)secrets->source, name, key);
    return error_context(error_recast(file_read(path, MIB, value), ERROR_INVALID, "SecretMissing"),
                         "key \"%s\" of Secret \"%s\"", key, name);
}

Secrets secrets_from_documents(const Json *documents, const char *namespace) {
    return (Secrets){.fetch = fetch_from_documents, .namespace = namespace, .source = documents};
}

Secrets secrets_from_directory(const char *directory, const char *namespace) {
    return (Secrets){.fetch = fetch_from_directory, .namespace = namespace, .source = directory};
}

Error *secrets_value(const Secrets *secrets, const Json *object, const char *field, char **value) {
    auto_free char *reference_field = text_format("%s" REFERENCE_SUFFIX, field);
    const Json *reference = json_get(object, reference_field);
    if (!reference) {
        *value = json_string(object, field) ? text_copy(json_text(object, field)) : NULL;
        return NULL;
    }
    auto_buffer Buffer bytes = {0};
    TRY(error_context(secrets->fetch(secrets, json_text(reference, "name"), json_text(reference, "key"), &bytes), "%s",
                      reference_field));
    // MySQL ends the certificates that it makes with a NUL.
    if (text_ends_with(buffer_text(&bytes), "-----\n") && strlen(bytes.data) + 1 == bytes.length) bytes.length--;
    if (strlen(buffer_text(&bytes)) != bytes.length)
        return FAIL(ERROR_INVALID, "InvalidSecret", "Store the value as UTF-8 text.", "%s: the value holds a NUL byte",
                    reference_field);
    *value = buffer_take(&bytes);
    if (!secrets->shared_process) redact_register(*value);
    return NULL;
}

Error *secrets_token(const Secrets *secrets, const Json *object, const char *field, char **value) {
    TRY(secrets_value(secrets, object, field, value));
    if (*value) text_trim(*value);
    return NULL;
}

Error *secrets_setting(const Secrets *secrets, const Json *object, const char *field, char **value) {
    Secrets unhidden = *secrets;
    unhidden.shared_process = true;
    TRY(secrets_token(&unhidden, object, field, value));
    if (!*value && cJSON_IsNumber(json_get(object, field))) *value = json_print(json_get(object, field));
    return NULL;
}

Error *secrets_environment(const Secrets *secrets, const Json *variables, Strings *environment) {
    JSON_EACH(variable, variables) {
        auto_secret char *value = NULL;
        TRY(secrets_value(secrets, variable, "value", &value));
        strings_take(environment, text_format("%s=%s", json_text(variable, "name"), value));
    }
    return NULL;
}

void secrets_override(Json *config, const Json *changes) {
    JSON_EACH(change, config ? changes : NULL) {
        auto_free char *reference_field = text_format("%s" REFERENCE_SUFFIX, change->string);
        json_set(config, reference_field, NULL);
        // A login within the settings changes field by field. TLS settings belong together, and go as one.
        if (text_equal(change->string, "postgres"))
            secrets_override(json_ensure_object(config, change->string), change);
        else
            json_set(config, change->string, json_copy(change));
    }
}

void secrets_collect_references(const Json *spec, Json *references) {
    JSON_EACH(member, spec) {
        if (!text_ends_with(member->string, REFERENCE_SUFFIX) || !json_string(member, "key")) {
            secrets_collect_references(member, references);
            continue;
        }
        bool known = false;
        JSON_EACH(reference, references) {
            known |= json_equal(reference, member);
        }
        if (!known) json_append(references, json_copy(member));
    }
}
