#include "job-runner/report/report.h"

#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"

#include <math.h>

enum { LISTED_FILE_LIMIT = 40 };

Report report_begin(void) {
    Report report = {.status = json_object(), .started = clock_monotonic()};
    json_set_time(report.status, "startTime", clock_now());
    return report;
}

void report_free(Report *report) {
    cJSON_Delete(report->status);
    error_free(report->failure);
}

static double to_milliseconds(double seconds) {
    return round(seconds * 1000) / 1000;
}

static Json *current_stage(const Report *report) {
    return json_find(json_get(report->status, "stages"), "name", report->stage);
}

static void end_stage(Report *report) {
    Json *record = current_stage(report);
    if (record)
        json_set_number(record, "seconds",
                        to_milliseconds(json_number(record, "seconds") + clock_monotonic() - report->stage_started));
}

void report_stage(Report *report, const char *stage, int64_t total_bytes) {
    end_stage(report);
    report->stage = stage;
    report->stage_started = clock_monotonic();
    if (!current_stage(report))
        json_append(json_ensure_array(report->status, "stages"), json_build("{'name':%s,'attempts':1}", stage));
    progress_stage(stage, total_bytes);
}

void report_attempts(Report *report, int64_t attempts) {
    Json *record = current_stage(report);
    json_set_integer(record, "attempts", larger(attempts, json_integer(record, "attempts")));
}

void report_fail(Report *report, Error *error) {
    if (!error) return;
    bool is_news = !report->failure || !text_equal(report->failure->message, error->message);
    if (is_news && !report->quiet) log_failure(LEVEL_ERROR, error);
    if (!report->failure) json_set_string(report->status, "stage", report->stage);
    error_keep_first(&report->failure, error);
}

void report_end(Report *report, const char *phase, const char *reason, const char *message) {
    end_stage(report);
    report->stage = NULL;
    json_set_string(report->status, "phase", phase);
    json_set_string(report->status, "reason", reason);
    json_set_string(report->status, "message", message);
    if (report->failure) json_set_error(report->status, report->failure);
    json_set_time(report->status, "completionTime", clock_now());
    json_set_number(report->status, "durationSeconds", to_milliseconds(clock_monotonic() - report->started));
    json_set(report->status, "warnings", progress_take_warnings());
}

static void shorten_texts(Json *node, size_t limit) {
    JSON_EACH(child, node) {
        bool prose =
            !child->string || text_equal(child->string, "message") || text_equal(child->string, "pruneMessage");
        if (prose && cJSON_IsString(child)) text_shorten(child->valuestring, limit);
        shorten_texts(child, limit);
    }
}

static void cut_list(Json *names) {
    for (size_t count = json_count(names); count > LISTED_FILE_LIMIT; count--)
        cJSON_Delete(cJSON_DetachItemViaPointer(names, names->child->prev));
}

char *report_print_within(const Json *status, size_t limit) {
    static const char *const DISPENSABLE[] = {"plan",         "keptFiles", "deletedFiles", "notCompared",
                                              "artifacts",    "checks",    "stages",       "warnings",
                                              "destinations", "recheck",   "hint"};
    auto_json Json *copy = json_copy(status);
    cut_list(json_get(copy, "keptFiles"));
    cut_list(json_get(copy, "deletedFiles"));
    char *text = json_print(copy);
    for (size_t length = 1600; strlen(text) > limit && length >= 100; length /= 2) {
        shorten_texts(copy, length);
        json_set_string(copy, "message", json_string(status, "message"));
        if (json_string(copy, "message")) text_shorten(json_get(copy, "message")->valuestring, 800);
        text_replace(&text, json_print(copy));
    }
    for (size_t i = 0; strlen(text) > limit && i < LENGTH(DISPENSABLE); i++) {
        Json *part = json_get(copy, DISPENSABLE[i]);

        // Lists lose their good news first, then their tail, and only then go altogether.
        for (int pass = 0; pass < 2 && cJSON_IsArray(part); pass++) {
            for (int index = cJSON_GetArraySize(part) - 1; index >= 0 && strlen(text) > limit; index--) {
                if (pass == 0 && json_get(cJSON_GetArrayItem(part, index), "reason")) continue;
                cJSON_DeleteItemFromArray(part, index);
                text_replace(&text, json_print(copy));
            }
        }
        if (strlen(text) > limit) json_set(copy, DISPENSABLE[i], NULL);
        text_replace(&text, json_print(copy));
    }
    return text;
}
