#include "job-runner/source/remote.h"

Error *remote_find(Remote *remote, const char *namespace, const PodChoice *choice) {
    TRY(error_hint(kube_config_load(getenv("KUBECONFIG"), &remote->access),
                   "In a cluster, set pod.serviceAccountName; outside one, set KUBECONFIG."));
    auto_kube Kube kube = kube_client(&remote->access);
    remote->namespace = namespace;
    return exec_choose_pod(&kube, namespace, choice, &remote->pod, &remote->container);
}

Error *remote_start(Remote *remote, ExecOptions options) {
    options.namespace = remote->namespace;
    options.pod = remote->pod;
    options.container = remote->container;
    return error_context(exec_start(&remote->access, &options, &remote->exec), "pod %s", remote->pod);
}

void remote_close(Remote *remote) {
    exec_free(remote->exec);
    free(remote->pod);
    free(remote->container);
    kube_config_free(&remote->access);
}
