#include "common/base/clock.h"
#include "common/spec/curve.h"
#include "job-runner/retention/plan.h"
#include "job-runner/retention/policy.h"
#include "tests/unit/support.h"

#include <ctype.h>

// The vectors count months and years by the calendar, and our durations have fixed lengths, so convert each span.
static Retention retention_of(const Json *policy, int64_t newest) {
    auto_json Json *retention = json_object();
    JSON_EACH(rule, policy) {
        auto_free char *field = text_format("keep%c%s", toupper(*rule->string), rule->string + 1);
        struct tm start = time_split(newest);
        start.tm_year -= (int)json_integer(rule, "years");
        start.tm_mon -= (int)json_integer(rule, "months");
        start.tm_mday -= (int)json_integer(rule, "days");
        start.tm_hour -= (int)json_integer(rule, "hours");
        auto_free char *span = text_format("%lldh", (long long)((newest - timegm(&start)) / HOUR));
        json_set(retention, field, cJSON_IsObject(rule) ? cJSON_CreateString(span) : json_copy(rule));
    }
    return retention_read(retention);
}

typedef struct {
    int64_t time, id;
    const char *text;
} Snapshot;

static int newest_first(const void *a, const void *b) {
    const Snapshot *first = a, *second = b;
    if (first->time != second->time) return first->time < second->time ? 1 : -1;
    int by_fraction = (int)strlen(second->text) - (int)strlen(first->text);
    if (!by_fraction) by_fraction = strcmp(second->text, first->text);
    return by_fraction ? by_fraction : (int)(first->id - second->id);
}

TEST(passes_the_restic_vectors) {
    enum { COUNT = 103 };
    auto_json Json *vectors = vector_json("restic-retention");
    Snapshot snapshots[COUNT];
    int64_t times[COUNT];
    for (int i = 0; i < COUNT; i++) {
        const Json *snapshot = cJSON_GetArrayItem(json_get(vectors, "snapshots"), i);
        snapshots[i] = (Snapshot){.time = json_time(snapshot, "time"),
                                  .id = json_integer(snapshot, "id"),
                                  .text = json_text(snapshot, "time")};
    }
    qsort(snapshots, COUNT, sizeof *snapshots, newest_first);
    for (size_t i = 0; i < COUNT; i++) times[i] = snapshots[i].time;
    size_t checked = 0;
    JSON_EACH(vector, json_get(vectors, "cases")) {
        if (json_get(vector, "policy.tags")) continue; // our backups have pins, not tags
        CLEANUP(retention_free) Retention retention = retention_of(json_get(vector, "policy"), times[0]);
        Strings reasons[COUNT] = {0};
        policy_apply(&retention, "UTC", times[0], times, COUNT, reasons);
        auto_json Json *kept = json_array();
        for (size_t i = 0; i < COUNT; i++) {
            if (reasons[i].count) json_append(kept, cJSON_CreateNumber((double)snapshots[i].id));
            strings_free(&reasons[i]);
        }
        if (!json_equal(kept, json_get(vector, "keep_ids")))
            fail_msg("case %d: kept %s", (int)json_integer(vector, "case"), json_print(kept));
        checked++;
    }
    assert_int_equal(checked, 37);
}

TEST(days_are_those_of_the_zone) {
    CLEANUP(retention_free) Retention retention = READ_YAML(retention, "{keepDaily: 2}");
    int64_t times[] = {at_time("2026-06-02T23:00:00Z"), at_time("2026-06-02T21:00:00Z"),
                       at_time("2026-06-01T12:00:00Z")};
    Strings reasons[3] = {0};
    policy_apply(&retention, "Europe/Berlin", times[0], times, 3, reasons);
    assert_true(reasons[0].count && reasons[1].count && !reasons[2].count);
    for (size_t i = 0; i < 3; i++) strings_free(&reasons[i]);
}

#define NOW at_time("2026-06-30T12:00:00Z")

// Each backup is the names of its files, a day older than the one before. "a:100" is artifact a with that size.
static Catalog catalog_of(const char *const *backups) {
    auto_objects ObjectList objects = {0};
    for (int64_t age = 0; backups[age]; age++) {
        auto_free char *id = backup_id_format("s", NOW - age * DAY, "0");
        auto_strings Strings files = strings_split(backups[age], " ");
        VECTOR_EACH(file, &files) {
            char *size = *file;
            const char *name = strsep(&size, ":");
            *VECTOR_ADD(&objects) =
                (StoredObject){.key = text_format("n/s/%s/%s%s", id, name, size ? ".pgdump.zst" : ".json"),
                               .size = size ? strtoll(size, NULL, 10) : 1};
        }
    }
    Catalog catalog = {0};
    catalog_add_objects(&catalog, &objects, "n", "s");
    return catalog;
}

