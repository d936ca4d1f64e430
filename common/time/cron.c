#include "common/time/cron.h"

#include "common/base/clock.h"
#include "common/time/zone.h"

#include <strings.h>

enum { SHORTEST_INTERVAL = 10, ALL_HOURS = (1 << 24) - 1 };

typedef struct {
    const char *label;
    int64_t least, most;
    const char *names; // three letters each, from `least` up
} Field;

static const Field FIELDS[] = {
    {.label = "minute", .most = 59, .names = ""},
    {.label = "hour", .most = 23, .names = ""},
    {.label = "day of month", .least = 1, .most = 31, .names = ""},
    {.label = "month", .least = 1, .most = 12, .names = "janfebmaraprmayjunjulaugsepoctnovdec"},
    {.label = "day of week", .most = 7, .names = "sunmontuewedthufrisat"},
};

static const char *const SHORTHANDS[][2] = {
    {"@hourly", "0 * * * *"},  {"@daily", "0 0 * * *"},  {"@midnight", "0 0 * * *"}, {"@weekly", "0 0 * * 0"},
    {"@monthly", "0 0 1 * *"}, {"@yearly", "0 0 1 1 *"}, {"@annually", "0 0 1 1 *"},
};

#define CRON_ERROR(hint, ...) FAIL(REASON_INVALID_SCHEDULE, hint, __VA_ARGS__)
static const char FORM_HINT[] =
    "Write \"minute hour day month weekday\", as in \"0 2 * * *\", or @daily, or \"@every 30m\".";

static bool has(uint64_t set, int value) {
    return set >> value & 1;
}

static Error *parse_value(const Field *field, const char *text, int64_t *value) {
    for (const char *name = field->names; *name && strlen(text) == 3; name += 3) {
        *value = field->least + (name - field->names) / 3;
        if (strncasecmp(name, text, 3) == 0) return NULL;
    }
    if (text_to_integer(text, value) && *value >= field->least && *value <= field->most) return NULL;
    return CRON_ERROR(FORM_HINT, "the %s must be from %d to %d, not \"%s\"", field->label, (int)field->least,
                      (int)field->most, text);
}

// One of "*", "5", "1-5", each with an optional "/step".
static Error *parse_range(const Field *field, char *text, uint64_t *set, bool *unrestricted) {
    char *range = strsep(&text, "/");
    int64_t step = 1, first = field->least, last = field->most;
    if (text && (!text_to_integer(text, &step) || step < 1 || step > 99))
        return CRON_ERROR(FORM_HINT, "the step of the %s must be from 1 to 99, not \"%s\"", field->label, text);
    bool weekday = field->most == 7;
    if (text_equal(range, "*") || text_equal(range, "?")) {
        *unrestricted |= step == 1;
    } else {
        TRY(parse_value(field, strsep(&range, "-"), &first));
        if (range)
            TRY(parse_value(field, range, &last));
        else
            last = text ? larger(first, last - weekday) : first;  // "Mon/2" stops at Saturday
        if (weekday && range && last == 0 && first > 0) last = 7; // "Fri-Sun"
    }
    if (first > last)
        return CRON_ERROR("Split a range that wraps around, as in 22-23,0-2.", "the range of the %s runs backwards",
                          field->label);
    for (int64_t value = first; value <= last; value += step) *set |= (uint64_t)1 << (weekday ? value % 7 : value);
    return NULL;
}

