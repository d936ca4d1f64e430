#include "common/base/clock.h"
#include "common/base/retry.h"
#include "common/net/http.h"
#include "common/notify/outbox.h"
#include "tests/unit/support.h"

TEST(a_budget_backs_off_and_makes_its_last_attempt_at_its_end) {
    Budget budget = {.seconds = 180};
    double now = 1000, longest = 0;
    double delay = 0;
    while ((delay = budget_next_delay(&budget, now, 0)) >= 0) {
        longest = delay > longest ? delay : longest;
        now += delay;
    }
    assert_true(now > 1179.99 && now < 1180.01);
    assert_true(longest >= 10 && longest <= 12.5);
    assert_in_range(budget.failures, 18, 26);
}

TEST(a_budget_waits_as_it_is_asked_but_not_beyond_its_end) {
    assert_in_range((int)budget_next_delay(&(Budget){.seconds = 180}, 1, 40), 40, 50);
    assert_int_equal((int)budget_next_delay(&(Budget){.seconds = 180}, 1, 1e18), 180);
    assert_true(budget_next_delay(&(Budget){.seconds = 0}, 1, 0) < 0);
    Budget spent = {.seconds = 180, .failing_since = 1};
    assert_true(budget_next_delay(&spent, 500, 0) > 0);
    assert_true(budget_next_delay(&spent, 501, 0) < 0);
}

static int64_t wait_asked_by(const char *header) {
    auto_response HttpResponse response = {0};
    strings_add(&response.headers, header);
    return http_retry_after(&response, at_time("2026-01-01T00:00:00Z"));
}

TEST(reads_retry_after) {
    assert_int_equal(wait_asked_by("retry-after: 7"), 7);
    assert_int_equal(wait_asked_by("Retry-After: Thu, 01 Jan 2026 00:01:00 GMT"), 60);
    assert_int_equal(wait_asked_by("Retry-After: Wed, 31 Dec 2025 00:00:00 GMT"), 0);
    assert_int_equal(wait_asked_by("Retry-After: -3"), 0);
    assert_int_equal(wait_asked_by("Retry-After: soon"), 0);
    assert_int_equal(wait_asked_by("Server: none"), 0);
}

// With an `interval` of 0, each attempt comes when it is due, as from the controller.
static int64_t seconds_kept(Event event, int64_t interval) {
    CLEANUP(outbox_entry_free) OutboxEntry entry = {.event = event, .state = DELIVERY_STATE_PENDING};
    auto_error Error *down = error_new(REASON_UNREACHABLE, "down");
    const int64_t start = at_time("2026-01-01T00:00:00Z");
    for (int64_t now = start;; now = interval ? now + interval : entry.next_attempt_time) {
        outbox_record_attempt(&entry, down, now);
        if (entry.state != DELIVERY_STATE_PENDING) return now - start;
    }
}

TEST(trouble_is_kept_for_a_day_however_often_it_is_tried) {
    static const Event EVENTS[] = {EVENT_BACKUP_FAILED, EVENT_BACKUP_OVERDUE, EVENT_BACKUP_WARNING,
                                   EVENT_RESTORE_FINISHED};
    for (size_t i = 0; i < LENGTH(EVENTS); i++) {
        assert_in_range(seconds_kept(EVENTS[i], 0), 26 * HOUR, 27 * HOUR);
        assert_in_range(seconds_kept(EVENTS[i], 20), 26 * HOUR, 28 * HOUR);
    }
    assert_in_range(seconds_kept(EVENT_BACKUP_SUCCESS, 0), 15 * MINUTE, 20 * MINUTE);
}

TEST(a_notice_that_keeps_being_refused_lets_the_next_pass) {
    CLEANUP(outbox_entry_list_free)
    OutboxEntryList outbox =
        READ_YAML(outbox_entry_list, "[{channel: a, event: backup_warning, state: Pending, attempts: 9},"
                                     " {channel: a, event: backup_failed, state: Pending}]");
    OutboxEntry *warning = &outbox.items[0], *failure = &outbox.items[1];
    assert_false(outbox_is_next(&outbox, failure));
    warning->attempts = 10;
    assert_true(outbox_is_next(&outbox, warning) && outbox_is_next(&outbox, failure));
}

RUN_TESTS(CASE(a_budget_backs_off_and_makes_its_last_attempt_at_its_end),
          CASE(a_budget_waits_as_it_is_asked_but_not_beyond_its_end), CASE(reads_retry_after),
          CASE(trouble_is_kept_for_a_day_however_often_it_is_tried),
          CASE(a_notice_that_keeps_being_refused_lets_the_next_pass))
