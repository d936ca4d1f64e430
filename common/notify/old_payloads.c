#include "common/notify/old_payloads.h"

#include "common/base/clock.h"
#include "common/spec/schedule.h"

#include <math.h>
#include <unistd.h>

bool old_payload_has_event(PayloadFormat format, Event event) {
    if (event == EVENT_BACKUP_STARTED || event == EVENT_BACKUP_SUCCESS || event == EVENT_BACKUP_FAILED) return true;
    return format == PAYLOAD_FORMAT_BACKUPCTL && (event == EVENT_BACKUP_WARNING || event == EVENT_DAILY_SUMMARY);
}

static int64_t moment_of(const Notice *notice) {
    int64_t time = notice->event == EVENT_BACKUP_STARTED ? notice->status->start_time : notice->status->completion_time;
    return time ? time : clock_now();
}

Json *backupgram_payload(const Notice *notice, const char *project) {
    char host[256] = "";
    gethostname(host, sizeof host - 1);
    auto_free char *databases = strings_join(&source_database_choice(&notice->schedule->spec.source)->databases, ",");
    const char *status = notice->event == EVENT_BACKUP_STARTED   ? "pre-backup"
                         : notice->event == EVENT_BACKUP_SUCCESS ? "post-backup"
                                                                 : "error";
    return json_build("{'status':%s,'hostname':%s,'timestamp':%s,'database':%s,'project':%s}", status, host,
                      time_label(moment_of(notice)).text, databases, project);
}

static Json *text_or_null(const char *text) {
    return text ? cJSON_CreateString(text) : cJSON_CreateNull();
}

static void add_result(Json *data, const SummaryRow *result) {
    json_set_string(data, "status", result->succeeded ? "success" : "failed");
    json_set(data, "snapshot_id", text_or_null(result->backup_id));
    json_set_integer(data, "dump_size_bytes", result->dump_bytes);
    json_set_number(data, "duration_ms", trunc(1000 * result->duration_seconds));
}

static Json *summary_data(const OutboxEntry *entry) {
    Json *projects = json_array();
    int64_t good = 0, total = (int64_t)entry->rows.count;
    VECTOR_EACH(row, &entry->rows) {
        good += row->succeeded;
        const char *cause = *text_or_empty(row->detail) ? row->detail : health_name(row->health);
        Json *project = json_build("{'project_name':%s,'error_message':%j}", row->name,
                                   text_or_null(row->succeeded ? NULL : cause));
        add_result(json_append(projects, project), row);
    }
    return json_build("{'date':%s,'total':%i,'successful':%i,'failed':%i,'projects':%j}",
                      time_format(entry->time, "%Y-%m-%d").text, total, good, total - good, projects);
}

static const char *backupctl_stage(Stage stage) {
    switch (stage) {
    case STAGE_BEFORE_HOOKS:
        return "pre_hook";
    case STAGE_AFTER_HOOKS:
        return "post_hook";
    case STAGE_UPLOAD:
    case STAGE_COMMIT:
        return "sync";
    case STAGE_VERIFY:
        return "verify";
    case STAGE_PRUNE:
        return "prune";
    case STAGE_CLEANUP:
        return "cleanup";
    default:
        return "dump";
    }
}

Json *backupctl_data(const Notice *notice, const char *project) {
    const WorkloadStatus *status = notice->status;
    if (notice->event == EVENT_DAILY_SUMMARY) return summary_data(notice->entry);
    Json *data = json_build("{'project_name':%s,'timestamp':%s,'message':%s}", project,
                            time_format(moment_of(notice), "%Y-%m-%dT%H:%M:%S.000Z").text, notice->entry->warning);
    if (notice->event == EVENT_BACKUP_FAILED) {
        const char *stage = backupctl_stage(status->stage);
        json_set_string(data, "stage", stage);
        json_set_flag(data, "is_retryable", !text_ends_with(stage, "_hook"));
        json_set_string(data, "error_message", text_or_empty(status->cause.message));
    } else if (notice->event == EVENT_BACKUP_SUCCESS) {
        add_result(data, &(SummaryRow){.succeeded = true,
                                       .backup_id = status->backup_id,
                                       .dump_bytes = status->dump_bytes,
                                       .duration_seconds = status->duration_seconds});
        bool was_read = status->verification.present && status->verification.level != VERIFY_LEVEL_CHECKSUM;
        json_set_string(data, "run_id", notice->run);
        json_set_flag(data, "encrypted", !notice->schedule->spec.encryption.none.present);
        json_set_flag(data, "verified", was_read && !notice_is_inconclusive(status));
    }
    return data;
}