static bool has_possible_date(const Cron *cron) {
    static const int LONGEST[] = {0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    for (int month = 1; month <= 12; month++)
        if (has(cron->months, month) && __builtin_ctzll(cron->days) <= LONGEST[month]) return true;
    return cron->either_day;
}

static Error *parse_fields(const Strings *words, Cron *cron) {
    if (words->count == 6)
        return CRON_ERROR("Drop the field for seconds. For short periods use \"@every 30s\".",
                          "a cron line has five fields, not six");
    if (words->count != 5) return CRON_ERROR(FORM_HINT, "a cron line has five fields, not %zu", words->count);
    uint64_t *sets[] = {&cron->minutes, &cron->hours, &cron->days, &cron->months, &cron->weekdays};
    bool unrestricted[5] = {0};
    for (size_t i = 0; i < 5; i++) {
        auto_free char *copy = text_copy(words->items[i]);
        for (char *rest = copy; rest;) TRY(parse_range(&FIELDS[i], strsep(&rest, ","), sets[i], &unrestricted[i]));
    }
    cron->either_day = !unrestricted[2] && !unrestricted[4];
    if (!has_possible_date(cron))
        return CRON_ERROR("Pick a day that the month has.", "day %s of month %s never comes", words->items[2],
                          words->items[3]);
    return NULL;
}

Error *cron_parse(const char *line, const char *zone, Cron *cron) {
    TRY(zone_check(zone));
    *cron = (Cron){.zone = zone};
    auto_strings Strings words = strings_split(line, " \t");
    const char *first = words.count ? words.items[0] : "";
    if (text_starts_with(first, "TZ=") || text_starts_with(first, "CRON_TZ="))
        return CRON_ERROR("Name the zone in timeZone.", "a cron line holds no time zone");
    if (text_equal(first, "@every")) {
        if (words.count != 2 || !duration_parse(words.items[1], &cron->interval) ||
            cron->interval < SHORTEST_INTERVAL || cron->interval > 3650 * DAY)
            return CRON_ERROR("Write it as in \"@every 1h30m\".", "@every takes one duration from 10s to 10y");
        return NULL;
    }
    for (size_t i = 0; i < LENGTH(SHORTHANDS); i++)
        if (words.count == 1 && text_equal(first, SHORTHANDS[i][0])) return cron_parse(SHORTHANDS[i][1], zone, cron);
    if (*first == '@')
        return CRON_ERROR("Use @hourly, @daily, @weekly, @monthly, @yearly or @every.", "unknown shorthand \"%s\"",
                          line);
    return parse_fields(&words, cron);
}

static bool day_matches(const Cron *cron, const struct tm *date) {
    bool day = has(cron->days, date->tm_mday), weekday = has(cron->weekdays, date->tm_wday);
    return has(cron->months, date->tm_mon + 1) && (cron->either_day ? day || weekday : day && weekday);
}

static int64_t round_down(int64_t time, int64_t unit) {
    return time - (time % unit + unit) % unit;
}

// Ends, because cron_parse has made sure that some date matches.
static int64_t next_wall_time(const Cron *cron, int64_t wall) {
    for (int64_t unit = MINUTE;;) {
        wall = round_down(wall, unit) + unit;
        struct tm date = time_split(wall);
        if (!day_matches(cron, &date))
            unit = DAY;
        else if (!has(cron->hours, date.tm_hour))
            unit = HOUR;
        else if (!has(cron->minutes, date.tm_min))
            unit = MINUTE;
        else
            return wall;
    }
}

static int64_t next_fixed(const Cron *cron, int64_t after) {
    for (int64_t wall = after + zone_offset(cron->zone, after);;) {
        wall = next_wall_time(cron, wall);
        int64_t instant = zone_instant(cron->zone, wall);
        if (instant > after) return instant;
    }
}

static int64_t next_following_clocks(const Cron *cron, int64_t after) {
    for (int64_t from = after + 1;;) {
        int64_t offset = zone_offset(cron->zone, from);
        int64_t candidate = next_wall_time(cron, from - 1 + offset) - offset;
        // A day at a time, so that two changes cannot hide each other.
        int64_t horizon = smaller(candidate, from + DAY);
        if (zone_offset(cron->zone, horizon) != offset)
            from = zone_change_between(cron->zone, from, horizon);
        else if (horizon < candidate)
            from = horizon;
        else
            return candidate;
    }
}

int64_t cron_next(const Cron *cron, int64_t after) {
    if (cron->interval) return round_down(after, cron->interval) + cron->interval;
    return cron->hours == ALL_HOURS ? next_following_clocks(cron, after) : next_fixed(cron, after);
}

SlotRange cron_slots(const Cron *cron, int64_t after, int64_t until) {
    SlotRange range = {.first = cron_next(cron, after)};
    if (cron->interval && range.first <= until) {
        range.last = round_down(until, cron->interval);
        range.count = (range.last - range.first) / cron->interval + 1;
        return range;
    }
    for (int64_t slot = range.first; slot <= until; slot = cron_next(cron, slot)) {
        range.last = slot;
        range.count++;
    }
    return range;
}
