#include "common/kube/config.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/net/http.h"
#include "common/spec/yaml.h"

#define ACCOUNT_DIRECTORY "/var/run/secrets/kubernetes.io/serviceaccount"
#define CONFIG_ERROR(hint, ...) FAIL(REASON_INVALID_KUBECONFIG, hint, __VA_ARGS__)

static Error *read_text(const char *path, char **text) {
    auto_buffer Buffer content = {0};
    TRY(file_read(path, MIB, &content));
    *text = text_trim(buffer_take(&content));
    return NULL;
}

static Error *load_from_pod(KubeConfig *config) {
    const char *host = getenv("KUBERNETES_SERVICE_HOST"), *port = getenv("KUBERNETES_SERVICE_PORT");
    if (!host || !port) return CONFIG_ERROR("Outside a cluster, name a kubeconfig file.", "not running in a pod");
    config->server = http_origin(true, host, port);
    config->token_file = text_copy(ACCOUNT_DIRECTORY "/token");
    TRY(error_hint(read_text(ACCOUNT_DIRECTORY "/ca.crt", &config->ca),
                   "The pod needs its ServiceAccount token mounted."));
    return read_text(ACCOUNT_DIRECTORY "/namespace", &config->namespace);
}

// Paths in a kubeconfig are relative to the file itself.
static char *resolve_path(const char *kubeconfig, const char *path) {
    auto_free char *directory = file_parent(kubeconfig);
    return *path == '/' ? text_copy(path) : text_format("%s/%s", directory, path);
}

static Error *load_pem(const char *kubeconfig, const Json *section, const char *field, char **pem) {
    auto_free char *data_field = text_format("%s-data", field);
    if (json_string(section, data_field)) {
        auto_buffer Buffer decoded = {0};
        if (!base64_decode(json_text(section, data_field), true, &decoded))
            return CONFIG_ERROR("Get the kubeconfig again.", "%s is not base64", data_field);
        *pem = buffer_take(&decoded);
    } else if (json_string(section, field)) {
        auto_free char *path = resolve_path(kubeconfig, json_text(section, field));
        return read_text(path, pem);
    }
    return NULL;
}

static Error *load_from_file(const char *path, KubeConfig *config) {
    auto_json Json *documents = NULL;
    TRY(yaml_read(path, &documents));
    const Json *root = json_first(documents);
    const Json *context =
        json_get(json_find(json_get(root, "contexts"), "name", json_text(root, "current-context")), "context");
    const Json *cluster =
        json_get(json_find(json_get(root, "clusters"), "name", json_text(context, "cluster")), "cluster");
    const Json *user = json_get(json_find(json_get(root, "users"), "name", json_text(context, "user")), "user");
    if (!json_string(cluster, "server"))
        return CONFIG_ERROR("Pick one with kubectl config use-context.", "%s has no current context with a server",
                            path);
    if (json_get(user, "exec") || json_get(user, "auth-provider"))
        return CONFIG_ERROR("Use a token, a tokenFile or a client certificate.",
                            "%s uses a credential plugin, which is not supported", path);
    config->server = text_copy(json_text(cluster, "server"));
    if (text_ends_with(config->server, "/")) config->server[strlen(config->server) - 1] = '\0';
    config->namespace = text_copy(json_string(context, "namespace") ? json_text(context, "namespace") : "default");
    if (json_string(user, "tokenFile"))
        config->token_file = resolve_path(path, json_text(user, "tokenFile"));
    else if (json_string(user, "token"))
        config->token = text_copy(json_text(user, "token"));
    TRY(load_pem(path, cluster, "certificate-authority", &config->ca));
    TRY(load_pem(path, user, "client-certificate", &config->certificate));
    return load_pem(path, user, "client-key", &config->key);
}

Error *kube_config_load(const char *path, KubeConfig *config) {
    return path ? load_from_file(path, config) : load_from_pod(config);
}

Error *kube_config_token(const KubeConfig *config, char **token) {
    if (config->token_file) return read_text(config->token_file, token);
    *token = config->token ? text_copy(config->token) : NULL;
    return NULL;
}

void kube_config_free(KubeConfig *config) {
    free(config->server);
    free(config->namespace);
    free(config->ca);
    free(config->certificate);
    free(config->token_file);
    free_secret(config->key);
    free_secret(config->token);
    *config = (KubeConfig){0};
}
