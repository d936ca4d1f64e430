// The commands that only read.
#include "common/base/output.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "kubectl-plugin/command.h"

static int newest_first(const void *a, const void *b) {
    return strcmp(json_text(*(Json *const *)b, "metadata.creationTimestamp"),
                  json_text(*(Json *const *)a, "metadata.creationTimestamp"));
}

// Those whose `path` is `name`, or all for NULL.
static Error *fetch(const char *type, const char *path, const char *name, const Arguments *arguments, Json **objects) {
    auto_json Json *list = NULL;
    TRY(kubectl_call(WORDS("get", type, argument_given(arguments, "all-namespaces") ? "--all-namespaces" : NULL), NULL,
                     &list));
    VECTOR(Json *) chosen = {0};
    JSON_EACH(object, json_get(list, "items")) {
        if (!name || json_is(object, path, name)) *VECTOR_ADD(&chosen) = object;
    }
    if (chosen.count && text_equal(type, RUN_TYPE)) qsort(chosen.items, chosen.count, sizeof(Json *), newest_first);
    *objects = json_array();
    VECTOR_EACH(object, &chosen) {
        json_append(*objects, json_copy(*object));
    }
    free(chosen.items);
    return NULL;
}

static Label ago(const Json *object, const char *path) {
    int64_t time = json_time(object, path);
    return time ? duration_label((double)larger(0, clock_now() - time)) : (Label){"-"};
}

static const Json *condition(const Json *schedule, const char *type) {
    return json_find(json_get(schedule, "status.conditions"), "type", type);
}

static void print_troubles(const Json *schedule) {
    JSON_EACH(each, json_get(schedule, "status.conditions")) {
        bool troubling = json_is(each, "status", json_is(each, "type", "Overdue") ? "True" : "False") ||
                         json_is(each, "reason", "Inconclusive");
        if (json_is(each, "type", "Stalled") || !troubling) continue;
        auto_free char *message =
            text_printable(text_format("%s: %s", json_text(each, "reason"), json_text(each, "message")));
        printf("\n%s/%s: %s\n", object_namespace(schedule), object_name(schedule), message);
    }
}

static Error *status(const char *name, const Arguments *arguments) {
    auto_json Json *schedules = NULL;
    TRY(fetch(SCHEDULE_TYPE, "metadata.name", name, arguments, &schedules));
    if (name && !json_first(schedules))
        return FAIL(ERROR_MISSING, "ScheduleNotFound", "Check the namespace.", "there is no schedule \"%s\"", name);
    if (text_equal(argument_text(arguments, "output"), "json")) {
        output_json(schedules);
        return NULL;
    }
    Table table = {0};
    TABLE_ROW(&table, "NAMESPACE", "NAME", "HEALTH", "LAST SUCCESS", "SIZE", "VERIFIED", "NEXT RUN", "RUNNING");
    JSON_EACH(schedule, schedules) {
        TABLE_ROW(&table, object_namespace(schedule), object_name(schedule), json_text(schedule, "status.health"),
                  ago(schedule, "status.lastSuccess.time").text, json_text(schedule, "status.lastSuccess.size"),
                  json_text(condition(schedule, "Verified"), "reason"), json_text(schedule, "status.nextRunTime"),
                  json_text(schedule, "status.active"));
    }
    table_print(&table, stdout);
    JSON_EACH(schedule, schedules) {
        print_troubles(schedule);
    }
    return NULL;
}

static Error *runs(const char *name, const Arguments *arguments) {
    auto_json Json *found = NULL;
    TRY(fetch(RUN_TYPE, "spec.scheduleName", name, arguments, &found));
    if (text_equal(argument_text(arguments, "output"), "json")) {
        output_json(found);
        return NULL;
    }
    Table table = {0};
    TABLE_ROW(&table, "NAMESPACE", "NAME", "PHASE", "AGE", "DURATION", "SIZE", "MESSAGE");
    JSON_EACH(run, found) {
        TABLE_ROW(&table, object_namespace(run), object_name(run), json_text(run, "status.phase"),
                  ago(run, "metadata.creationTimestamp").text, json_text(run, "status.duration"),
                  json_text(run, "status.size"), json_text(run, "status.message"));
    }
    table_print(&table, stdout);
    return NULL;
}

// The runner logs JSON. Progress and the result are in the run's status already.
static Error *print_log_line(void *context, const char *line) {
    (void)context;
    auto_json Json *entry = json_parse(line);
    if (entry && !json_get(entry, "message")) return NULL;
    auto_free char *text = entry ? text_format("%s %-7s %s %s", json_text(entry, "time"), json_text(entry, "level"),
                                               json_text(entry, "message"), json_text(entry, "hint"))
                                 : text_copy(line);
    puts(text_trim(text_printable(text)));
    fflush(stdout);
    return NULL;
}

static Error *print_log(const Json *run, bool follow) {
    if (json_get(run, "status.log")) {
        auto_strings Strings lines = strings_split(json_text(run, "status.log"), "\n");
        VECTOR_EACH(line, &lines) {
            TRY(print_log_line(NULL, *line));
        }
        return NULL;
    }
    if (!json_get(run, "status.job.pod"))
        return error_new(ERROR_MISSING, "NotFound", "%s has no pod: %s", object_name(run),
                         json_text(run, "status.message"));
    auto_free char *pod = text_format("pod/%s", json_text(run, "status.job.pod"));
    return kubectl_lines(WORDS("logs", pod, "--container=runner", follow ? "--follow" : NULL), print_log_line, NULL);
}

static Error *logs(const char *name, const Arguments *arguments) {
    auto_json Json *found = NULL;
    auto_json Json *restores = NULL;
    TRY(fetch(RUN_TYPE, "", NULL, arguments, &found));
    const Json *run = json_find(found, "metadata.name", name);
    if (!run) run = json_find(found, "spec.scheduleName", name);
    if (!run) TRY(fetch(RESTORE_TYPE, "metadata.name", name, arguments, &restores));
    if (!run) run = json_first(restores);
    if (!run)
        return FAIL(ERROR_MISSING, "NotFound", "kubectl holdfast runs lists them.",
                    "\"%s\" names no run, restore or schedule with runs", name);
    return print_log(run, argument_given(arguments, "follow"));
}

static const Flag LIST_FLAGS[] = {ALL_NAMESPACES_FLAG, OUTPUT_FLAG, {0}};
const Command STATUS_COMMAND = {"status",   "[SCHEDULE]",  "Show each schedule's health, and the cause of any trouble",
                                LIST_FLAGS, NAME_OPTIONAL, status};
const Command RUNS_COMMAND = {"runs", "[SCHEDULE]", "List runs, newest first", LIST_FLAGS, NAME_OPTIONAL, runs};
const Command LOGS_COMMAND = {"logs",
                              "(SCHEDULE | RUN | RESTORE)",
                              "Print the log of a run, by default the newest",
                              (const Flag[]){{"follow", 'f', NULL, "go on until it ends"}, {0}},
                              NAME_REQUIRED,
                              logs};
