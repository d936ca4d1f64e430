#include "common/spec/secrets.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/redact.h"
#include "common/spec/kube_object.h"

Error *secret_object_value(const Json *secret, const char *key, Buffer *value) {
    const Json *plain = json_member(json_get(secret, "stringData"), key),
               *encoded = json_member(json_get(secret, "data"), key);
    if (!plain && !encoded)
        return FAIL(REASON_SECRET_MISSING, "Add the key to the Secret, or correct the reference.",
                    "Secret \"%s\" has no key \"%s\"", object_name(secret), key);
    if (!cJSON_IsString(plain ? plain : encoded))
        return FAIL(REASON_INVALID_SECRET, "Put the value in quotes.", "key \"%s\" of Secret \"%s\" is not a string",
                    key, object_name(secret));
    if (plain) {
        buffer_add(value, plain->valuestring);
        return NULL;
    }
    auto_strings Strings lines = strings_split(encoded->valuestring, "\r\n");
    auto_secret char *joined = strings_join(&lines, "");
    if (base64_decode(joined, true, value)) return NULL;
    return FAIL(REASON_INVALID_SECRET, "Encode it, or put the plain value under stringData.",
                "data.%s of Secret \"%s\" is not base64", key, object_name(secret));
}

static Error *fetch_from_documents(const Secrets *secrets, const char *name, const char *key, Buffer *value) {
    const Json *found = NULL;
    JSON_EACH(document, (const Json *)secrets->source) {
        if (text_equal(object_kind(document), "Secret") && text_equal(object_name(document), name) &&
            text_equal(object_namespace(document), secrets->namespace))
            found = document;
    }
    if (found) return secret_object_value(found, key, value);
    return FAIL(REASON_SECRET_MISSING, "Pass the file that holds it with another -f, and check its namespace.",
                "Secret \"%s\" not found in namespace \"%s\"", name, secrets->namespace);
}

static Error *fetch_from_directory(const Secrets *secrets, const char *name, const char *key, Buffer *value) {
    auto_free char *path = text_format("%s/%s/%s", (const char *)secrets->source, name, key);
    return error_context(error_recast(file_read(path, MIB, value), ERROR_INVALID, REASON_SECRET_MISSING),
                         "key \"%s\" of Secret \"%s\"", key, name);
}

Secrets secrets_from_documents(const Json *documents, const char *namespace) {
    return (Secrets){.fetch = fetch_from_documents, .namespace = namespace, .source = documents};
}

Secrets secrets_from_directory(const char *directory, const char *namespace) {
    return (Secrets){.fetch = fetch_from_directory, .namespace = namespace, .source = directory};
}

Error *secrets_value(const Secrets *secrets, const SecretValue *field, char **value) {
    if (!field->secret) {
        *value = text_copy_optional(field->plain);
        return NULL;
    }
    auto_buffer Buffer bytes = {0};
    TRY(error_context(secrets->fetch(secrets, field->secret, field->key, &bytes), "%s", field->reference_name));
    // MySQL ends the certificates that it makes with a NUL.
    if (text_ends_with(buffer_text(&bytes), "-----\n") && strlen(bytes.data) + 1 == bytes.length) bytes.length--;
    if (strlen(buffer_text(&bytes)) != bytes.length)
        return FAIL(REASON_INVALID_SECRET, "Store the value as UTF-8 text.", "%s: the value holds a NUL byte",
                    field->reference_name);
    *value = buffer_take(&bytes);
    if (!secrets->shared_process) redact_register(*value);
    return NULL;
}

Error *secrets_token(const Secrets *secrets, const SecretValue *field, char **value) {
    TRY(secrets_value(secrets, field, value));
    if (*value) text_trim(*value);
    return NULL;
}

Error *secrets_setting(const Secrets *secrets, const SecretValue *field, char **value) {
    Secrets unhidden = *secrets;
    unhidden.shared_process = true;
    return secrets_token(&unhidden, field, value);
}

Error *secrets_environment(const Secrets *secrets, const EnvironmentVariableList *variables, Strings *environment) {
    VECTOR_EACH(variable, variables) {
        auto_secret char *value = NULL;
        TRY(secrets_value(secrets, &variable->value, &value));
        strings_take(environment, text_format("%s=%s", variable->name, text_or_empty(value)));
    }
    return NULL;
}

static void add_reference(void *context, const SecretValue *value) {
    SecretReferences *references = context;
    VECTOR_EACH(known, references) {
        if (text_equal(known->secret, value->secret) && text_equal(known->key, value->key)) return;
    }
    *VECTOR_ADD(references) = *value;
}

void secrets_collect_references(const RecordType *type, const void *record, SecretReferences *references) {
    record_each_reference(type, record, add_reference, references);
}
