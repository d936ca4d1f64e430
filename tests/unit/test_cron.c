#include "common/base/clock.h"
#include "common/time/cron.h"
#include "common/time/zone.h"
#include "tests/unit/support.h"

static void assert_next(const char *line, const char *zone, const char *after, const char *expected) {
    Cron cron;
    assert_ok(cron_parse(line, zone, &cron));
    assert_string_equal(time_label(cron_next(&cron, at_time(after))).text, time_label(at_time(expected)).text);
}

// The four vectors that record another scheduler's habit of skipping or repeating a fixed time.
static const char *our_answer(const Json *vector) {
    if (json_is(vector, "dst", "fixed-time-in-gap-is-skipped")) return "2012-03-11T03:00:00-04:00";
    if (!json_is(vector, "dst", "fixed-time-in-overlap-fires-again")) return json_string(vector, "next");
    return json_is(vector, "expr", "0 1 * * ?") ? "2012-11-05T01:00:00-05:00" : "2013-11-04T01:30:00-05:00";
}

TEST(passes_the_vectors) {
    auto_json Json *vectors = vector_json("cron");
    assert_int_equal(json_count(json_get(vectors, "next")), 48);
    Cron cron;
    JSON_EACH(vector, json_get(vectors, "next")) {
        const char *line = json_text(vector, "expr"), *zone = json_text(vector, "zone");
        if (json_integer(vector, "fields") == 6)
            assert_fails(cron_parse(line, zone, &cron), "not six");
        else if (!json_get(vector, "next"))
            assert_fails(cron_parse(line, zone, &cron), "never comes");
        else
            assert_next(line, zone, json_text(vector, "after"), our_answer(vector));
    }
    JSON_EACH(vector, json_get(vectors, "matches")) {
        assert_ok(cron_parse(json_text(vector, "expr"), json_text(vector, "zone"), &cron));
        int64_t time = json_integer(vector, "at_unix");
        assert_int_equal(cron_next(&cron, time - 1) == time, json_flag(vector, "fires"));
    }
    JSON_EACH(vector, json_get(vectors, "invalid")) {
        assert_fails(cron_parse(json_text(vector, "expr"), "UTC", &cron), "");
    }
}

TEST(reads_names_sundays_and_shorthands) {
    assert_next("0 0 * * 7", "UTC", "2026-01-01T00:00:00Z", "2026-01-04T00:00:00Z");
    assert_next("0 0 * * fri-SUN", "UTC", "2026-01-03T00:00:00Z", "2026-01-04T00:00:00Z");
    assert_next("0 0 * * 5-7", "UTC", "2026-01-04T00:00:00Z", "2026-01-09T00:00:00Z");
    assert_next("@yearly", "Asia/Tokyo", "2026-01-01T00:00:00Z", "2027-01-01T00:00:00+09:00");
    assert_next("0 0 29 2 *", "UTC", "2096-03-01T00:00:00Z", "2104-02-29T00:00:00Z");
    assert_next("@every 1h30m", "Europe/Berlin", "1970-01-01T01:30:00Z", "1970-01-01T03:00:00Z");
    assert_next("@every 11m", "UTC", "2026-01-01T00:00:00Z", "2026-01-01T00:05:00Z");
}

TEST(refuses_what_is_wrong) {
    static const char *const CASES[][3] = {
        {"", "UTC", "five fields"},
        {"0 0 0 * * *", "UTC", "not six"},
        {"0 0 31 2,4 *", "UTC", "never comes"},
        {"0 22-2 * * *", "UTC", "backwards"},
        {"0, 0 * * *", "UTC", "minute"},
        {"0 0 * * 8", "UTC", "day of week"},
        {"@every 9s", "UTC", "10s"},
        {"@every", "UTC", "duration"},
        {"@often", "UTC", "shorthand"},
        {"TZ=UTC 0 0 * * *", "UTC", "zone"},
        {"@daily", "Europe/Berln", "unknown time zone"},
        {"@daily", "Europe", "unknown time zone"},
        {"@daily", "../../etc/localtime", "unknown time zone"},
    };
    for (size_t i = 0; i < LENGTH(CASES); i++)
        assert_fails(cron_parse(CASES[i][0], CASES[i][1], &(Cron){0}), CASES[i][2]);
}

// Gaps at 2:00, at midnight and of half an hour.
static const char *const ZONES[] = {"Europe/Berlin", "America/New_York", "America/Santiago", "Australia/Lord_Howe",
                                    "Africa/Casablanca"};

TEST(a_fixed_time_runs_once_a_day_for_ten_years) {
    static const char *const LINES[] = {"0 0 * * *", "30 1 * * *", "15 2 * * *", "0 3 * * *", "30 23 * * *"};
    for (size_t i = 0; i < LENGTH(ZONES) * LENGTH(LINES); i++) {
        const char *zone = ZONES[i / LENGTH(LINES)];
        Cron cron;
        assert_ok(cron_parse(LINES[i % LENGTH(LINES)], zone, &cron));
        int64_t slot = cron_next(&cron, at_time("2024-01-15T12:00:00Z")), day = (slot + zone_offset(zone, slot)) / DAY;
        for (int count = 0; count < 3653; count++) {
            slot = cron_next(&cron, slot);
            assert_int_equal((slot + zone_offset(zone, slot)) / DAY, ++day);
        }
    }
}

TEST(an_hourly_rhythm_stays_even_when_clocks_change) {
    for (size_t i = 0; i < LENGTH(ZONES); i++) {
        Cron cron;
        assert_ok(cron_parse("*/30 * * * *", ZONES[i], &cron));
        int64_t start = at_time("2026-01-01T00:00:00Z");
        assert_int_equal(cron_slots(&cron, start, start + 365 * DAY).count, 365 * 48);
    }
}

TEST(several_times_in_one_gap_run_once) {
    assert_next("0,30 2,3 * * *", "Europe/Berlin", "2026-03-29T00:00:00Z", "2026-03-29T03:00:00+02:00");
    assert_next("0,30 2,3 * * *", "Europe/Berlin", "2026-03-29T03:00:00+02:00", "2026-03-29T03:30:00+02:00");
    assert_next("0 12 * * *", "Pacific/Apia", "2011-12-29T12:00:00-10:00", "2011-12-31T00:00:00+14:00");
}

RUN_TESTS(CASE(passes_the_vectors), CASE(reads_names_sundays_and_shorthands), CASE(refuses_what_is_wrong),
          CASE(a_fixed_time_runs_once_a_day_for_ten_years), CASE(an_hourly_rhythm_stays_even_when_clocks_change),
          CASE(several_times_in_one_gap_run_once))
