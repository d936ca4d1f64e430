// Seeded random cases, held against what must always be true. A failure prints its seed.
#include "common/base/clock.h"
#include "common/notify/daily_summary.h"
#include "common/time/cron.h"
#include "common/time/zone.h"
#include "controller/cache/compressed_list.h"
#include "job-runner/legacy/layouts.h"
#include "job-runner/retention/plan.h"
#include "job-runner/store/layout.h"
#include "tests/unit/objects.h"
#include "tests/unit/support.h"

#define EXPECT(condition) \
    if (!(condition)) fail_msg("seed %llu: %s", (unsigned long long)first_seed, #condition)
#define EACH_SEED(count) for (uint64_t first_seed = 1, seed = 1; first_seed <= (count); seed = ++first_seed)

static int64_t pick(uint64_t *seed, int64_t least, int64_t most) {
    return least + (int64_t)(next_random(seed) % (uint64_t)(most - least + 1));
}

// Writes a random field, and gives the values that it stands for as bits.
static uint64_t add_field(uint64_t *seed, int least, int most, bool any, Buffer *line) {
    buffer_add(line, any ? "*" : "");
    uint64_t bits = any ? ~(uint64_t)0 : 0;
    for (int64_t terms = any ? 0 : pick(seed, 1, 3); terms; terms--) {
        int64_t from = pick(seed, least, most), to = pick(seed, from, most), step = pick(seed, 1, 7);
        buffer_format(line, "%d-%d/%d%s", (int)from, (int)to, (int)step, terms > 1 ? "," : "");
        for (int64_t value = from; value <= to; value += step) bits |= (uint64_t)1 << value;
    }
    buffer_add(line, " ");
    return bits;
}

TEST(cron_agrees_with_a_search_of_every_minute) {
    EACH_SEED(300) {
        auto_buffer Buffer line = {0};
        bool any_day = pick(&seed, 0, 1), any_weekday = pick(&seed, 0, 1);
        uint64_t minutes = add_field(&seed, 0, 59, false, &line);
        uint64_t hours = add_field(&seed, 0, 23, pick(&seed, 0, 1), &line);
        uint64_t days = add_field(&seed, 1, 28, any_day, &line);
        uint64_t months = add_field(&seed, 1, 12, pick(&seed, 0, 3), &line);
        uint64_t weekdays = add_field(&seed, 0, 6, any_weekday, &line);
        Cron cron;
        assert_ok(cron_parse(line.data, "Asia/Kathmandu", &cron));
        int64_t after = pick(&seed, 1700000000, 2100000000), slot = after - after % MINUTE;
        for (bool found = false; !found;) {
            struct tm wall = time_split((slot += MINUTE) + 5 * HOUR + 45 * MINUTE);
            bool day = days >> wall.tm_mday & 1, weekday = weekdays >> wall.tm_wday & 1;
            found = minutes >> wall.tm_min & hours >> wall.tm_hour & months >> (wall.tm_mon + 1) & 1 &&
                    (any_day || any_weekday ? day && weekday : day || weekday);
        }
        EXPECT(cron_next(&cron, after) == slot);
    }
}

// The controller counts slots in whatever steps it happens to wake at.
TEST(slots_add_up_however_a_change_of_the_clocks_is_crossed) {
    static const char *const CHANGES[][2] = {{"Europe/Berlin", "2026-03-29T01:00:00Z"},
                                             {"America/New_York", "2026-11-01T06:00:00Z"},
                                             {"Australia/Lord_Howe", "2026-04-04T15:00:00Z"},
                                             {"America/Santiago", "2026-09-06T04:00:00Z"}};
    EACH_SEED(200) {
        auto_buffer Buffer line = {0};
        add_field(&seed, 0, 59, false, &line);
        add_field(&seed, 0, 4, pick(&seed, 0, 2) == 0, &line);
        buffer_add(&line, "* * *");
        Cron cron;
        const char *const *change = CHANGES[first_seed % LENGTH(CHANGES)];
        assert_ok(cron_parse(line.data, change[0], &cron));
        int64_t middle = at_time(change[1]) + pick(&seed, -2 * HOUR, 2 * HOUR), from = middle - DAY,
                until = middle + DAY, walked = 0;
        for (int64_t slot = cron_next(&cron, from); slot <= until; slot = cron_next(&cron, slot)) walked++;
        EXPECT(cron_slots(&cron, from, until).count == walked);
        EXPECT(cron_slots(&cron, from, middle).count + cron_slots(&cron, middle, until).count == walked);
    }
}

static const char *const DATABASES[] = {"a.pgdump", "b.pgdump", "c.pgdump"};
#define NOW 1800000000

static void add_object(ObjectList *objects, const char *id, const char *file) {
    *VECTOR_ADD(objects) = (StoredObject){.key = text_format("n/s/%s/%s", id, file), .size = 9000};
}

static Catalog random_catalog(uint64_t *seed) {
    auto_objects ObjectList objects = {0};
    for (int64_t left = pick(seed, 1, 60), time = NOW + HOUR; left; left--) {
        auto_free char *id = backup_id_format("s", time -= pick(seed, 1, pick(seed, 0, 3) ? DAY : 60 * DAY), "0");
        for (size_t i = 0; i < LENGTH(DATABASES); i++)
            if (pick(seed, 0, (int64_t)i * 2 + 1) <= 1) add_object(&objects, id, DATABASES[i]);
        int64_t fate = pick(seed, 0, 11);
        if (fate) add_object(&objects, id, fate == 1 ? FAILED_MANIFEST_FILE : MANIFEST_FILE);
        if (fate == 2 || fate == 3) add_object(&objects, id, fate == 2 ? PINNED_MARKER : DAMAGED_MARKER);
    }
    Catalog catalog = {0};
    catalog_add_objects(&catalog, &objects, "n", "s");
    return catalog;
}

static void add_random_rule(uint64_t *seed, Json *retention) {
    static const char *const COUNTS[] = {"keepLast",   "keepHourly",  "keepDaily",
                                         "keepWeekly", "keepMonthly", "keepYearly"};
    const char *rule = COUNTS[pick(seed, 0, LENGTH(COUNTS) - 1)];
    json_set_integer(retention, rule, json_integer(retention, rule) + pick(seed, 1, 5));
}

static Plan plan_for(const Json *rules, const Catalog *catalog) {
    CLEANUP(retention_free) Retention retention = retention_read(rules);
    return plan_make(
        &(PlanRules){.retention = &retention, .shrink_guard = &(ShrinkGuard){0}, .zone = "Europe/Berlin", .now = NOW},
        catalog);
}

TEST(retention_keeps_its_promises_for_any_history) {
    EACH_SEED(1000) {
        auto_catalog Catalog catalog = random_catalog(&seed);
        auto_json Json *retention = json_build("{'keepWithin':%s,'curve':%s}", pick(&seed, 0, 3) ? NULL : "9d",
                                               pick(&seed, 0, 3) ? NULL : "1d: 1, 90d: 4");
        for (int64_t rules = pick(&seed, 1, 3); rules; rules--) add_random_rule(&seed, retention);
        auto_plan Plan plan = plan_for(retention, &catalog);
        add_random_rule(&seed, retention);
        auto_plan Plan wider = plan_for(retention, &catalog);
        bool seen[LENGTH(DATABASES)] = {0};
        int64_t sound = 0;
        for (size_t i = 0; i < catalog.count; i++) {
            const Backup *backup = &catalog.items[i];
            bool kept = plan.reasons[i].count, counts = backup->state == BACKUP_SOUND && backup->time <= NOW;
            EXPECT(kept ||
                   !(backup->state == BACKUP_UNFINISHED || backup_file(backup, PINNED_MARKER) || backup->time > NOW));
            EXPECT(wider.reasons[i].count || !kept);
            sound += counts;
            EXPECT(wider.reasons[i].count || !counts || sound > json_integer(retention, "keepLast"));
            for (size_t each = 0; each < LENGTH(DATABASES); each++) {
                if (!counts || !backup_artifact(backup, DATABASES[each])) continue;
                EXPECT(kept || seen[each]);
                seen[each] = true;
            }
        }
    }
}

TEST(a_compressed_list_behaves_as_a_plain_list) {
    EACH_SEED(10) {
        CompressedList list = {0};
        auto_strings Strings model = {0};
        for (int step = 0; step < 300 || model.count; step++) {
            size_t index = (size_t)pick(&seed, 0, (int64_t)larger((int64_t)model.count, 1) - 1);
            auto_free char *text = text_format("%llu", (unsigned long long)next_random(&seed));
            int64_t action = !model.count ? 0 : step >= 300 ? 3 : pick(&seed, 0, 3);
            if (action <= 1) {
                compressed_list_put(&list, model.count, text);
                strings_add(&model, text);
            } else if (action == 2) {
                compressed_list_put(&list, index, text);
                text_replace(&model.items[index], TAKE(text));
            } else {
                compressed_list_remove(&list, index);
                free(model.items[index]);
                model.items[index] = model.items[--model.count];
            }
            auto_strings Strings all = compressed_list_all(&list);
            EXPECT(all.count == model.count);
            for (size_t i = 0; i < all.count; i++) EXPECT(text_equal(all.items[i], model.items[i]));
        }
        EXPECT(!list.bundles);
    }
}

enum { MEMBERS = 7 }; // a prime, so that any step visits all

static void assert_all_in_order(const Json *list, const char *path) {
    int64_t expected = 0;
    JSON_EACH(item, list) {
        assert_int_equal(strtol(json_text(item, path), NULL, 10), expected++);
    }
    assert_int_equal(expected, MEMBERS);
}

TEST(families_and_summaries_are_whole_in_any_order_of_arrival) {
    for (int step = 1; step < MEMBERS; step++) {
        auto_family Family family = family_with_schedule(
            "{notifications: [{name: a, events: [daily_summary], slack: {url: 'http://127.0.0.1'}}]}");
        CLEANUP(backup_schedule_list_free) BackupScheduleList neighbours = {0};
        CLEANUP(summaries_free) Summaries summaries = {0};
        for (int i = 0; i < MEMBERS; i++) {
            auto_free char *name = text_format("%d", i * step % MEMBERS);
            family_put(&family, &RUNS, json_build("{'metadata':{'name':%s,'uid':%s}}", name, name));
            BackupSchedule *neighbour = VECTOR_ADD(&neighbours);
            *neighbour = backup_schedule_copy(&family.schedule);
            text_set(&neighbour->metadata.name, name);
        }
        auto_json Json *runs = json_array();
        VECTOR_EACH(run, &family.runs) {
            json_append(runs, workload_write(*run));
        }
        assert_all_in_order(runs, "metadata.name");
        VECTOR_EACH(neighbour, &neighbours) {
            summaries_add(&summaries, neighbour, &neighbour->status);
        }
        CLEANUP(schedule_status_free) ScheduleStatus status = {0};
        summary_post(&status, &neighbours.items[0], &summaries, NOW + 999 * DAY);
        auto_json Json *outbox = outbox_entry_list_write(&status.notifications);
        assert_all_in_order(json_get(json_first(outbox), "rows"), "name");
    }
}

TEST(an_old_backup_is_listed_between_two_new_ones) {
    CLEANUP(listed_backup_list_free)
    ListedBackupList listing = READ_YAML(
        listed_backup_list, "[{id: '0', time: '2026-03-01T00:00:00Z'}, {id: '2', time: '2026-01-01T00:00:00Z'}]");
    OldItem old = {.destination = &(Destination){.name = "d", .spec = &(DestinationSpec){0}},
                   .id = "1",
                   .name = "shop",
                   .time = at_time("2026-02-01T00:00:00Z")};
    old_items_describe(&(OldItems){&old, 1}, &listing);
    assert_int_equal(listing.count, 3);
    assert_string_equal(listing.items[1].id, "1");
}

RUN_TESTS(CASE(families_and_summaries_are_whole_in_any_order_of_arrival),
          CASE(an_old_backup_is_listed_between_two_new_ones), CASE(cron_agrees_with_a_search_of_every_minute),
          CASE(slots_add_up_however_a_change_of_the_clocks_is_crossed),
          CASE(retention_keeps_its_promises_for_any_history), CASE(a_compressed_list_behaves_as_a_plain_list))
