// env, envFrom and $(NAME), as the kubelet resolves them.
#include "job-runner/import/forms/pod.h"

#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "common/spec/secrets.h"
#include "job-runner/import/forms/interpolation.h"
#include "job-runner/import/forms/placeholder.h"

static char *secret_text(const Json *secret, const char *key) {
    const char *encoded = json_string(json_member(json_get(secret, "data"), key), "");
    const Json *plain = json_member(json_get(secret, "stringData"), key);
    if (json_get(secret, "sops")) return placeholder_unknown("it is encrypted with SOPS");
    if (plain || !encoded) return text_copy(json_text(plain, ""));
    auto_buffer Buffer value = {0};
    auto_error Error *error = secret_object_value(secret, key, &value);
    return error ? placeholder_unknown("%s", error->message)
                 : placeholder_unless_text(buffer_text(&value), value.length, key);
}

Json *pod_data_of(const Pod *pod, const char *kind, const char *name) {
    const Json *found = NULL;
    JSON_EACH(object, pod->objects) {
        const char *own = object_namespace(object), *wanted = object_namespace(pod->workload);
        if (json_is(object, "kind", kind) && text_equal(object_name(object), name) &&
            (!*own || !*wanted || text_equal(own, wanted)))
            found = object;
    }
    if (!found) return NULL;
    Json *data = json_object();
    for (const char *const *field = (const char *const[]){"data", "stringData", NULL}; *field; field++) {
        JSON_EACH(item, cJSON_IsObject(json_get(found, *field)) ? json_get(found, *field) : NULL) {
            auto_secret char *text = *kind == 'S' ? secret_text(found, item->string) : text_copy(json_text(item, ""));
            auto_secret char *secret = *kind == 'S' && *text ? placeholder_secret(name, item->string, text) : NULL;
            json_set_string(data, item->string, secret ? secret : text);
        }
    }
    return data;
}

static void add_all_from(const Pod *pod, const Json *source, Json *container) {
    bool is_secret = json_get(source, "secretRef");
    const char *kind = is_secret ? "Secret" : "ConfigMap", *prefix = json_text(source, "prefix"),
               *name = json_text(source, is_secret ? "secretRef.name" : "configMapRef.name");
    auto_json Json *data = pod_data_of(pod, kind, name);
    if (!data) container_lacks(container, json_build("{'kind':%s,'name':%s,'prefix':%s}", kind, name, prefix));
    JSON_EACH(item, data) {
        auto_free char *variable = text_format("%s%s", prefix, item->string);
        json_set(json_get(container, "variables"), variable, json_copy(item));
    }
}

// NULL if the variable stays unset.
static char *value_from(const Pod *pod, const Json *source) {
    if (json_is(source, "fieldRef.fieldPath", "metadata.namespace") && *object_namespace(pod->workload))
        return text_copy(object_namespace(pod->workload));
    bool is_secret = json_get(source, "secretKeyRef");
    const Json *reference = json_get(source, is_secret ? "secretKeyRef" : "configMapKeyRef");
    if (!reference) return placeholder_unknown("only a running pod has its value");
    const char *name = json_text(reference, "name"), *key = json_text(reference, "key");
    auto_json Json *data = pod_data_of(pod, is_secret ? "Secret" : "ConfigMap", name);
    if (json_member(data, key)) return text_copy(json_text(json_member(data, key), ""));
    if (data && json_is(reference, "optional", "true")) return NULL;
    return is_secret
               ? placeholder_secret(name, key, NULL)
               : placeholder_unknown("it is the key %s of the ConfigMap %s, which is not in the input", key, name);
}

// A reference to a variable that is not set stays as it is, unless a source that is missing may set it.
static char *expand(const Pod *pod, const Json *container, const char *text) {
    Scope scope = {.import = pod->import, .layers = {json_get(container, "variables")}};
    Buffer out = {0};
    while (*text) {
        size_t length = text_starts_with(text, "$(") ? strspn(text + 2, NAME_LETTERS ".-") : 0;
        auto_free char *name = length && text[2 + length] == ')' ? text_slice(text + 2, length) : NULL;
        const char *value = name ? scope_value(&scope, name) : NULL;
        bool is_unknown = value ? !import_can_expand(pod->import, strlen(value)) : name && json_get(container, "lacks");
        auto_free char *unknown = is_unknown ? placeholder_unknown("$(%s) is not set in the input", name) : NULL;
        if (value || unknown)
            buffer_add(&out, unknown ? unknown : value);
        else
            buffer_append(&out, text, 1);
        text += value || unknown ? length + strlen("$()") : text_starts_with(text, "$$") ? 2 : 1;
    }
    return buffer_take(&out);
}

void pod_read_variables(const Pod *pod, Json *container) {
    JSON_EACH(source, json_get(pod->member, "envFrom")) {
        add_all_from(pod, source, container);
    }
    // Our own --env-file stands in for what is missing.
    JSON_EACH(variable, json_get(container, "lacks") ? pod->import->given : NULL) {
        if (!json_member(json_get(container, "variables"), variable->string))
            json_set(json_get(container, "variables"), variable->string, json_copy(variable));
    }
    JSON_EACH(variable, json_get(pod->member, "env")) {
        const Json *source = json_get(variable, "valueFrom");
        auto_secret char *value =
            source ? value_from(pod, source) : expand(pod, container, json_text(variable, "value"));
        if (json_first(json_get(variable, "value"))) text_replace(&value, placeholder_unknown("its value is not text"));
        if (value) json_set_string(json_get(container, "variables"), json_text(variable, "name"), value);
    }
    for (const char *const *field = (const char *const[]){"command", "args", NULL}; *field; field++) {
        JSON_EACH(word, json_get(pod->member, *field)) {
            auto_secret char *expanded = expand(pod, container, json_text(word, ""));
            json_append_string(json_get(container, "arguments"), expanded);
        }
    }
}
