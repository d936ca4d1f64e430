// Where the Kubernetes API is and who we are to it. Read-only once loaded, so threads may share it.
#pragma once

#include "common/base/error.h"

typedef struct {
    char *server; // https://host:port, with no final slash
    char *namespace;
    char *ca, *certificate, *key; // PEM text, each optional
    char *token, *token_file;     // one or neither
} KubeConfig;

// Reads the current context of a kubeconfig file or, given NULL, the pod's ServiceAccount.
Error *kube_config_load(const char *path, KubeConfig *config) MUST_USE;
// Reads a token file anew each time, because the kubelet rotates it. Gives NULL if there is no token.
Error *kube_config_token(const KubeConfig *config, char **token) MUST_USE;
void kube_config_free(KubeConfig *config);
