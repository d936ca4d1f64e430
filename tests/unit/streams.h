// A schedule with pointInTime, for the tests of its stream.
#pragma once

#include "tests/unit/workloads.h"

#define SECRET(name) "{name: " name ", key: k}"

static inline Family family_with_stream(const char *spec_yaml) {
    Family family = family_with_schedule("{notifications: [{name: ops, webhook: {url: 'http://hooks'}}]}");
    Json *schedule = backup_schedule_write(&family.schedule), *spec = json_get(schedule, "spec");
    json_set(spec, "source",
             from_yaml("{postgres: {host: db, user: u, passwordSecretRef: " SECRET("db") ", format: physical}}"));
    overlay(spec, "{pointInTime: {maxDataLoss: 60s, window: 7d}}");
    overlay(spec, spec_yaml);
    family_put(&family, &SCHEDULES, schedule);
    return family;
}
