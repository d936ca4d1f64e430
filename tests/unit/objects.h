// Kubernetes objects for the tests of the controller's decisions.
#pragma once

#include "controller/objects/family.h"
#include "tests/unit/support.h"

#define CREATED "2026-01-01T00:00:30Z"

// A family "ns/shop" whose schedule has the CRD's defaults, with `spec_yaml` on top.
Family family_with_schedule(const char *spec_yaml);
// These give the object a name, a uid and a creation time if it has none, and add it.
Json *family_add(Family *family, const Resource *resource, Json *object, int64_t now); // a Job or a pod
Workload *family_add_workload(Family *family, const Resource *resource, Json *object, int64_t now);
void family_remove_run(Family *family, const Workload *run);

void overlay(Json *object, const char *yaml);
void overlay_workload(Workload *workload, const char *yaml);
void overlay_schedule(Family *family, const char *yaml);
