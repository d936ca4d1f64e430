// The forms in which people run a container. Each reader appends all that it finds to `containers`; see container.h.
#pragma once

#include "job-runner/import/forms/container.h"

Error *docker_read_script(Import *import, const char *text, Json *containers) MUST_USE;
void docker_read_inspection(const Import *import, const Json *inspection, Json *containers);

bool compose_is_file(const Json *document);
Error *compose_read(Import *import, const Json *document, Json *containers) MUST_USE; // with import->more_paths

bool kubernetes_is_object(const Json *document);
Error *kubernetes_read(Import *import, const Json *documents, Json *containers) MUST_USE; // with import->more_paths

#define RENDER_HINT                                                                                                  \
    "Import what it renders: \"helm template NAME CHART -f values.yaml\", \"helm get manifest NAME\", or \"kubectl " \
    "get cronjob,deployment,statefulset,configmap -o yaml\". The file - reads standard input."
