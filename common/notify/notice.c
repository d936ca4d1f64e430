#include "common/notify/notice.h"

#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "common/time/zone.h"

const char *notice_result_event(const Json *status) {
    return json_is(status, "phase", PHASE_SUCCEEDED) ? EVENT_SUCCESS : EVENT_FAILED;
}

char *notice_slow_run_warning(const Json *spec) {
    return text_format("the backup has run for longer than %s, and goes on", json_text(spec, "warnAfter"));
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

static int64_t failed_attempt(const Json *status) {
    return larger(1,
                  json_integer(json_find(json_get(status, "stages"), "name", json_text(status, "stage")), "attempts"));
}

static void add_line(Buffer *text, const char *label, const char *value) {
    if (value) buffer_format(text, "\n%s: %s", label, value);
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
    if (is(notice, EVENT_FAILED)) {
        add_line(text, "Error", json_string(status, "message"));
        add_line(text, "Next step", json_string(status, "hint"));
    }
}

char *notice_text(const Notice *notice) {
    const char *headline = is(notice, EVENT_STARTED)                                  ? "🔄 Backup started"
                           : is(notice, EVENT_SUCCESS)                                ? "✅ Backup completed"
                           : is(notice, EVENT_WARNING)                                ? "⚠️ Backup warning"
                           : json_is(notice->status, "phase", PHASE_PARTIALLY_FAILED) ? "❌ Backup partly failed"
                                                                                      : "❌ Backup failed";
    Buffer text = {0};
    buffer_format(&text, "%s for %s/%s\nRun ID: %s", headline, object_namespace(notice->schedule),
                  object_name(notice->schedule), notice->run);
    if (is(notice, EVENT_STARTED)) {
        const char *zone = json_text(notice->schedule, "spec.timeZone");
        int64_t start = json_time(notice->status, "startTime");
        buffer_format(&text, "\nTime: %s (%s)", time_format(start + zone_offset(zone, start), "%Y-%m-%d %H:%M:%S").text,
                      zone);
    } else if (is(notice, EVENT_WARNING)) {
        add_line(&text, "Warning", notice->warning);
    } else {
        describe_result(notice, &text);
    }
    return buffer_take(&text);
}

static void set_moment(Json *data, const char *key, int64_t time) {
    if (time) json_set_string(data, key, time_format(time, "%Y-%m-%dT%H:%M:%S.000Z").text);
}

Json *notice_data(const Notice *notice) {
    const Json *status = notice->status;
    Json *data =
        json_build("{'runId':%s,'project':%s,'namespace':%s,'status':%s}", notice->run, object_name(notice->schedule),
                   object_namespace(notice->schedule), notice->event + strlen("backup_"));
    set_moment(data, "startedAt", json_time(status, json_get(status, "startTime") ? "startTime" : "completionTime"));
    json_set_string(data, "message", notice->warning);
    if (is(notice, EVENT_STARTED) || is(notice, EVENT_WARNING)) return data;
    set_moment(data, "finishedAt", json_time(status, "completionTime"));
    json_set_integer(data, "duration", (int64_t)(json_number(status, "durationSeconds") + 0.5));
    json_set_integer(data, "dumpSize", json_integer(status, "dumpBytes"));
    json_set_integer(data, "storedSize", json_integer(status, "storedBytes"));
    json_set_integer(data, "repositorySize", repository_size(status));
    json_set(data, "snapshotId",
             json_get(status, "backupId") ? json_copy(json_get(status, "backupId")) : cJSON_CreateNull());
    JSON_COPY(data, status, "phase", "destinations", "verification", "warnings");
    if (is(notice, EVENT_FAILED)) {
        JSON_COPY(data, status, "stage", "reason", "message", "hint");
        json_set_integer(data, "attempt", failed_attempt(status));
    }
    return data;
}
