#include "common/notify/notice.h"

#include "common/base/clock.h"
#include "common/spec/schedule.h"
#include "common/spec/status.h"
#include "common/time/zone.h"

#include <math.h>

enum { NAME_LIMIT = 40 };

char *notice_slow_run_warning(const ScheduleSpec *spec, Stage stage, int64_t seconds) {
    return text_format("the backup has run for longer than %s, and goes on: it has taken %s so far%s%s",
                       spec->warn_after.text, duration_label((double)seconds).text, stage ? ", and is at stage " : "",
                       stage_name(stage));
}

bool notice_is_inconclusive(const WorkloadStatus *status) {
    return status->verification.result == VERDICT_INCONCLUSIVE;
}

static int64_t repository_size(const WorkloadStatus *status) {
    int64_t largest = 0;
    VECTOR_EACH(destination, &status->destinations) {
        largest = larger(largest, destination->total_bytes);
    }
    return largest;
}

int64_t notice_pruned_count(const WorkloadStatus *status) {
    int64_t count = 0;
    VECTOR_EACH(destination, &status->destinations) {
        if (__builtin_add_overflow(count, destination->pruned, &count))
            return INT64_MAX; // a tenant's pod gives the numbers
    }
    return count;
}

static int64_t failed_attempt(const WorkloadStatus *status) {
    VECTOR_EACH(stage, &status->stages) {
        if (stage->name == status->stage) return larger(1, stage->attempts);
    }
    return 1;
}

static void add_line(Buffer *text, const char *label, const char *value) {
    if (value) buffer_format(text, "\n%s: %s", label, value);
}

static void add_cause(Buffer *text, const Problem *cause) {
    add_line(text, "Error", cause->message);
    add_line(text, "Next step", cause->hint);
}

static void describe_result(const Notice *notice, Buffer *text) {
    const WorkloadStatus *status = notice->status;
    const Verification *verification = &status->verification;
    bool failed = notice->event == EVENT_BACKUP_FAILED;
    if (failed && status->stage)
        buffer_format(text, "\nFailed at stage: %s (attempt %lld/%lld)", stage_name(status->stage),
                      (long long)failed_attempt(status), (long long)notice->schedule->spec.retry.attempts);
    add_line(text, "Duration", duration_label(status->duration_seconds).text);
    if (status->backup_id) {
        add_line(text, "Dump size", size_label(status->dump_bytes).text);
        add_line(text, "Backup", status->backup_id);
        add_line(text, "Repository size", size_label(repository_size(status)).text);
    }
    if (verification->present)
        buffer_format(text, "\nVerification: %s, %s", verify_level_name(verification->level),
                      verdict_name(verification->result));
    if (notice_is_inconclusive(status)) add_line(text, "Not checked", verification->cause.message);
    if (failed) add_cause(text, &status->cause);
}

static Label local_time(const Notice *notice, int64_t time) {
    return time_format(time + zone_offset(schedule_time_zone(&notice->schedule->spec), time), "%Y-%m-%d %H:%M:%S");
}

static void describe_start(const Notice *notice, Buffer *text) {
    buffer_format(text, "\nTime: %s (%s)", local_time(notice, notice->status->start_time).text,
                  schedule_time_zone(&notice->schedule->spec));
}

static void describe_warning(const Notice *notice, Buffer *text) {
    add_line(text, "Warning", notice->entry->warning);
}

static void describe_overdue(const Notice *notice, Buffer *text) {
    const ScheduleStatus *memory = notice->memory;
    describe_warning(notice, text);
    if (memory->last_success.time) add_line(text, "Last success", time_label(memory->last_success.time).text);
    if (memory->last_run.phase != PHASE_SUCCEEDED) add_cause(text, &memory->last_run.cause);
}

static void describe_restore(const Notice *notice, Buffer *text) {
    const WorkloadStatus *status = notice->status;
    add_line(text, "Backup", status->backup_id);
    add_line(text, "Recovered to", status->recovered_to);
    add_line(text, "Duration", duration_label(status->duration_seconds).text);
    VECTOR_EACH(artifact, &status->artifacts) {
        add_line(text, "Restored", artifact->target);
    }
    add_line(text, "Safety backup", status->safety_backup_id);
    if (status->rolled_back) add_line(text, "Target", "put back from the safety backup");
    if (status->phase != PHASE_SUCCEEDED) add_cause(text, &status->cause);
}

static void add_first_names(Buffer *text, const char *label, const Strings *names) {
    for (size_t i = 0; i < names->count && i < NAME_LIMIT; i++) add_line(text, label, names->items[i]);
}

static void describe_pruning(const Notice *notice, Buffer *text) {
    const WorkloadStatus *status = notice->status;
    bool dry = destination_pruned_as(&status->destinations, PRUNE_OUTCOME_DRY_RUN);
    VECTOR_EACH(destination, &status->destinations) {
        if (!destination->has_backups) continue;
        buffer_format(text, "\n%s: %s %lld, kept %lld (%s)", text_or_empty(destination->name),
                      dry ? "would delete" : "deleted", (long long)destination->pruned, (long long)destination->backups,
                      size_label(destination->total_bytes).text);
        add_line(text, "Note", destination->note);
    }
    add_first_names(text, dry ? "Would delete" : "Deleted", &status->deleted_files);
    add_first_names(text, "Kept", &status->kept_files);
}

