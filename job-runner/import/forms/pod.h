// What a container of a Kubernetes pod gets from its spec, and from the ConfigMaps and Secrets that are in the input.
#pragma once

#include "job-runner/import/forms/container.h"

typedef struct {
    Import *import;
    const Json *objects, *workload;
    const Json *spec, *member; // the pod's spec, and the container's entry in it
} Pod;

// {key: text} of a ConfigMap or a Secret, or NULL if it is not in the input.
Json *pod_data_of(const Pod *pod, const char *kind, const char *name);
void pod_read_variables(const Pod *pod, Json *container); // and the arguments, which may refer to them
void pod_read_mounts(const Pod *pod, Json *container);
