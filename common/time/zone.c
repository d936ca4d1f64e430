#include "common/time/zone.h"

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/lock.h"

#include <stdio.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
// The C library has one zone per process, named in the environment. setenv would race with other threads' getenv,
// so this buffer joins the environment once and only its value changes. Children inherit the usual value.
static char variable[1024] = "TZ=";
static char usual_zone[sizeof variable - 3];

static const char *own_directory;

void zone_use_directory(const char *directory) {
    own_directory = directory;
}

static char *zone_file(const char *zone) {
    const char *directory = own_directory ? own_directory : getenv("TZDIR");
    return text_format("%s/%s", directory ? directory : ZONE_DIRECTORY, zone);
}

static void select_zone(const char *zone) {
    snprintf(variable + 3, sizeof variable - 3, "%s", zone);
}

__attribute__((constructor)) static void adopt_variable(void) {
    const char *inherited = getenv("TZ");
    snprintf(usual_zone, sizeof usual_zone, "%s", inherited ? inherited : ":/etc/localtime");
    select_zone(usual_zone);
    putenv(variable);
    tzset();
}

Error *zone_check(const char *zone) {
    if (text_equal(zone, "UTC")) return NULL;
    auto_free char *path = zone_file(zone);
    auto_buffer Buffer content = {0};
    // "right/" zones count leap seconds, and "localtime" differs from one machine to the next.
    if (text_only(zone, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789/_+-") && *zone >= 'A' &&
        *zone <= 'Z')
        error_free(file_read(path, MIB, &content));
    if (text_starts_with(content.data, "TZif")) return NULL;
    return FAIL(REASON_UNKNOWN_TIME_ZONE, "Use an IANA name such as Europe/Berlin, or UTC. The case matters.",
                "unknown time zone \"%s\"", zone);
}

int64_t zone_offset(const char *zone, int64_t time) {
    if (text_equal(zone, "UTC")) return 0;
    auto_free char *path = zone_file(zone);
    LOCK(&mutex);
    select_zone(path);
    tzset();
    struct tm parts = {0};
    localtime_r(&(time_t){time}, &parts);
    select_zone(usual_zone);
    return parts.tm_gmtoff;
}

int64_t zone_change_between(const char *zone, int64_t from, int64_t to) {
    int64_t offset = zone_offset(zone, from);
    while (to - from > 1) {
        int64_t middle = from + (to - from) / 2;
        *(zone_offset(zone, middle) == offset ? &from : &to) = middle;
    }
    return to;
}

int64_t zone_instant(const char *zone, int64_t wall) {
    int64_t before = zone_offset(zone, wall - DAY), after = zone_offset(zone, wall + DAY);
    if (before == after || zone_offset(zone, wall - before) == before) return wall - before;
    if (zone_offset(zone, wall - after) == after) return wall - after;
    return zone_change_between(zone, wall - after, wall - before);
}