// `expected` has K for kept and - for deleted, newest first.
static void assert_plan(const char *retention_yaml, int64_t now, const char *expected, const char *const *backups) {
    CLEANUP(retention_free) Retention retention = READ_YAML(retention, retention_yaml);
    CLEANUP(shrink_guard_free) ShrinkGuard guard = READ_YAML(shrink_guard, "{percent: 50, grace: 3d}");
    auto_catalog Catalog catalog = catalog_of(backups);
    auto_plan Plan plan =
        plan_make(&(PlanRules){.retention = &retention, .shrink_guard = &guard, .zone = "UTC", .now = now}, &catalog);
    auto_buffer Buffer actual = {0};
    for (size_t i = 0; i < plan.count; i++) buffer_add(&actual, plan.reasons[i].count ? "K" : "-");
    assert_string_equal(buffer_text(&actual), expected);
}
#define PLAN(retention, expected, ...) assert_plan(retention, NOW, expected, (const char *const[]){__VA_ARGS__, NULL})
#define GOOD "a:9000 manifest"

TEST(no_policy_keeps_everything) {
    PLAN("{}", "KKK", GOOD, GOOD, GOOD);
    PLAN("{keepLast: 0, keepWithin: 0s}", "KKK", GOOD, GOOD, GOOD);
}

TEST(the_last_copy_of_each_database_stays) {
    PLAN("{keepLast: 1}", "K-K-", GOOD, GOOD, "a:9000 b:9000 manifest", "a:9000 b:9000 manifest");
    PLAN("{keepLast: 2}", "KK-K-", "a:9000 b:9000 manifest", GOOD, GOOD, "a:9000 b:9000 manifest",
         "a:9000 b:9000 manifest");
}

TEST(only_sound_backups_take_a_place) {
    PLAN("{keepLast: 2}", "KKKKK--", "a:9000", "a:9000 manifest.failed", "a:9000 manifest damaged", GOOD, GOOD,
         "a:9000 manifest.failed", GOOD);
    PLAN("{keepLast: 1}", "KK-", "manifest", GOOD, GOOD);
}

TEST(pins_stay) {
    PLAN("{keepLast: 1}", "K-K-", GOOD, GOOD, "a:9000 manifest pinned", GOOD);
}

TEST(a_backup_from_the_future_pushes_nothing_out) {
    assert_plan("{keepLast: 1, keepWithin: 1h}", NOW - DAY, "KK-", (const char *const[]){GOOD, GOOD, GOOD, NULL});
}

TEST(a_shrunken_backup_holds_pruning) {
    PLAN("{keepLast: 1}", "KKK", "a:500 manifest", GOOD, GOOD);
    PLAN("{keepLast: 1}", "KKKKK", "a:500 manifest", "a:500 manifest", "a:500 manifest", GOOD, GOOD);
    PLAN("{keepLast: 1}", "KKK", "a:500 b:900000 manifest", "a:9000 b:900000 manifest", "a:9000 b:900000 manifest");
}

TEST(the_hold_ends_with_grace_acceptance_or_regrowth) {
    PLAN("{keepLast: 1}", "K----", "a:500 manifest", "a:500 manifest", "a:500 manifest", "a:500 manifest", GOOD);
    PLAN("{keepLast: 1}", "K--", "a:500 manifest", "a:500 manifest accepted", GOOD);
    PLAN("{keepLast: 1}", "K--", GOOD, "a:500 manifest", GOOD);
    PLAN("{keepLast: 1}", "K-", "a:4500 manifest", GOOD);
}

TEST(only_our_own_names_are_recognised) {
    int64_t time = 0;
    assert_true(backup_id_parse("shop_2026-06-30T120000Z_0a1b", "shop", &time));
    assert_int_equal(time, NOW);
    static const char *const FOREIGN[] = {"shop2_2026-06-30T120000Z_0a",
                                          "shop_2026-02-30T120000Z_0a",
                                          "shop_2026-06-30T120000Z_",
                                          "shop_2026-06-30T120000Z_0a.bak",
                                          "shop_2026-06-30T120000Z_0a_copy",
                                          "shop",
                                          "shop_"};
    for (size_t i = 0; i < LENGTH(FOREIGN); i++) assert_false(backup_id_parse(FOREIGN[i], "shop", &time));
    assert_true(layout_owns_file("a%2Fb.pgdump.zst.age.partial"));
    assert_false(layout_owns_file("notes.txt") || layout_owns_file("sub/a.pgdump.zst") ||
                 layout_owns_file("a.pgdump.zst.bak"));
}

TEST(the_curve_has_its_check_values) {
    static const double VALUES[][2] = {{0.25, 0.5},     {2, 1.548563},    {7, 3.811368},   {20, 7.742813},
                                       {60, 11.219094}, {180, 13.401669}, {730, 16.752086}};
    Curve curve;
    assert_ok(curve_parse("1d: 1, 3d: 2, 10d: 5, 30d: 10, 90d: 12, 365d: 15", &curve));
    for (size_t i = 0; i < LENGTH(VALUES); i++)
        assert_float_equal(curve_at(&curve, VALUES[i][0] * DAY), VALUES[i][1], 2e-6);
}

RUN_TESTS(CASE(the_curve_has_its_check_values), CASE(passes_the_restic_vectors), CASE(days_are_those_of_the_zone),
          CASE(no_policy_keeps_everything), CASE(the_last_copy_of_each_database_stays),
          CASE(only_sound_backups_take_a_place), CASE(pins_stay), CASE(a_backup_from_the_future_pushes_nothing_out),
          CASE(a_shrunken_backup_holds_pruning), CASE(the_hold_ends_with_grace_acceptance_or_regrowth),
          CASE(only_our_own_names_are_recognised))
