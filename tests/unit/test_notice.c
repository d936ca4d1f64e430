#include "common/notify/notice.h"
#include "common/notify/old_payloads.h"
#include "tests/unit/support.h"

#define SCHEDULE "{metadata: {name: shop, namespace: prod}, spec: {warnAfter: 1h, timeZone: UTC}}"

TEST(a_slow_run_says_its_stage_and_time) {
    auto_json Json *schedule = from_yaml(SCHEDULE);
    auto_free char *warning = notice_slow_run_warning(json_get(schedule, "spec"), "verify", 3720);
    assert_string_equal(
        warning,
        "the backup has run for longer than 1h, and goes on: it has taken 1h 2m so far, and is at stage verify");
}

TEST(an_inconclusive_backup_is_called_neither_verified_nor_failed) {
    auto_json Json *schedule = from_yaml(SCHEDULE);
    auto_json Json *status = from_yaml("{phase: Succeeded, backupId: b, verification: {level: restore, result: "
                                       "Inconclusive, message: the scratch server lacks postgis}}");
    Notice notice = {.event = EVENT_SUCCESS, .schedule = schedule, .run = "r", .status = status};
    auto_free char *text = notice_text(&notice);
    assert_true(text_starts_with(text, "✅ Backup completed for prod/shop, but its verification was inconclusive\n"));
    assert_true(text_contains(text, "Not checked: the scratch server lacks postgis"));
    assert_true(!strcasestr(text, "verified") && !strcasestr(text, "fail"));
    auto_json Json *old = backupctl_data(&notice, "shop");
    assert_true(cJSON_IsFalse(json_get(old, "verified")));
}

TEST(a_restore_names_its_safety_backup) {
    auto_json Json *schedule = from_yaml(SCHEDULE);
    auto_json Json *status = from_yaml("{phase: Failed, backupId: b, safetyBackupId: shop_saved, rolledBack: true}");
    Notice notice = {.event = EVENT_RESTORED, .schedule = schedule, .run = "r", .status = status};
    auto_free char *text = notice_text(&notice);
    auto_json Json *data = notice_data(&notice);
    assert_true(text_contains(text, "Safety backup: shop_saved\nTarget: put back"));
    assert_string_equal(json_text(data, "safetyBackupId"), "shop_saved");
}

RUN_TESTS(CASE(a_slow_run_says_its_stage_and_time), CASE(an_inconclusive_backup_is_called_neither_verified_nor_failed),
          CASE(a_restore_names_its_safety_backup))
