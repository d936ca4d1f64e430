#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/run/hooks.h"
#include "job-runner/source/tools.h"

size_t run_index_of(const Run *run, const Destination *destination) {
    return (size_t)(destination - run->schedule->destinations.items);
}

char *run_key(const Run *run, const char *file) {
    return text_format("%s/%s", run->folder, file);
}

Error *run_with_retries(Run *run, Error *(*step)(Run *run, void *argument), void *argument) {
    Retry retry = schedule_retry(run->schedule);
    Error *error = NULL;
    do error = step(run, argument);
    while (retry_again(&retry, &error));
    LOCK(&run->mutex);
    report_attempts(run->report, retry.made);
    return error;
}

void run_fail_destination(Run *run, Destination *destination, Error *error) {
    if (!error) return;
    destination_fail(destination, error);
    report_fail(run->report, error_copy(destination->error));
}

static void artifact_free(const Run *run, Artifact *artifact) {
    if (artifact->fingerprint) artifact_free(run, artifact->fingerprint);
    free(artifact->fingerprint);
    for (size_t i = 0; i < run->schedule->destinations.count; i++) error_free(artifact->copy_errors[i]);
    free(artifact->copy_errors);
    file_key_wipe(&artifact->encoding.key);
    cJSON_Delete(artifact->entry);
    cJSON_Delete(artifact->raw_entry);
    error_free(artifact->encoder_error);
    error_free(artifact->error);
}

// Takes `sources`.
static Run run_new(Schedule *schedule, const RunOrder *order, Report *report, Sources sources) {
    Run run = {.schedule = schedule,
               .order = order,
               .report = report,
               .mutex = PTHREAD_MUTEX_INITIALIZER,
               .sources = sources,
               .level = verification_level_due(json_get(schedule->spec, "verify"), order->memory, clock_now()),
               .copies = allocate(schedule->destinations.count * sizeof(Copy))};
    VECTOR_EACH(destination, &schedule->destinations) {
        run.copies[run_index_of(&run, destination)].status = json_append(
            json_ensure_array(report->status, "destinations"), json_build("{'name':%s}", destination->name));
    }
    return run;
}

static void run_free(Run *run) {
    VECTOR_EACH(artifact, &run->artifacts) {
        artifact_free(run, artifact);
    }
    for (size_t i = 0; i < run->schedule->destinations.count; i++) error_free(run->copies[i].rejection);
    free(run->artifacts.items);
    free(run->copies);
    cJSON_Delete(run->keys);
    free(run->id);
    free(run->folder);
    sources_close(&run->sources);
}

static bool has_artifact(const Run *run) {
    VECTOR_EACH(artifact, &run->artifacts) {
        if (!artifact->error) return true;
    }
    return false;
}

static const char *phase_so_far(const Run *run) {
    bool stored = false;
    for (size_t i = 0; i < run->schedule->destinations.count; i++)
        stored |= run->copies[i].committed && !run->copies[i].rejection;
    return !stored ? PHASE_FAILED : run->report->failure ? PHASE_PARTIALLY_FAILED : PHASE_SUCCEEDED;
}

static void record_outcome(const Run *run) {
    Json *status = run->report->status;
    int64_t plain = 0, stored = 0;
    VECTOR_EACH(artifact, &run->artifacts) {
        Json *record = json_append(json_ensure_array(status, "artifacts"),
                                   json_build("{'name':%s,'phase':%s}", artifact->item->name,
                                              artifact->error ? PHASE_FAILED : PHASE_SUCCEEDED));
        if (artifact->error) {
            json_set_error(record, artifact->error);
            json_set(record, "hint", NULL);
            continue;
        }
        json_set_integer(record, "dumpBytes", artifact->encoding.plain.size);
        json_set_integer(record, "storedBytes", artifact->encoding.stored.size);
        plain += artifact->encoding.plain.size;
        stored += artifact->encoding.stored.size;
    }
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Copy *copy = &run->copies[run_index_of(run, destination)];
        const Error *error = copy->rejection ? copy->rejection : destination->error;
        json_set_string(copy->status, "phase",
                        error             ? PHASE_FAILED
                        : copy->committed ? PHASE_SUCCEEDED
                                          : PHASE_SKIPPED);
        if (error) json_set_error(copy->status, error);
        json_set(copy->status, "hint", NULL);
        if (copy->committed) json_set_string(status, "backupId", run->id);
    }
    if (!json_get(status, "backupId")) return;
    json_set_integer(status, "dumpBytes", plain);
    json_set_integer(status, "storedBytes", stored);
    json_set_string(status, "size", size_label(stored).text);
}

