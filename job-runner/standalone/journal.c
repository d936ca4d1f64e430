#include "job-runner/standalone/journal.h"

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/notify/outbox.h"
#include "common/spec/schedule.h"
#include "common/spec/status.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <pwd.h>
#include <unistd.h>

#define JOURNAL_FILE "journal.json"
#define LOCK_FILE "lock"
// Beyond the first number, a run stays only while it has trouble to tell. The second is a day of one a minute.
enum { KEPT_RUNS = 100, MOST_RUNS = 1500 };
static const char STATE_HINT[] = "Point HOLDFAST_STATE_DIR at a writable directory.";

static char *state_directory(void) {
    if (environment_value("HOLDFAST_STATE_DIR")) return text_copy(environment_value("HOLDFAST_STATE_DIR"));
    if (environment_value("STATE_DIRECTORY")) return text_copy(environment_value("STATE_DIRECTORY"));
    if (environment_value("XDG_STATE_HOME")) return text_format("%s/holdfast", environment_value("XDG_STATE_HOME"));
    const struct passwd *user = getpwuid(geteuid());
    return text_format("%s/.local/state/holdfast", environment_value("HOME") ? environment_value("HOME")
                                                   : user                    ? user->pw_dir
                                                                             : "");
}

static void locate(Journal *journal, const char *namespace, const char *name) {
    auto_free char *root = state_directory();
    *journal = (Journal){.directory = text_format("%s/%s/%s", root, namespace, name), .lock = -1};
}

static Error *load(Journal *journal) {
    auto_free char *path = text_format("%s/" JOURNAL_FILE, journal->directory);
    auto_buffer Buffer text = {0};
    auto_error Error *error = file_read(path, 64 * MIB, &text);
    if (error && error->class != ERROR_MISSING) return error_hint(TAKE(error), STATE_HINT);
    auto_json Json *json = json_parse_trusted(buffer_text(&text));
    journal->content = journal_content_read(json);
    // Losing the history is no reason to stop making backups.
    if (!error && !journal->content.present) log_warning("%s is not readable, so the history starts anew", path);
    journal->content.present = true;
    return NULL;
}

Error *journal_save(const Journal *journal) {
    auto_free char *path = text_format("%s/" JOURNAL_FILE, journal->directory);
    auto_json Json *json = journal_content_write(&journal->content);
    auto_free char *text = json_print(json);
    return error_hint(file_replace(path, text), STATE_HINT);
}

static bool mark_crashed(Journal *journal) {
    bool found = false;
    VECTOR_EACH(run, &journal->content.runs) {
        if (run->status.phase != PHASE_RUNNING) continue;
        auto_error Error *error = FAIL(REASON_CRASHED, "Look for an out-of-memory kill or a restart of the machine.",
                                       "the run ended without a result");
        run->status.phase = PHASE_FAILED;
        run->status.completion_time = run->status.start_time;
        problem_set_error(&run->status.cause, error);
        schedule_remember(&journal->content.memory, run->run, &run->status);
        found = true;
    }
    return found;
}

static Error *take_lock(Journal *journal, const char *namespace, const char *name) {
    locate(journal, namespace, name);
    auto_free char *path = text_format("%s/" LOCK_FILE, journal->directory);
    TRY(error_hint(file_make_directories(journal->directory, 0700), STATE_HINT));
    journal->lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (journal->lock >= 0 && fcntl(journal->lock, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0) return NULL;
    if (journal->lock < 0 || (errno != EAGAIN && errno != EACCES))
        return error_hint(error_errno("cannot lock %s", path), STATE_HINT);
    return FAIL(REASON_ALREADY_RUNNING, "Wait for it to end; holdfast status shows the runs.",
                "a backup, restore or prune of %s/%s is already running", namespace, name);
}

Error *journal_open(Journal *journal, const char *namespace, const char *name) {
    TRY(take_lock(journal, namespace, name));
    TRY(load(journal));
    return mark_crashed(journal) ? journal_save(journal) : NULL;
}

Error *journal_lock_if_possible(Journal *journal, const char *namespace, const char *name) {
    auto_error Error *error = take_lock(journal, namespace, name);
    if (error_is(error, REASON_ALREADY_RUNNING)) return TAKE(error);
    if (error) log_warning("going on without the lock: %s", error->message);
    return NULL;
}

Error *journal_peek(Journal *journal, const char *namespace, const char *name) {
    locate(journal, namespace, name);
    auto_free char *path = text_format("%s/" LOCK_FILE, journal->directory);
    auto_close int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    // Asked on both sides of the read, since a run may start or end in between.
    struct flock before = {.l_type = F_WRLCK}, after = before;
    fcntl(descriptor, F_OFD_GETLK, &before);
    TRY(load(journal));
    fcntl(descriptor, F_OFD_GETLK, &after);
    if (before.l_type == F_UNLCK && after.l_type == F_UNLCK) mark_crashed(journal);
    return NULL;
}

void journal_close(Journal *journal) {
    if (journal->directory) close_at(&journal->lock);
    free(journal->directory);
    journal_content_free(&journal->content);
}

static void remove_record(RunRecordList *records, size_t index) {
    run_record_free(&records->items[index]);
    VECTOR_REMOVE(records, index);
}

static void drop_old_runs(RunRecordList *runs) {
    for (size_t kept = KEPT_RUNS; kept < runs->count;) {
        if (kept < MOST_RUNS && outbox_has_pending_trouble(&runs->items[kept].status.notifications))
            kept++;
        else
            remove_record(runs, kept);
    }
}

Error *journal_record_restore(Journal *journal, const char *name, const WorkloadStatus *status) {
    if (journal->lock < 0) return FAIL_AS(ERROR_PERMANENT, REASON_IO_ERROR, STATE_HINT, "there is no journal");
    if (!journal->content.present) TRY(load(journal));
    RunRecordList *restores = &journal->content.restores;
    *VECTOR_ADD(restores) = (RunRecord){.run = text_copy(name), .status = workload_status_copy(status)};
    if (restores->count > KEPT_RUNS) remove_record(restores, 0);
    return journal_save(journal);
}

Error *journal_record(Journal *journal, const char *run, const WorkloadStatus *status) {
    RunRecordList *runs = &journal->content.runs;
    for (size_t i = runs->count; i--;)
        if (text_equal(runs->items[i].run, run)) remove_record(runs, i);
    *VECTOR_INSERT(runs, 0) = (RunRecord){.run = text_copy(run), .status = workload_status_copy(status)};
    drop_old_runs(runs);
    if (phase_is_final(status->phase)) schedule_remember(&journal->content.memory, run, status);
    return journal_save(journal);
}

Strings journal_ended_runs(const Journal *journal) {
    Strings runs = {0};
    VECTOR_EACH(run, &journal->content.runs) {
        if (run->run && phase_is_final(run->status.phase)) strings_add(&runs, run->run);
    }
    return runs;
}

Strings journal_schedules(void) {
    auto_free char *root = state_directory();
    auto_free char *pattern = text_format("%s/*/*/" JOURNAL_FILE, root);
    CLEANUP(globfree) glob_t found = {0};
    Strings schedules = {0};
    if (glob(pattern, 0, NULL, &found) != 0) return schedules;
    for (size_t i = 0; i < found.gl_pathc; i++)
        strings_take(&schedules, file_parent(found.gl_pathv[i] + strlen(root) + 1));
    return schedules;
}
