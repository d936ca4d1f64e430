#include "job-runner/retention/policy.h"

#include "common/time/clock.h"
#include "common/time/zone.h"
#include "job-runner/retention/thinning.h"

typedef enum { EACH_BACKUP, HOURS, DAYS, WEEKS, MONTHS, YEARS } Period;

static const struct {
    const char *field;
    Period period;
} RULES[] = {
    {"keepLast", EACH_BACKUP}, {"keepHourly", HOURS},       {"keepDaily", DAYS},           {"keepWeekly", WEEKS},
    {"keepMonthly", MONTHS},   {"keepYearly", YEARS},       {"keepWithin", EACH_BACKUP},   {"keepWithinHourly", HOURS},
    {"keepWithinDaily", DAYS}, {"keepWithinWeekly", WEEKS}, {"keepWithinMonthly", MONTHS}, {"keepWithinYearly", YEARS},
};

bool policy_has_rules(const Json *retention) {
    for (size_t i = 0; i < LENGTH(RULES); i++)
        if (json_integer(retention, RULES[i].field) || json_duration(retention, RULES[i].field)) return true;
    return json_get(retention, "curve");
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

void policy_apply(const Json *retention, const char *zone, int64_t now, const int64_t *times, size_t count,
                  Strings *reasons) {
    if (json_get(retention, "curve")) apply_curve(json_text(retention, "curve"), now, times, count, reasons);
    for (size_t rule = 0; rule < LENGTH(RULES); rule++) {
        const char *field = RULES[rule].field;
        // A span counts back from the newest backup, so that nothing expires while backups have stopped.
        int64_t span = json_duration(retention, field), left = span ? -1 : json_integer(retention, field), previous = 0;
        for (size_t i = 0; i < count && left != 0 && (!span || times[i] > times[0] - span); i++) {
            int64_t period =
                RULES[rule].period == EACH_BACKUP ? (int64_t)i : period_number(RULES[rule].period, zone, times[i]);
            bool newest_of_period = i == 0 || period != previous;
            previous = period;
            // As in restic, a rule with room to spare keeps the very oldest backup too.
            if (!newest_of_period && i + 1 < count) continue;
            auto_free char *reason = text_format("%s%s", field, newest_of_period ? "" : " (oldest)");
            if (!strings_contain(&reasons[i], reason)) strings_add(&reasons[i], reason);
            left -= left > 0;
        }
    }
}
