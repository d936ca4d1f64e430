// Resolves `<field>SecretRef: {name, key}` within one namespace, wherever the Secrets come from.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/spec.h"

typedef struct Secrets Secrets;
struct Secrets {
    Error *(*fetch)(const Secrets *secrets, const char *name, const char *key, Buffer *value);
    const char *namespace;
    const void *source;
    bool shared_process; // serves many tenants, so values stay out of the process-wide redaction list
};

// The sources are borrowed.
Secrets secrets_from_documents(const Json *documents, const char *namespace);
Secrets secrets_from_directory(const char *directory, const char *namespace); // holds <name>/<key>

// Gives what the reference names if there is one, else the plain value, else NULL. Free it with free_secret.
Error *secrets_value(const Secrets *secrets, const SecretValue *field, char **value) MUST_USE;
// The same without surrounding white space, for tokens and URLs, which never hold any.
Error *secrets_token(const Secrets *secrets, const SecretValue *field, char **value) MUST_USE;

// For a host, a port or a name, which a Secret may hold but which is not hidden in messages.
Error *secrets_setting(const Secrets *secrets, const SecretValue *field, char **value) MUST_USE;
// Adds NAME=value for each of `variables`.
Error *secrets_environment(const Secrets *secrets, const EnvironmentVariableList *variables,
                           Strings *environment) MUST_USE;

Error *secret_object_value(const Json *secret, const char *key, Buffer *value) MUST_USE;
typedef VECTOR(SecretValue) SecretReferences; // borrows their texts
// Appends each reference in `record` to a key that is not in the list yet.
void secrets_collect_references(const RecordType *type, const void *record, SecretReferences *references);
