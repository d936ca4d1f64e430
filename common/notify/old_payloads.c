#include "common/notify/old_payloads.h"

#include "common/spec/schedule.h"
#include "common/time/clock.h"

#include <unistd.h>

bool old_payload_has_event(const char *format, const char *event) {
    if (text_equal(event, EVENT_STARTED) || text_equal(event, EVENT_SUCCESS) || text_equal(event, EVENT_FAILED))
        return true;
    return text_equal(format, "backupctl") && (text_equal(event, EVENT_WARNING) || text_equal(event, EVENT_SUMMARY));
}

static int64_t moment_of(const Notice *notice) {
    int64_t time = json_time(notice->status, text_equal(notice->event, EVENT_STARTED) ? "startTime" : "completionTime");
    return time ? time : clock_now();
}

Json *backupgram_payload(const Notice *notice, const char *project) {
    char host[256] = "";
    gethostname(host, sizeof host - 1);
    auto_strings Strings names =
        json_strings(json_get(json_first(json_get(notice->schedule, "spec.source")), "databases"));
    auto_free char *databases = strings_join(&names, ",");
    const char *status = text_equal(notice->event, EVENT_STARTED)   ? "pre-backup"
                         : text_equal(notice->event, EVENT_SUCCESS) ? "post-backup"
                                                                    : "error";
    return json_build("{'status':%s,'hostname':%s,'timestamp':%s,'database':%s,'project':%s}", status, host,
                      time_label(moment_of(notice)).text, databases, project);
}

static Json *text_or_null(const char *text) {
    return text ? cJSON_CreateString(text) : cJSON_CreateNull();
}

static void add_result(Json *data, const Json *result, bool succeeded) {
    json_set_string(data, "status", succeeded ? "success" : "failed");
    json_set(data, "snapshot_id", text_or_null(json_string(result, "backupId")));
    json_set_integer(data, "dump_size_bytes", json_integer(result, "dumpBytes"));
    json_set_integer(data, "duration_ms", (int64_t)(1000 * json_number(result, "durationSeconds")));
}

static Json *summary_data(const Json *entry) {
    Json *projects = json_array();
    int64_t good = 0, total = (int64_t)json_count(json_get(entry, "rows"));
    JSON_EACH(row, json_get(entry, "rows")) {
        bool succeeded = json_flag(row, "succeeded");
        good += succeeded;
        const char *cause = json_text(row, *json_text(row, "detail") ? "detail" : "health");
        add_result(json_append(projects, json_build("{'project_name':%s,'error_message':%j}", json_text(row, "name"),
                                                    text_or_null(succeeded ? NULL : cause))),
                   row, succeeded);
    }
    return json_build("{'date':%s,'total':%i,'successful':%i,'failed':%i,'projects':%j}",
                      time_format(json_time(entry, "time"), "%Y-%m-%d").text, total, good, total - good, projects);
}

static const char *stage_name(const char *ours) {
    static const char *const STAGES[][2] = {{"before", "pre_hook"}, {"after", "post_hook"}, {"upload", "sync"},
                                            {"commit", "sync"},     {"verify", "verify"},   {"prune", "prune"},
                                            {"cleanup", "cleanup"}};
    for (size_t i = 0; i < LENGTH(STAGES); i++)
        if (text_contains(ours, STAGES[i][0])) return STAGES[i][1];
    return "dump";
}

Json *backupctl_data(const Notice *notice, const char *project) {
    const Json *status = notice->status;
    if (text_equal(notice->event, EVENT_SUMMARY)) return summary_data(notice->entry);
    Json *data = json_build("{'project_name':%s,'timestamp':%s,'message':%s}", project,
                            time_format(moment_of(notice), "%Y-%m-%dT%H:%M:%S.000Z").text,
                            json_string(notice->entry, "warning"));
    if (text_equal(notice->event, EVENT_FAILED)) {
        const char *stage = stage_name(json_text(status, "stage"));
        json_set_string(data, "stage", stage);
        json_set_flag(data, "is_retryable", !text_ends_with(stage, "_hook"));
        json_set_string(data, "error_message", json_text(status, "message"));
    } else if (text_equal(notice->event, EVENT_SUCCESS)) {
        add_result(data, status, true);
        json_set_string(data, "run_id", notice->run);
        json_set_flag(data, "encrypted", !json_get(notice->schedule, "spec.encryption.none"));
        json_set_flag(data, "verified",
                      json_get(status, "verification") && !notice_is_inconclusive(status) &&
                          !json_is(status, "verification.level", "checksum"));
    }
    return data;
}