static Error *make_backup(Run *run) {
    TRY(stage_prepare(run));
    stage_cleanup(run);
    TRY(stage_check_room(run));
    TRY(hooks_run_before(run));
    stage_dump(run);
    if (!has_artifact(run)) return NULL;
    stage_upload(run);
    stage_verify(run);
    VECTOR_EACH(artifact, &run->artifacts) {
        file_key_wipe(&artifact->encoding.key);
        if (artifact->fingerprint) file_key_wipe(&artifact->fingerprint->encoding.key);
    }
    TRY(cancel_check());
    stage_commit(run);
    stage_recheck(run);
    stage_prune(run);
    return NULL;
}

void run_backup(Schedule *schedule, const RunOrder *order, Report *report) {
    if (json_get(schedule->spec, "foreign")) {
        run_prune_only(schedule, report);
        return;
    }
    CLEANUP(run_free) Run run = run_new(schedule, order, report, sources_open(schedule->spec, &schedule->secrets));
    cancel_after(json_duration(schedule->spec, "timeout"));
    Error *error = make_backup(&run);
    // What ended the run is its cause, even if a destination or a database had failed before.
    if (error && report->failure && !text_equal(error->message, report->failure->message))
        error_free(TAKE(report->failure));
    report_fail(report, error);
    record_outcome(&run);
    stage_discard(&run);
    auto_json Json *wanted = tools_wanted();
    // Nothing has happened yet, and the next attempt will run the hooks.
    bool starts_over = !run.id && error_is_about_tools(report->failure) &&
                       json_find(order->tool_families, "", json_string(wanted, "family"));
    if (!starts_over) hooks_run_after(&run, phase_so_far(&run));
    cancel_after(0);
    auto_free char *summary =
        text_format("stored %s as %s", json_text(report->status, "size"), json_text(report->status, "backupId"));
    report_end(report, phase_so_far(&run), "BackupStored", summary);
}

void safety_run_free(SafetyRun *safety) {
    VECTOR_EACH(saved, &safety->artifacts) {
        cJSON_Delete(saved->entry);
        file_key_wipe(&saved->key);
    }
    free(safety->artifacts.items);
    free(safety->id);
    free(safety->folder);
}

static Error *make_safety_backup(Run *run) {
    TRY(stage_prepare(run));
    stage_dump(run);
    if (!has_artifact(run)) return NULL;
    stage_upload(run);
    stage_verify(run);
    TRY(cancel_check());
    VECTOR_EACH(destination, &run->schedule->destinations) {
        destination_fail(destination, TAKE(run->copies[run_index_of(run, destination)].rejection));
    }
    stage_commit(run);
    return NULL;
}

// One that can be read back, if there is any.
static const Destination *best_holder(const Run *run) {
    const Destination *holder = NULL;
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (run->copies[run_index_of(run, destination)].committed && (!holder || holder->store->is_cold))
            holder = destination;
    }
    return holder;
}

Error *run_safety_backup(Schedule *schedule, Sources sources, const char *token, SafetyRun *safety) {
    auto_report Report report = report_begin();
    report.quiet = true;
    RunOrder order = {.token = token};
    CLEANUP(run_free) Run run = run_new(schedule, &order, &report, sources);
    run.is_safety_backup = true;
    auto_error Error *error = make_safety_backup(&run);
    stage_discard(&run);
    const Destination *holder = best_holder(&run);
    if (!holder) return error ? TAKE(error) : report.failure ? TAKE(report.failure) : cancel_check();
    *safety = (SafetyRun){.id = text_copy(run.id), .folder = text_copy(run.folder), .store = holder->store};
    VECTOR_EACH(artifact, &run.artifacts) {
        if (artifact->error)
            error_keep_first(&error, error_context(error_copy(artifact->error), "\"%s\"", artifact->item->name));
        else
            *VECTOR_ADD(&safety->artifacts) = (SavedArtifact){.source = (size_t)(artifact->source - run.sources.items),
                                                              .entry = run_manifest_entry(&run, artifact, holder),
                                                              .key = artifact->encoding.key};
    }
    const Error *missed = schedule_first_failure(schedule);
    if (missed) progress_warn("the safety backup is not in every destination: %s", missed->message);
    return TAKE(error);
}
