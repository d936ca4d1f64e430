// Cron lines and their slots.
//
// When the clocks change, a line that names its hours runs exactly once: at the end of a gap, or at the first of two
// occurrences. A line that covers all 24 hours follows the clocks, so its rhythm stays even.
#pragma once

#include "common/base/error.h"

typedef struct {
    uint64_t minutes, hours, days, months, weekdays; // bit n stands for the value n
    bool either_day;                                 // both day fields are restricted, so either may match
    int64_t interval;                                // for @every; the fields above are then unused
    const char *zone;                                // borrowed
} Cron;

// Refuses a line that never fires, and an unknown zone.
Error *cron_parse(const char *line, const char *zone, Cron *cron) MUST_USE;
int64_t cron_next(const Cron *cron, int64_t after); // strictly later

typedef struct {
    int64_t first, last, count;
} SlotRange;
SlotRange cron_slots(const Cron *cron, int64_t after, int64_t until); // those in (after, until]
