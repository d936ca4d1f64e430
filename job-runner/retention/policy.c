#include "job-runner/retention/policy.h"

#include "common/base/clock.h"
#include "common/time/zone.h"
#include "common/types/generated/spec.h"
#include "job-runner/retention/thinning.h"

typedef enum { EACH_BACKUP, HOURS, DAYS, WEEKS, MONTHS, YEARS } Period;

typedef struct {
    const char *field;
    Period period;
    int64_t count, span; // one of the two
} Rule;

typedef struct {
    Rule items[12];
} Rules;

static Rules rules_of(const Retention *retention) {
    return (Rules){{
        {.field = "keepLast", .period = EACH_BACKUP, .count = retention->keep_last},
        {.field = "keepHourly", .period = HOURS, .count = retention->keep_hourly},
        {.field = "keepDaily", .period = DAYS, .count = retention->keep_daily},
        {.field = "keepWeekly", .period = WEEKS, .count = retention->keep_weekly},
        {.field = "keepMonthly", .period = MONTHS, .count = retention->keep_monthly},
        {.field = "keepYearly", .period = YEARS, .count = retention->keep_yearly},
        {.field = "keepWithin", .period = EACH_BACKUP, .span = retention->keep_within.seconds},
        {.field = "keepWithinHourly", .period = HOURS, .span = retention->keep_within_hourly.seconds},
        {.field = "keepWithinDaily", .period = DAYS, .span = retention->keep_within_daily.seconds},
        {.field = "keepWithinWeekly", .period = WEEKS, .span = retention->keep_within_weekly.seconds},
        {.field = "keepWithinMonthly", .period = MONTHS, .span = retention->keep_within_monthly.seconds},
        {.field = "keepWithinYearly", .period = YEARS, .span = retention->keep_within_yearly.seconds},
    }};
}

bool policy_has_rules(const Retention *retention) {
    Rules rules = rules_of(retention);
    for (size_t i = 0; i < LENGTH(rules.items); i++)
        if (rules.items[i].count || rules.items[i].span) return true;
    return retention->curve;
}

static int64_t period_number(Period period, const char *zone, int64_t time) {
    int64_t wall = time + zone_offset(zone, time);
    struct tm date = time_split(wall);
    switch (period) {
    case HOURS:
        return wall / HOUR;
    case DAYS:
        return wall / DAY;
    case WEEKS:
        return (wall / DAY + 3) / 7; // ISO weeks start on Monday, and the epoch was a Thursday
    case MONTHS:
        return date.tm_year * 12 + date.tm_mon;
    default:
        return date.tm_year;
    }
}

static void apply_curve(const char *text, int64_t now, const int64_t *times, size_t count, Strings *reasons) {
    Curve curve;
    auto_error Error *invalid = curve_parse(text, &curve); // validation refuses it; if not, everything stays
    auto_free bool *kept = allocate(count * sizeof *kept);
    if (!invalid) curve_thin(&curve, now, times, count, kept);
    for (size_t i = 0; i < count; i++)
        if (invalid || kept[i]) strings_add(&reasons[i], "curve");
}

static void apply_rule(const Rule *rule, const char *zone, const int64_t *times, size_t count, Strings *reasons) {
    int64_t left = rule->span ? -1 : rule->count, previous = 0;
    for (size_t i = 0; i < count && left != 0; i++) {
        // A span counts back from the newest backup, so that nothing expires while backups have stopped.
        if (rule->span && times[i] <= times[0] - rule->span) break;
        int64_t period = rule->period == EACH_BACKUP ? (int64_t)i : period_number(rule->period, zone, times[i]);
        bool newest_of_period = i == 0 || period != previous;
        previous = period;
        // As in restic, a rule with room to spare keeps the very oldest backup too.
        if (!newest_of_period && i + 1 < count) continue;
        auto_free char *reason = text_format("%s%s", rule->field, newest_of_period ? "" : " (oldest)");
        if (!strings_contain(&reasons[i], reason)) strings_add(&reasons[i], reason);
        if (left > 0) left--;
    }
}

void policy_apply(const Retention *retention, const char *zone, int64_t now, const int64_t *times, size_t count,
                  Strings *reasons) {
    if (retention->curve) apply_curve(retention->curve, now, times, count, reasons);
    Rules rules = rules_of(retention);
    for (size_t i = 0; i < LENGTH(rules.items); i++) apply_rule(&rules.items[i], zone, times, count, reasons);
}
