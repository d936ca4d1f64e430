#include "common/base/clock.h"
#include "common/base/redact.h"
#include "common/base/retry.h"
#include "job-runner/report/brief.h"
#include "tests/unit/support.h"

TEST(parses_durations) {
    int64_t seconds = 0;
    assert_true(duration_parse("1y1M1w1d1h1m1s", &seconds));
    assert_int_equal(seconds, (365 + 30 + 7 + 1) * DAY + 3661);
    static const char *const BAD[] = {"", "5", "h", "1H", "-1s", "1.5h", "1h 2m", "99999999999999999999s"};
    for (size_t i = 0; i < LENGTH(BAD); i++) assert_false(duration_parse(BAD[i], &seconds));
    assert_string_equal(duration_label(79).text, "1m 19s");
    assert_string_equal(duration_label(0.42).text, "0.4s");
    assert_string_equal(duration_label(7500).text, "2h 5m");
}

TEST(parses_times) {
    assert_int_equal(at_time("1970-01-01T02:00:00.75+01:00"), HOUR);
    static const char *const BAD[] = {"2026-01-01", "2026-01-01T00:00:00", "2026-02-30T00:00:00Z", "2026-1-1T0:0:0Z",
                                      "2026-01-01T00:00:00Zx"};
    for (size_t i = 0; i < LENGTH(BAD); i++) assert_false(time_parse(BAD[i], &(int64_t){0}));
}

TEST(errors_hold_no_secret_and_no_control_character) {
    redact_register("hunter2!\n");
    auto_error Error *error = error_context(
        error_new_as(ERROR_PERMANENT, REASON_UNREACHABLE, "bad\r\n  \033[2Jhunter2! \xff ☃"), "at hunter2!");
    assert_string_equal(error->message, "at [redacted]: bad ?[2J[redacted] ? ☃");
}

TEST(shortens_between_characters) {
    auto_free char *text = text_shorten(text_copy("☃☃☃☃"), 8);
    assert_string_equal(text, "☃...");
}

TEST(built_json_keeps_text_as_text) {
    auto_json Json *value =
        json_build("{'a':%s,'gone':%s,'list':[%i,%j],'b':%s}", "\"%s'", NULL, (int64_t)7, json_build("['x']"), "%j");
    auto_free char *text = json_print(value);
    assert_string_equal(text, "{\"a\":\"\\\"%s'\",\"list\":[7,[\"x\"]],\"b\":\"%j\"}");
}

static int64_t attempts_at(ErrorClass class) {
    Retry retry = {.attempts = 3, .quiet = true};
    auto_error Error *error = NULL;
    do error = error_new_as(class, REASON_UNREACHABLE, "x");
    while (retry_again(&retry, &error));
    return retry.made;
}

TEST(retries_only_what_may_pass) {
    assert_int_equal(attempts_at(ERROR_TRANSIENT), 3);
    assert_int_equal(attempts_at(ERROR_PERMANENT), 1);
    assert_int_equal(backoff_delay(5, 3, 100), 20);
    assert_int_equal(backoff_delay(5, 300, 100), 100);
}

TEST(a_large_result_is_cut_to_fit_and_keeps_its_failures) {
    auto_free char *words = text_format("%03000d", 1);
    auto_json Json *status =
        json_build("{'phase':'PartiallyFailed','backupId':'id','message':%s,'artifacts':[]}", words);
    for (int i = 0; i < 256; i++)
        json_append(json_get(status, "artifacts"), json_build("{'name':'some-database','reason':%s,'message':%s}",
                                                              i == 200 ? "DumpFailed" : NULL, i == 200 ? words : NULL));
    CLEANUP(workload_status_free) WorkloadStatus result = workload_status_read(status);
    auto_free char *text = report_print_within(&result, 4096);
    auto_json Json *brief = json_parse(text);
    assert_true(strlen(text) <= 4096 && json_is(brief, "backupId", "id") &&
                json_find(json_get(brief, "artifacts"), "reason", "DumpFailed"));
}

RUN_TESTS(CASE(parses_durations), CASE(parses_times), CASE(errors_hold_no_secret_and_no_control_character),
          CASE(shortens_between_characters), CASE(built_json_keeps_text_as_text), CASE(retries_only_what_may_pass),
          CASE(a_large_result_is_cut_to_fit_and_keeps_its_failures))
