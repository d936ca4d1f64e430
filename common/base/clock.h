// Times are seconds since the epoch, and durations are seconds.
#pragma once

#include "common/base/text.h"

#include <time.h>

#define MINUTE ((int64_t)60)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define NEVER INT64_MAX

int64_t clock_now(void);
double clock_precise(void);
double clock_monotonic(void);

struct tm time_split(int64_t time); // in UTC
Label time_format(int64_t time, const char *format) __attribute__((format(strftime, 2, 0)));
Label time_label(int64_t time);                   // RFC 3339 in UTC
bool time_parse(const char *text, int64_t *time); // RFC 3339; a fraction is dropped

// A moment is a time in microseconds.
#define MICROSECONDS ((int64_t)1000000)
bool moment_parse(const char *text, int64_t *moment); // RFC 3339
Label moment_label(int64_t moment);                   // with a fraction only if it has one

// Units are s m h d w M y, and combine: "1h30m". M is 30 days and y is 365.
bool duration_parse(const char *text, int64_t *seconds);
Label duration_label(double seconds); // "0.4s", "1m 19s", "2h 5m"
