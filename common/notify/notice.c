#include "common/notify/notice.h"

#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "common/time/zone.h"

char *notice_slow_run_warning(const Json *spec, const char *stage, int64_t seconds) {
    return text_format("the backup has run for longer than %s, and goes on: it has taken %s so far%s%.40s",
                       json_text(spec, "warnAfter"), duration_label((double)seconds).text,
                       stage ? ", and is at stage " : "", stage ? stage : "");
}

bool notice_is_inconclusive(const Json *status) {
    return json_is(status, "verification.result", "Inconclusive");
}

static bool is(const Notice *notice, const char *event) {
    return text_equal(notice->event, event);
}

static int64_t repository_size(const Json *status) {
    int64_t largest = 0;
    JSON_EACH(destination, json_get(status, "destinations")) {
        largest = larger(largest, json_integer(destination, "totalBytes"));
    }
    return largest;
}

int64_t notice_pruned_count(const Json *status) {
    int64_t count = 0;
    JSON_EACH(destination, json_get(status, "destinations")) {
        count += json_integer(destination, "pruned");
    }
    return count;
}

static int64_t failed_attempt(const Json *status) {
    return larger(1,
                  json_integer(json_find(json_get(status, "stages"), "name", json_text(status, "stage")), "attempts"));
}

static void add_line(Buffer *text, const char *label, const char *value) {
    if (value) buffer_format(text, "\n%s: %s", label, value);
}

static void add_cause(Buffer *text, const Json *status) {
    add_line(text, "Error", json_string(status, "message"));
    add_line(text, "Next step", json_string(status, "hint"));
}

static void describe_result(const Notice *notice, Buffer *text) {
    const Json *status = notice->status, *verification = json_get(status, "verification");
    if (is(notice, EVENT_FAILED) && json_string(status, "stage"))
        buffer_format(text, "\nFailed at stage: %s (attempt %lld/%lld)", json_text(status, "stage"),
                      (long long)failed_attempt(status),
                      (long long)json_integer(notice->schedule, "spec.retry.attempts"));
    add_line(text, "Duration", duration_label(json_number(status, "durationSeconds")).text);
    if (json_string(status, "backupId")) {
        add_line(text, "Dump size", size_label(json_integer(status, "dumpBytes")).text);
        add_line(text, "Backup", json_text(status, "backupId"));
        add_line(text, "Repository size", size_label(repository_size(status)).text);
    }
    if (verification)
        buffer_format(text, "\nVerification: %s, %s", json_text(verification, "level"),
                      json_text(verification, "result"));
    if (notice_is_inconclusive(status)) add_line(text, "Not checked", json_string(verification, "message"));
    if (is(notice, EVENT_FAILED)) add_cause(text, status);
}

static Label local_time(const Notice *notice, int64_t time) {
    return time_format(time + zone_offset(json_text(notice->schedule, "spec.timeZone"), time), "%Y-%m-%d %H:%M:%S");
}

static void describe_start(const Notice *notice, Buffer *text) {
    buffer_format(text, "\nTime: %s (%s)", local_time(notice, json_time(notice->status, "startTime")).text,
                  json_text(notice->schedule, "spec.timeZone"));
}

static void describe_warning(const Notice *notice, Buffer *text) {
    add_line(text, "Warning", json_string(notice->entry, "warning"));
}

static void describe_overdue(const Notice *notice, Buffer *text) {
    describe_warning(notice, text);
    add_line(text, "Last success", json_string(notice->status, "lastSuccess.time"));
    if (!json_is(notice->status, "lastRun.phase", PHASE_SUCCEEDED))
        add_cause(text, json_get(notice->status, "lastRun"));
}

static void describe_restore(const Notice *notice, Buffer *text) {
    add_line(text, "Backup", json_string(notice->status, "backupId"));
    add_line(text, "Duration", duration_label(json_number(notice->status, "durationSeconds")).text);
    JSON_EACH(artifact, json_get(notice->status, "artifacts")) {
        add_line(text, "Restored", json_string(artifact, "target"));
    }
    add_line(text, "Safety backup", json_string(notice->status, "safetyBackupId"));
    if (json_flag(notice->status, "rolledBack")) add_line(text, "Target", "put back from the safety backup");
    if (!json_is(notice->status, "phase", PHASE_SUCCEEDED)) add_cause(text, notice->status);
}

static void describe_pruning(const Notice *notice, Buffer *text) {
    enum { NAME_LIMIT = 40 };
    bool dry = json_find(json_get(notice->status, "destinations"), "prune", "DryRun");
    JSON_EACH(destination, json_get(notice->status, "destinations")) {
        if (!json_get(destination, "backups")) continue;
        buffer_format(text, "\n%s: %s %lld, kept %lld (%s)", json_text(destination, "name"),
                      dry ? "would delete" : "deleted", (long long)json_integer(destination, "pruned"),
                      (long long)json_integer(destination, "backups"),
                      size_label(json_integer(destination, "totalBytes")).text);
        add_line(text, "Note", json_string(destination, "note"));
    }
    for (int kept = 0; kept < 2; kept++) {
        int shown = 0;
        JSON_EACH(name, json_get(notice->status, kept ? "keptFiles" : "deletedFiles")) {
            if (shown++ < NAME_LIMIT)
                add_line(text, kept ? "Kept" : dry ? "Would delete" : "Deleted", json_text(name, ""));
        }
    }
}

