// The controller's command line.
#pragma once

#include "common/base/flags.h"
#include "common/net/guard.h"
#include "common/types/generated/spec.h"
#include "controller/objects/selector.h"

typedef struct {
    Arguments arguments; // owns the strings below
    const char *kubeconfig, *lease_name, *lease_namespace, *listen_address;
    Strings namespaces;         // empty for all
    AddressRules address_rules; // for notifications
    Selector selector;
    int64_t port, run_limit, api_rate;
    Json *tools_images;       // family -> image, in which {version} stands for the server's
    PodSettings job_defaults; // always with image and startTimeout
    bool done;                // it has printed its help or its version
} Options;

Error *options_parse(int argc, char **argv, Options *options) MUST_USE;
void options_free(Options *options);
