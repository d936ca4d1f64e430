// Kubernetes objects for the tests of the controller's decisions.
#pragma once

#include "controller/cache/family.h"
#include "tests/unit/support.h"

#define CREATED "2026-01-01T00:00:30Z"

// A family "ns/shop" whose schedule has the CRD's defaults, with `spec_yaml` on top.
Family family_with_schedule(const char *spec_yaml);
// Gives the object a name, a uid and a creation time if it has none, and adds it.
Json *family_add(Family *family, const Resource *resource, Json *object, int64_t now);
void overlay(Json *object, const char *yaml);
