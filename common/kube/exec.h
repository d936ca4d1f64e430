// Runs a command in another pod, through pods/exec over a WebSocket. Everything happens on the calling thread.
#pragma once

#include "common/kube/client.h"
#include "common/types/generated/spec.h"

typedef struct {
    const char *namespace, *pod, *container;
    const Strings *argv;  // shows in the API server's audit log, so no secrets
    bool feed;            // open its stdin
    int64_t timeout;      // seconds; 0 for none
    HttpReceiver receive; // takes its stdout; if NULL, that joins stderr
    void *context;
    Reason failure_reason; // of the error when the command fails
} ExecOptions;

typedef struct Exec Exec;

// Picks the pod and the container. A selector takes a running pod, ready if one is.
Error *exec_choose_pod(Kube *kube, const char *namespace, const PodChoice *choice, char **pod,
                       char **container) MUST_USE;

Error *exec_start(const KubeConfig *config, const ExecOptions *options, Exec **exec) MUST_USE;
Error *exec_write(Exec *exec, const void *data, size_t length) MUST_USE;
// Closes its stdin and waits. A stream that ends with no status is a failure.
Error *exec_wait(Exec *exec) MUST_USE;
void exec_free(Exec *exec); // drops the connection, which need not end the remote command
DEFINE_CLEANUP(Exec, exec_free)
