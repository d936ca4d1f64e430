// The names, labels and annotations of what the controller creates.
#pragma once

#include "common/base/json.h"
#include "common/spec/workload.h"

#define SCHEDULE_LABEL "holdfast.dev/schedule"
#define RUN_LABEL "holdfast.dev/run"
#define RESTORE_LABEL "holdfast.dev/restore"
#define SCHEDULE_ANNOTATION "holdfast.dev/schedule-name" // in full, which a label has no room for
#define ORDER_ANNOTATION "holdfast.dev/order"
#define RUN_NOW_ANNOTATION "holdfast.dev/run-now"
#define GENERATION_ANNOTATION "holdfast.dev/generation"
#define STARTED_ANNOTATION "holdfast.dev/started" // the uid of the run or restore that the controller took up
#define POD_GATE "holdfast.dev/one-pod"
#define RUNNER_CONTAINER "runner"

enum { OBJECT_NAME_LIMIT = 253, LABEL_LIMIT = 63 };

// `base` then `suffix`, in at most `limit` characters. A base that has to be cut gets a hash, so names stay distinct.
char *name_derive(const char *base, const char *suffix, size_t limit);
char *name_of_job(const Workload *workload);
const char *annotation(const ObjectMeta *metadata, const char *key); // NULL if absent
OwnerReference owner_reference_to(const char *kind, const ObjectMeta *owner);
bool is_owned_by(const ObjectMeta *metadata, const char *uid);
