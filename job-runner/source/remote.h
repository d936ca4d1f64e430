// A command in another pod, as {pod | selector, container} names it.
#pragma once

#include "common/kube/exec.h"

typedef struct {
    KubeConfig access;
    const char *namespace;
    char *pod, *container;
    Exec *exec;
} Remote;

// Uses the pod's ServiceAccount or, with no cluster, KUBECONFIG.
Error *remote_find(Remote *remote, const char *namespace, const PodChoice *choice) MUST_USE;
Error *remote_start(Remote *remote, ExecOptions options) MUST_USE; // fills in where
void remote_close(Remote *remote);
#define auto_remote CLEANUP(remote_close)
