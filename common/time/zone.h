// IANA time zones, safe to use from any thread. A "wall time" is an instant plus its zone's offset.
#pragma once

#include "common/base/error.h"

#define ZONE_DIRECTORY "/usr/share/zoneinfo"

void zone_use_directory(const char *directory); // in place of the system's; borrowed
// glibc takes an unknown zone for UTC without a word, so check a name before using it.
Error *zone_check(const char *zone) MUST_USE;
int64_t zone_offset(const char *zone, int64_t time); // seconds east of UTC
// The first instant in (from, to] whose offset differs from that at `from`; the offsets at the two ends must differ.
int64_t zone_change_between(const char *zone, int64_t from, int64_t to);
// The first instant at which the clocks show `wall`, or the end of the gap if they skip it.
int64_t zone_instant(const char *zone, int64_t wall);
