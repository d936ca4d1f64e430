#include "common/spec/job.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"

#include "job-runner/cli/command.h"
#include "job-runner/cli/listing.h"
#include "job-runner/report/progress.h"
#include "job-runner/restore/restore.h"
#include "job-runner/run/dry_run.h"
#include "job-runner/run/run.h"
#include "job-runner/source/tools.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>

static Error *read_input(const char *directory, const char *name, Buffer *text) {
    auto_free char *path = text_format("%s/%s", directory, name);
    return error_hint(file_read(path, 4 * MIB, text),
                      "The controller runs this command in its Jobs; use holdfast run.");
}

static Error *back_up(Schedule *schedule, const Json *order, const char *directory, Report *report) {
    auto_buffer Buffer uid = {0};
    TRY(read_input(directory, JOB_POD_UID_FILE, &uid));
    auto_free char *token = text_slice(buffer_text(&uid), RUNNER_TOKEN_LENGTH);
    auto_strings Strings ended = json_strings(json_get(order, "endedRunners"));
    run_backup(schedule,
               &(RunOrder){json_text(order, "name"), token, &ended, json_get(order, "toolFamilies"),
                           json_get(order, "memory")},
               report);
    return NULL;
}

static Error *restore(Schedule *schedule, const Json *job_order, Report *report) {
    const Json *spec = json_get(job_order, "restore");
    cancel_after(json_duration(spec, "timeout"));
    report_stage(report, "prepare", 0);
    auto_keyring Keyring keyring = {0};
    auto_secret char *identity = NULL;
    auto_secret char *passphrase = NULL;
    TRY(secrets_value(&schedule->secrets, spec, "passphrase", &passphrase));
    if (passphrase) keyring_set_passphrase(&keyring, passphrase);
    TRY(codec_add_passphrase(schedule->spec, &schedule->secrets, &keyring));
    TRY(secrets_value(&schedule->secrets, spec, "identity", &identity));
    if (identity) TRY(keyring_add_identities(&keyring, identity, "identitySecretRef"));
    TRY(schedule_select_destination(schedule, json_string(spec, "destination")));
    TRY(schedule_list_readable(schedule));
    auto_strings Strings databases = json_strings(json_get(spec, "databases"));
    RestoreOrder order = {
        .choice = {json_is(spec, "backup", "latest") ? NULL : json_string(spec, "backup"), json_time(spec, "at")},
        .keyring = &keyring,
        .databases = &databases,
        .only = json_string(spec, "only"),
        .new_name = json_string(spec, "database"),
        .target = json_get(spec, "target"),
        .overwrite = json_flag(spec, "overwrite"),
        .dry_run = json_flag(spec, "dryRun"),
        .accept_differences = json_flag(spec, "acceptDifferences"),
        .tool_families = json_get(job_order, "toolFamilies"),
        .jobs = json_integer(spec, "jobs"),
        .ownership = json_text(spec, "ownership")};
    TRY(safety_mode_parse(json_string(spec, "safetyBackup"), &order.safety));
    return restore_backup(schedule, &order, report);
}

// Into the log, a line for each, since a result has no room for them.
static Error *list(Schedule *schedule, Report *report) {
    report_stage(report, "list", 0);
    auto_json Json *listing = NULL;
    TRY(listing_load(schedule, true, false, &listing));
    JSON_EACH(backup, listing) {
        auto_free char *line = json_print(backup);
        printf("{\"backup\":%s}\n", line);
    }
    report_end(report, PHASE_SUCCEEDED, "Listed", "the pod's log lists the stored backups");
    return NULL;
}

// Ends the report unless it returns an error.
static Error *carry_out(const char *directory, Report *report) {
    auto_buffer Buffer text = {0};
    TRY(read_input(directory, JOB_ORDER_FILE, &text));
    auto_json Json *order = json_parse(text.data);
    Json *resource = json_get(order, "schedule");
    if (!resource) return error_new(ERROR_INVALID, "InvalidSpec", JOB_ORDER_FILE " holds no schedule");
    TRY(schedule_validate(resource));
    auto_free char *secrets = text_format("%s/" JOB_SECRETS_DIRECTORY, directory);
    auto_schedule Schedule schedule =
        schedule_open(resource, secrets_from_directory(secrets, object_namespace(resource)));
    if (json_is(order, "task", "backup")) return back_up(&schedule, order, directory, report);
    if (json_is(order, "task", "list")) return list(&schedule, report);
    if (json_is(order, "task", "dryRun"))
        run_dry(&schedule, report);
    else if (json_is(order, "task", "restore"))
        restore_conclude(report, restore(&schedule, order, report));
    else
        return FAIL(ERROR_INVALID, "InvalidSpec", "Use a runner image of the controller's own version.",
                    "unknown task \"%s\"", json_text(order, "task"));
    return NULL;
}

static Error *deliver(const Json *status, const char *path) {
    auto_json Json *line = json_build("{'result':%j}", json_copy(status));
    auto_free char *whole = json_print(line);
    puts(whole);
    auto_free char *brief = report_print_within(status, JOB_RESULT_LIMIT);
    // The file is a mount of its own, so it is written in place.
    auto_close int descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    return descriptor < 0 ? error_errno("cannot open %s", path)
                          : file_write_all(descriptor, brief, strlen(brief), path);
}

static Error *job(Invocation *invocation) {
    const char *directory = argument_text(&invocation->arguments, "input"),
               *result = argument_text(&invocation->arguments, "result");

    if (!directory) directory = JOB_INPUT_DIRECTORY;
    // Two runners in one pod would have one token, and so write to the same keys.
    auto_close int lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return FAIL(ERROR_CONFLICT, "AlreadyRunning", "Wait for it to end.",
                    "another runner is carrying out this order");
    log_setup(LOG_JSON, stdout);
    progress_start(PROGRESS_LINES);
    auto_report Report report = report_begin();
    Error *error = carry_out(directory, &report);
    if (error) {
        report_fail(&report, error);
        report_end(&report, PHASE_FAILED, NULL, NULL);
    }
    progress_stop();
    if (error_is_about_tools(report.failure)) json_set(report.status, "toolsWanted", tools_wanted());
    invocation->exit_code = exit_code_of_report(&report);
    return deliver(report.status, result ? result : JOB_RESULT_FILE);
}

const Command JOB_COMMAND = {
    "job",
    "",
    "Carry out the controller's order, inside a Job's pod",
    (const Flag[]){{"input", 0, "DIR", "where the order is (default " JOB_INPUT_DIRECTORY ")"},

                   {"result", 0, "FILE", "where the result goes (default " JOB_RESULT_FILE ")"},
                   {0}},
    0,
    job};
