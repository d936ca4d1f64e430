#include "common/base/clock.h"

#include <ctype.h>
#include <stdio.h>

static double read_clock(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int64_t clock_now(void) {
    return (int64_t)clock_precise();
}

double clock_precise(void) {
    return read_clock(CLOCK_REALTIME);
}

double clock_monotonic(void) {
    return read_clock(CLOCK_MONOTONIC);
}

struct tm time_split(int64_t time) {
    struct tm parts = {0};
    gmtime_r(&(time_t){time}, &parts);
    return parts;
}

Label time_format(int64_t time, const char *format) {
    struct tm parts = time_split(time);
    Label label = {0};
    strftime(label.text, sizeof label.text, format, &parts);
    return label;
}

Label time_label(int64_t time) {
    return time_format(time, "%Y-%m-%dT%H:%M:%SZ");
}

bool time_parse(const char *text, int64_t *time) {
    struct tm parts = {0}, zone = {0};
    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &parts);
    if (!rest || rest - text != 19) return false;
    if (*rest == '.') rest += 1 + strspn(rest + 1, "0123456789");
    rest = strptime(rest, "%z", &zone);
    if (!rest || *rest) return false;
    int day = parts.tm_mday;
    *time = timegm(&parts) - zone.tm_gmtoff;
    return parts.tm_mday == day; // timegm turns 30 February into March
}

bool moment_parse(const char *text, int64_t *moment) {
    int64_t time = 0;
    if (!time_parse(text, &time)) return false;
    *moment = time * MICROSECONDS;
    const char *digit = strchr(text, '.');
    for (int64_t weight = MICROSECONDS / 10; digit && weight && isdigit((uint8_t) * ++digit); weight /= 10)
        *moment += (*digit - '0') * weight;
    return true;
}

Label moment_label(int64_t moment) {
    int fraction = (int)(moment % MICROSECONDS);
    Label label = time_label(moment / MICROSECONDS);
    size_t zone = strlen(label.text) - 1;
    if (fraction > 0) snprintf(label.text + zone, sizeof label.text - zone, ".%06dZ", fraction);
    return label;
}

bool duration_parse(const char *text, int64_t *seconds) {
    static const char UNITS[] = "smhdwMy";
    static const int64_t LENGTHS[] = {1, MINUTE, HOUR, DAY, 7 * DAY, 30 * DAY, 365 * DAY};
    int64_t total = 0;
    do {
        if (!isdigit((uint8_t)*text)) return false;
        char *end = NULL;
        int64_t count = strtoll(text, &end, 10);
        const char *unit = *end ? strchr(UNITS, *end) : NULL;
        if (!unit || end - text > 9 || total > INT64_MAX / 4) return false;
        total += count * LENGTHS[unit - UNITS];
        text = end + 1;
    } while (*text);
    *seconds = total;
    return true;
}

Label duration_label(double seconds) {
    long long whole = (long long)(seconds + 0.05);
    Label label;
    if (whole < 10 && seconds != (double)whole) {
        snprintf(label.text, sizeof label.text, "%.1fs", seconds);
        return label;
    }
    static const long long LENGTHS[] = {DAY, HOUR, MINUTE, 1};
    size_t unit = 0;
    while (unit + 1 < LENGTH(LENGTHS) && whole < LENGTHS[unit]) unit++;
    long long rest = unit + 1 < LENGTH(LENGTHS) ? whole % LENGTHS[unit] / LENGTHS[unit + 1] : 0;
    if (rest)
        snprintf(label.text, sizeof label.text, "%lld%c %lld%c", whole / LENGTHS[unit], "dhms"[unit], rest,
                 "dhms"[unit + 1]);
    else
        snprintf(label.text, sizeof label.text, "%lld%c", whole / LENGTHS[unit], "dhms"[unit]);
    return label;
}
