// The commands that start or stop runs.
#include "common/base/cancel.h"
#include "common/base/output.h"
#include "common/spec/listing_table.h"
#include "common/spec/schedule.h"
#include "kubectl-plugin/command.h"
#include "kubectl-plugin/workload.h"

static void print_result(const Json *status) {
    Table table = {0};
    JSON_EACH(check, json_get(status, "checks")) {
        TABLE_ROW(&table, json_flag(check, "passed") ? "ok" : "FAILED", json_text(check, "name"),
                  json_text(check, "message"));
    }
    if (table.columns) table_print(&table, stdout);
    auto_free char *message = text_printable(text_copy(json_text(status, "message")));
    if (json_is(status, "phase", PHASE_SUCCEEDED)) puts(message);
    auto_free char *doubt = text_printable(text_copy(json_text(status, "verification.message")));
    if (json_is(status, "verification.result", "Inconclusive"))
        printf("the trial restore was inconclusive: %s\n", doubt);
    else if (json_get(status, "verification.rows"))
        printf("a trial restore gave %lld rows in %lld tables\n", (long long)json_integer(status, "verification.rows"),
               (long long)json_integer(status, "verification.tables"));
}

static Error *run(const char *name, const Arguments *arguments) {
    bool dry = argument_given(arguments, "dry-run");
    auto_json Json *workload = NULL;
    TRY(workload_create("BackupRun", NULL, name, json_build("{'dryRun':%j}", cJSON_CreateBool(dry)), &workload));
    printf("backuprun/%s created\n", object_name(workload));
    fflush(stdout);
    if (!dry && !argument_given(arguments, "wait")) return NULL;
    TRY(workload_await(&workload));
    print_result(json_get(workload, "status"));
    return workload_verdict(workload);
}

static Error *collect_backup(void *listing, const char *line) {
    auto_json Json *entry = json_parse(line);
    if (json_get(entry, "backup")) json_append(listing, json_copy(json_get(entry, "backup")));
    return NULL;
}

static Error *read_listing(Json **workload, Json *listing) {
    TRY(workload_await(workload));
    TRY(workload_verdict(*workload));
    auto_free char *pod = text_format("pod/%s", json_text(*workload, "status.job.pod"));
    return kubectl_lines(WORDS("logs", pod, "--container=runner"), collect_backup, listing);
}

static void drop_safety_backups(Json *listing) {
    for (Json *entry = json_first(listing), *next = NULL; entry; entry = next) {
        next = entry->next;
        if (json_flag(entry, "safety")) cJSON_Delete(cJSON_DetachItemViaPointer(listing, entry));
    }
}

// By a Job, since only a pod has the stores' logins, their network and their claims.
static Error *backups(const char *name, const Arguments *arguments) {
    auto_json Json *workload = NULL;
    auto_json Json *listing = json_array();
    TRY(workload_create("BackupRun", NULL, name, json_build("{'dryRun':true,'listOnly':true}"), &workload));
    Error *error = read_listing(&workload, listing);
    SHIELD(TIDY_SECONDS);
    auto_free char *reference = workload_reference(workload);
    error_free(kubectl_call(WORDS("delete", reference, "--wait=false", "--ignore-not-found"), NULL, NULL));
    if (error) return error;
    if (!argument_given(arguments, "all")) drop_safety_backups(listing);
    if (text_equal(argument_text(arguments, "output"), "json"))
        output_json(listing);
    else
        listing_print(listing, false, stdout);
    return NULL;
}

static Error *set_suspended(const char *name, bool suspended) {
    TRY(kubectl_call(
        WORDS("patch", SCHEDULE_TYPE, name, "--type=merge",
              suspended ? "--patch={\"spec\":{\"suspend\":true}}" : "--patch={\"spec\":{\"suspend\":false}}"),
        NULL, NULL));
    printf("backupschedule/%s %s\n", name, suspended ? "suspended" : "resumed");
    return NULL;
}

static Error *suspend(const char *name, const Arguments *arguments) {
    (void)arguments;
    return set_suspended(name, true);
}

static Error *resume(const char *name, const Arguments *arguments) {
    (void)arguments;
    return set_suspended(name, false);
}

const Command RUN_COMMAND = {"run",
                             "SCHEDULE [--wait]",
                             "Back up now",
                             (const Flag[]){{"wait", 'w', NULL, "show its progress, and exit with its result"},
                                            {"dry-run", 0, NULL, "check all that a run needs, and write nothing"},
                                            {0}},
                             NAME_REQUIRED,
                             run};
const Command BACKUPS_COMMAND = {
    "backups",
    "SCHEDULE",
    "List what the destinations really hold",
    (const Flag[]){{"all", 0, NULL, "also the safety backups that restores made"}, OUTPUT_FLAG, {0}},
    NAME_REQUIRED,
    backups};
const Command SUSPEND_COMMAND = {"suspend",           "SCHEDULE",    "Start no more scheduled runs",
                                 (const Flag[]){{0}}, NAME_REQUIRED, suspend};
const Command RESUME_COMMAND = {"resume", "SCHEDULE", "Start them again", (const Flag[]){{0}}, NAME_REQUIRED, resume};
