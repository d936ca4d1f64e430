// What the generated types promise: common/types/record.h.
#include "common/base/clock.h"
#include "common/types/generated/manifest.h"
#include "common/types/generated/resource.h"
#include "tests/unit/support.h"

// As it was read, and as a copy that has outlived the original.
#define ASSERT_SURVIVES(Type, prefix, yaml)                               \
    do {                                                                  \
        Type original = READ_YAML(prefix, yaml);                          \
        CLEANUP(prefix##_free) Type duplicate = prefix##_copy(&original); \
        Json *written = prefix##_write(&original);                        \
        prefix##_free(&original);                                         \
        assert_written(written, yaml);                                    \
        assert_written(prefix##_write(&duplicate), yaml);                 \
    } while (0)

TEST(a_manifest_keeps_unknown_fields_at_every_depth) {
    ASSERT_SURVIVES(
        Manifest, manifest,
        "{formatVersion: 1, id: b, later: {deep: [1, {er: null}]}, verification: {level: restore, later: 2},"
        " telegram: {index: 3, later: 3},"
        " artifacts: [{name: a, engine: postgres, later: 4, fingerprint: {name: f, later: 5},"
        "  facts: {tables: 1, later: 6, scope: {later: 7, patterns: [{text: t, later: 8}]},"
        "   extensionDetails: {postgis: {version: '3', later: 9}},"
        "   databaseFacts: {shop: {encoding: UTF8, later: 10}}}}]}");
}

TEST(a_manifest_keeps_unknown_enum_values_at_every_depth) {
    const char *yaml =
        "{verification: {level: later, result: Later},"
        " artifacts: [{engine: later, compression: later, encryption: later, fingerprint: {compression: later}}]}";
    ASSERT_SURVIVES(Manifest, manifest, yaml);
    CLEANUP(manifest_free) Manifest manifest = READ_YAML(manifest, yaml);
    const ManifestEntry *entry = &manifest.artifacts.items[0];
    assert_false(manifest.verification.level || entry->origin.engine || entry->compression || entry->encryption);
}

TEST(a_status_keeps_unknown_fields_at_every_depth) {
    ASSERT_SURVIVES(
        WorkloadStatus, workload_status,
        "{phase: Failed, reason: Later, later: [1], job: {name: j, later: 2}, conditions: [{type: Ready, later: 3}],"
        " plan: [{name: p, later: 4, problems: [{message: m, later: 5}]}],"
        " notifications: [{channel: c, later: 6, rows: [{name: r, later: {deep: 7}}]}]}");
    ASSERT_SURVIVES(ScheduleStatus, schedule_status, "{health: Healthy, later: 1, lastRun: {run: r, later: 2}}");
}

TEST(a_status_keeps_unknown_enum_values_at_every_depth) {
    const char *yaml =
        "{phase: Later, stage: later, conditions: [{type: Later, status: 'True'}], verification: {result: Later},"
        " notifications: [{event: later, state: Later, rows: [{health: Later}]}]}";
    ASSERT_SURVIVES(WorkloadStatus, workload_status, yaml);
    ASSERT_SURVIVES(ScheduleStatus, schedule_status, "{health: Later, lastRun: {phase: Later}}");
    CLEANUP(workload_status_free) WorkloadStatus status = READ_YAML(workload_status, yaml);
    assert_false(status.phase || status.stage || status.conditions.items[0].type);
    assert_int_equal(status.conditions.items[0].status, CONDITION_STATUS_TRUE);
}

TEST(a_new_value_replaces_one_that_was_not_understood) {
    CLEANUP(workload_status_free)
    WorkloadStatus status = READ_YAML(workload_status, "{phase: Later, bytes: many, later: 1}");
    status.phase = PHASE_FAILED;
    RECORD_SET(&status, bytes, 0);
    assert_written(workload_status_write(&status), "{phase: Failed, bytes: 0, later: 1}");
}

TEST(absent_is_neither_zero_nor_false_nor_empty) {
    const char *yaml =
        "{dumpBytes: 0, durationSeconds: 0, rolledBack: false, undo: '', warnings: [], artifacts: [], job: {}}";
    ASSERT_SURVIVES(WorkloadStatus, workload_status, yaml);
    CLEANUP(workload_status_free) WorkloadStatus zero = READ_YAML(workload_status, yaml);
    assert_true(zero.has_dump_bytes && zero.has_duration_seconds && zero.has_rolled_back && zero.undo &&
                zero.has_warnings && zero.has_artifacts && zero.job.present);

    CLEANUP(workload_status_free) WorkloadStatus bare = READ_YAML(workload_status, "{rolledBack: null}");
    assert_true(bare.present);
    assert_false(bare.has_dump_bytes || bare.has_duration_seconds || bare.has_rolled_back || bare.undo ||
                 bare.has_warnings || bare.has_artifacts || bare.job.present);
    assert_written(workload_status_write(&bare), "{}");
    RECORD_SET(&bare, rolled_back, false);
    assert_written(workload_status_write(&bare), "{rolledBack: false}");
    RECORD_UNSET(&bare, rolled_back);
    assert_written(workload_status_write(&bare), "{}");
}

TEST(what_is_no_object_gives_an_absent_record) {
    assert_false(workload_status_read(NULL).present);
    assert_false(READ_YAML(workload_status, "[{phase: Failed}]").present);
    assert_false(READ_YAML(manifest, "text").present);
}

TEST(durations_and_sizes_are_parsed_and_keep_their_spelling) {
    const char *yaml = "{stallTimeout: 1h90m, bandwidthLimit: 64Mi, retention: {keepWithin: 0s, keepWithinDaily: soon},"
                       " s3: {partSize: large}}";
    ASSERT_SURVIVES(DestinationSpec, destination_spec, yaml);
    CLEANUP(destination_spec_free) DestinationSpec spec = READ_YAML(destination_spec, yaml);
    assert_int_equal(spec.stall_timeout.seconds, 150 * MINUTE);
    assert_int_equal(spec.bandwidth_limit.bytes, 64 * MIB);
    assert_true(spec.retention.keep_within.text && !spec.retention.keep_within.seconds);
    assert_null(spec.retention.keep_within_weekly.text);
    assert_false(spec.retention.keep_within_daily.seconds || spec.s3.part_size.bytes);

    duration_set(&spec.stall_timeout, "2d");
    size_set(&spec.bandwidth_limit, NULL);
    CLEANUP(destination_spec_free) DestinationSpec copy = destination_spec_copy(&spec);
    assert_int_equal(copy.stall_timeout.seconds, 2 * DAY);
    assert_false(copy.bandwidth_limit.text || copy.bandwidth_limit.bytes);
}

TEST(members_of_a_wrong_type_are_kept_and_not_misread) {
    const char *yaml =
        "{phase: 1, backupId: 7, dumpBytes: '12', storedBytes: 1.5, durationSeconds: true, rolledBack: 'true',"
        " startTime: yesterday, job: [j], warnings: [a, 1], keptFiles: a, artifacts: [{name: a}, b], plan: {name: p}}";
    ASSERT_SURVIVES(WorkloadStatus, workload_status, yaml);
    CLEANUP(workload_status_free) WorkloadStatus status = READ_YAML(workload_status, yaml);
    assert_false(status.phase || status.backup_id || status.start_time || status.job.present);
    assert_false(status.dump_bytes || status.stored_bytes || status.duration_seconds != 0 || status.rolled_back);
    assert_false(status.has_dump_bytes || status.has_stored_bytes || status.has_duration_seconds ||
                 status.has_rolled_back);
    assert_false(status.warnings.count || status.kept_files.count || status.artifacts.count || status.plan.count);

    ASSERT_SURVIVES(Manifest, manifest,
                    "{artifacts: [{size: big, fingerprint: f, facts: {extensionDetails: {postgis: 3}}}]}");
    ASSERT_SURVIVES(DestinationSpec, destination_spec,
                    "{stallTimeout: 60, bandwidthLimit: [], sftp: {passwordSecretRef: {name: s}}}");
}

TEST(a_copy_shares_nothing) {
    const char *yaml = "{warnings: [w], job: {name: j, later: 1}, plan: [{lost: [t]}]}";
    CLEANUP(workload_status_free) WorkloadStatus original = READ_YAML(workload_status, yaml);
    CLEANUP(workload_status_free) WorkloadStatus copy = workload_status_copy(&original);
    copy.warnings.items[0][0] = copy.job.name[0] = copy.plan.items[0].lost.items[0][0] = 'x';
    json_set_integer(copy.job.unknown, "later", 2);
    assert_written(workload_status_write(&original), yaml);

    copy.phase = PHASE_FAILED;
    workload_status_assign(&copy, &original);
    workload_status_assign(&copy, &copy);
    assert_written(workload_status_write(&copy), yaml);
    workload_status_free(&copy);
    assert_false(workload_status_copy(&copy).present);
}

TEST(a_merge_joins_records_and_replaces_the_rest) {
    CLEANUP(workload_status_free)
    WorkloadStatus to =
        READ_YAML(workload_status,
                  "{phase: Running, backupId: b, bytes: 5, rolledBack: true, warnings: [a, b], keptFiles: [k],"
                  " artifacts: [{name: a, dumpBytes: 1}], job: {name: j, pod: old, early: 1}, early: 1, both: 1}");
    CLEANUP(workload_status_free)
    WorkloadStatus from =
        READ_YAML(workload_status, "{phase: Failed, bytes: 0, rolledBack: false, warnings: [c], keptFiles: [],"
                                   " artifacts: [{name: b}], job: {pod: new, later: 2}, later: 2, both: 2}");
    workload_status_merge(&to, &from);
    workload_status_free(&from);
    assert_written(
        workload_status_write(&to),
        "{phase: Failed, backupId: b, bytes: 0, rolledBack: false, warnings: [c], keptFiles: [],"
        " artifacts: [{name: b}], job: {name: j, pod: new, early: 1, later: 2}, early: 1, later: 2, both: 2}");
}

RUN_TESTS(CASE(a_manifest_keeps_unknown_fields_at_every_depth),
          CASE(a_manifest_keeps_unknown_enum_values_at_every_depth), CASE(a_status_keeps_unknown_fields_at_every_depth),
          CASE(a_status_keeps_unknown_enum_values_at_every_depth),
          CASE(a_new_value_replaces_one_that_was_not_understood), CASE(absent_is_neither_zero_nor_false_nor_empty),
          CASE(what_is_no_object_gives_an_absent_record), CASE(durations_and_sizes_are_parsed_and_keep_their_spelling),
          CASE(members_of_a_wrong_type_are_kept_and_not_misread), CASE(a_copy_shares_nothing),
          CASE(a_merge_joins_records_and_replaces_the_rest))