static char *summary_text(const Notice *notice) {
    const SummaryRowList *rows = &notice->entry->rows;
    Buffer text = {0};
    size_t good = 0;
    VECTOR_EACH(row, rows) {
        good += row->succeeded;
    }
    buffer_format(&text, "📊 Daily backup summary for %s, %.10s\n%zu of %zu schedules are healthy.",
                  notice->schedule->metadata.namespace, local_time(notice, notice->entry->time).text, good,
                  rows->count);
    VECTOR_EACH(row, rows) {
        buffer_format(&text, "\n%s %s: %s", row->succeeded ? "✅" : "❌", text_or_empty(row->name),
                      health_name(row->health));
        if (*text_or_empty(row->detail)) buffer_format(&text, " (%s)", row->detail);
    }
    return buffer_take(&text);
}

typedef struct {
    Event event;
    Phase phase; // unset for any
    const char *headline;
    void (*describe)(const Notice *notice, Buffer *text);
} Form;

// The first that fits counts, and the last fits all.
static const Form FORMS[] = {
    {.event = EVENT_BACKUP_STARTED, .headline = "🔄 Backup started", .describe = describe_start},
    {.event = EVENT_BACKUP_SUCCESS, .headline = "✅ Backup completed", .describe = describe_result},
    {.event = EVENT_BACKUP_FAILED,
     .phase = PHASE_PARTIALLY_FAILED,
     .headline = "❌ Backup partly failed",
     .describe = describe_result},
    {.event = EVENT_BACKUP_FAILED, .headline = "❌ Backup failed", .describe = describe_result},
    {.event = EVENT_BACKUP_OVERDUE, .headline = "⏰ Backup overdue", .describe = describe_overdue},
    {.event = EVENT_RESTORE_FINISHED,
     .phase = PHASE_SUCCEEDED,
     .headline = "✅ Restore completed",
     .describe = describe_restore},
    {.event = EVENT_RESTORE_FINISHED, .headline = "❌ Restore failed", .describe = describe_restore},
    {.event = EVENT_PRUNE_REPORT, .headline = "🧹 Prune report", .describe = describe_pruning},
    {.event = EVENT_STREAM_LAGGING, .headline = "⏰ WAL stream behind", .describe = describe_warning},
    {.event = EVENT_STREAM_GAP, .headline = "⚠️ Gap in the WAL", .describe = describe_warning},
    {.event = EVENT_BACKUP_WARNING, .headline = "⚠️ Backup warning", .describe = describe_warning},
};

static const Form *form_of(const Notice *notice) {
    const Form *form = FORMS;
    for (; form < FORMS + LENGTH(FORMS) - 1; form++)
        if (form->event == notice->event && (!form->phase || form->phase == notice->status->phase)) break;
    return form;
}

char *notice_text(const Notice *notice) {
    if (notice->event == EVENT_DAILY_SUMMARY) return summary_text(notice);
    const Form *form = form_of(notice);
    Buffer text = {0};
    buffer_format(&text, "%s for %s/%s", form->headline, notice->schedule->metadata.namespace,
                  notice->schedule->metadata.name);
    if (notice->event == EVENT_BACKUP_SUCCESS && notice_is_inconclusive(notice->status))
        buffer_add(&text, NOTICE_INCONCLUSIVE);
    add_line(&text, "Run ID", notice->run);
    form->describe(notice, &text);
    return buffer_take(&text);
}

static void set_moment(Json *data, const char *key, int64_t time) {
    if (time) json_set_string(data, key, time_format(time, "%Y-%m-%dT%H:%M:%S.000Z").text);
}

// The fields that a payload takes over from the status under their own names.
static Json *shown_status(const Notice *notice) {
    const WorkloadStatus *status = notice->status;
    WorkloadStatus shown = {
        .phase = status->phase, .verification = status->verification, .safety_backup_id = status->safety_backup_id};
    RECORD_COPY(&shown, status, destinations);
    RECORD_COPY(&shown, status, warnings);
    RECORD_COPY(&shown, status, rolled_back);
    if (notice->event == EVENT_PRUNE_REPORT) {
        RECORD_COPY(&shown, status, kept_files);
        RECORD_COPY(&shown, status, deleted_files);
    }
    if (status->phase != PHASE_SUCCEEDED) {
        shown.stage = status->stage;
        shown.cause = status->cause;
    }
    return workload_status_write(&shown);
}

Json *notice_data(const Notice *notice) {
    const WorkloadStatus *status = notice->status;
    const ObjectMeta *metadata = &notice->schedule->metadata;
    Json *data = json_build("{'runId':%s,'project':%s,'namespace':%s,'status':%s}", notice->run, metadata->name,
                            metadata->namespace, strchr(event_name(notice->event), '_') + 1);
    if (notice->event == EVENT_DAILY_SUMMARY) json_set(data, "schedules", summary_row_list_write(&notice->entry->rows));
    set_moment(data, "startedAt", status->start_time ? status->start_time : status->completion_time);
    json_set_string(data, "message", notice->entry->warning);
    if (!notice->run || notice->event == EVENT_BACKUP_STARTED || notice->event == EVENT_BACKUP_WARNING) return data;
    set_moment(data, "finishedAt", status->completion_time);
    json_set_number(data, "duration", round(status->duration_seconds));
    json_set_integer(data, "dumpSize", status->dump_bytes);
    json_set_integer(data, "storedSize", status->stored_bytes);
    json_set_integer(data, "repositorySize", repository_size(status));
    json_set(data, "snapshotId", status->backup_id ? cJSON_CreateString(status->backup_id) : cJSON_CreateNull());
    auto_json Json *shown = shown_status(notice);
    json_merge(data, shown);
    if (status->phase != PHASE_SUCCEEDED) json_set_integer(data, "attempt", failed_attempt(status));
    return data;
}