static char *summary_text(const Notice *notice) {
    Buffer text = {0};
    size_t good = 0;
    JSON_EACH(row, json_get(notice->entry, "rows")) {
        good += json_flag(row, "succeeded");
    }
    buffer_format(&text, "📊 Daily backup summary for %s, %.10s\n%zu of %zu schedules are healthy.",
                  object_namespace(notice->schedule), local_time(notice, json_time(notice->entry, "time")).text, good,
                  json_count(json_get(notice->entry, "rows")));
    JSON_EACH(row, json_get(notice->entry, "rows")) {
        buffer_format(&text, "\n%s %s: %s", json_flag(row, "succeeded") ? "✅" : "❌", json_text(row, "name"),
                      json_text(row, "health"));
        if (*json_text(row, "detail")) buffer_format(&text, " (%s)", json_text(row, "detail"));
    }
    return buffer_take(&text);
}

// The first that fits.
static const struct {
    const char *event, *phase, *headline;
    void (*describe)(const Notice *notice, Buffer *text);
} FORMS[] = {
    {EVENT_STARTED, NULL, "🔄 Backup started", describe_start},
    {EVENT_SUCCESS, NULL, "✅ Backup completed", describe_result},
    {EVENT_FAILED, PHASE_PARTIALLY_FAILED, "❌ Backup partly failed", describe_result},
    {EVENT_FAILED, NULL, "❌ Backup failed", describe_result},
    {EVENT_OVERDUE, NULL, "⏰ Backup overdue", describe_overdue},
    {EVENT_RESTORED, PHASE_SUCCEEDED, "✅ Restore completed", describe_restore},
    {EVENT_RESTORED, NULL, "❌ Restore failed", describe_restore},
    {EVENT_PRUNED, NULL, "🧹 Prune report", describe_pruning},
    {EVENT_WARNING, NULL, "⚠️ Backup warning", describe_warning},
};

char *notice_text(const Notice *notice) {
    if (is(notice, EVENT_SUMMARY)) return summary_text(notice);
    size_t form = 0;
    while (form + 1 < LENGTH(FORMS) && !(is(notice, FORMS[form].event) &&
                                         (!FORMS[form].phase || json_is(notice->status, "phase", FORMS[form].phase))))
        form++;
    Buffer text = {0};
    buffer_format(&text, "%s for %s/%s", FORMS[form].headline, object_namespace(notice->schedule),
                  object_name(notice->schedule));
    if (is(notice, EVENT_SUCCESS) && notice_is_inconclusive(notice->status)) buffer_add(&text, NOTICE_INCONCLUSIVE);
    add_line(&text, "Run ID", notice->run);
    FORMS[form].describe(notice, &text);
    return buffer_take(&text);
}

static void set_moment(Json *data, const char *key, int64_t time) {
    if (time) json_set_string(data, key, time_format(time, "%Y-%m-%dT%H:%M:%S.000Z").text);
}

Json *notice_data(const Notice *notice) {
    const Json *status = notice->status;
    Json *data =
        json_build("{'runId':%s,'project':%s,'namespace':%s,'status':%s}", notice->run, object_name(notice->schedule),
                   object_namespace(notice->schedule), strchr(notice->event, '_') + 1);
    json_set(data, "schedules", json_copy(json_get(notice->entry, "rows")));
    set_moment(data, "startedAt", json_time(status, json_get(status, "startTime") ? "startTime" : "completionTime"));
    json_set_string(data, "message", json_string(notice->entry, "warning"));
    if (!notice->run || is(notice, EVENT_STARTED) || is(notice, EVENT_WARNING)) return data;
    set_moment(data, "finishedAt", json_time(status, "completionTime"));
    json_set_integer(data, "duration", (int64_t)(json_number(status, "durationSeconds") + 0.5));
    json_set_integer(data, "dumpSize", json_integer(status, "dumpBytes"));
    json_set_integer(data, "storedSize", json_integer(status, "storedBytes"));
    json_set_integer(data, "repositorySize", repository_size(status));
    json_set(data, "snapshotId",
             json_get(status, "backupId") ? json_copy(json_get(status, "backupId")) : cJSON_CreateNull());
    JSON_COPY(data, status, "phase", "destinations", "verification", "warnings", "safetyBackupId", "rolledBack");
    if (is(notice, EVENT_PRUNED)) JSON_COPY(data, status, "keptFiles", "deletedFiles");
    if (!json_is(status, "phase", PHASE_SUCCEEDED)) {
        JSON_COPY(data, status, "stage", "reason", "message", "hint");
        json_set_integer(data, "attempt", failed_attempt(status));
    }
    return data;
}
