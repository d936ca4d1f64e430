#include "kubectl-plugin/workload.h"

#include "common/base/cancel.h"
#include "common/base/log.h"

#include <unistd.h>

Error *workload_create(const char *namespace, const Workload *wanted, Workload *created) {
    const char *schedule = workload_schedule_name(wanted);
    auto_free char *stem = text_format("%.40s", schedule);
    while (text_ends_with(stem, ".")) stem[strlen(stem) - 1] = '\0';
    auto_free char *prefix = text_format("%s-", stem);
    auto_free char *scope = namespace ? text_format("--namespace=%s", namespace) : NULL;
    auto_json Json *object = workload_write(wanted);
    json_set_string(json_ensure_object(object, "metadata"), "generateName", prefix);
    // A run of a schedule that does not exist would wait for it.
    auto_free char *reference = text_format(SCHEDULE_TYPE "/%s", schedule);
    TRY(kubectl_call(WORDS("get", reference, scope), NULL, NULL));
    auto_json Json *reply = NULL;
    TRY(kubectl_call(WORDS("create", scope), object, &reply));
    *created = workload_read(reply);
    return created->metadata.name ? NULL : error_new(REASON_KUBECTL_FAILED, "kubectl printed no name");
}

char *workload_reference(const Workload *workload) {
    return text_format("%s.holdfast.dev/%s", workload->is_restore ? "backuprestore" : "backuprun",
                       workload->metadata.name);
}

static char *progress_line(const WorkloadStatus *status, bool with_bytes) {
    bool running = status->phase == PHASE_RUNNING && status->stage;
    const char *activity = running ? stage_name(status->stage) : text_or_empty(status->cause.message);
    Label size = running && with_bytes && status->bytes ? size_label(status->bytes) : (Label){""};
    return text_trim(text_printable(text_format("%s %s %s", phase_name(status->phase), activity, size.text)));
}

static Error *on_change(void *context, const char *line) {
    Workload *workload = context;
    auto_json Json *event = json_parse_trusted(line);
    if (json_is(event, "type", "DELETED")) return error_new(REASON_DELETED, "%s was deleted", workload->metadata.name);
    Workload changed = workload_read(json_get(event, "object"));
    if (!changed.run.present && !changed.restore.present) {
        workload_free(&changed);
        return NULL;
    }
    bool terminal = isatty(STDERR_FILENO);
    auto_free char *before = progress_line(&workload->status, terminal);
    workload_free(workload);
    *workload = changed;
    if (workload_is_finished(workload)) return error_new(REASON_ENDED, "it has ended");
    auto_free char *now = progress_line(&workload->status, terminal);
    if (terminal)
        log_transient(now);
    else if (!text_equal(before, now))
        log_info("%s", now);
    return NULL;
}

Error *workload_await(Workload *workload) {
    auto_free char *reference = workload_reference(workload);
    auto_error Error *error = NULL;
    // The API server ends a watch when it likes.
    while (!(error = kubectl_lines(WORDS("get", reference, WATCH_WORDS), on_change, workload)) &&
           !(error = cancel_sleep(1)))
        continue;
    if (isatty(STDERR_FILENO)) log_transient("");
    return error_is(error, REASON_ENDED)
               ? NULL
               : error_hint(TAKE(error), "%s goes on without us, unless it is deleted.", reference);
}

Error *workload_verdict(const Workload *workload) {
    const WorkloadStatus *status = &workload->status;
    VECTOR_EACH(warning, &status->warnings) {
        log_warning("%s", *warning);
    }
    if (status->phase == PHASE_SUCCEEDED) return NULL;
    const Problem *cause = &status->cause;
    Reason reason = status->phase == PHASE_PARTIALLY_FAILED ? REASON_PARTIALLY_FAILED : REASON_FAILED;
    Error *error = error_new_as(ERROR_PERMANENT, reason, "%s (%s): %s", phase_name(status->phase),
                                text_or_empty(cause->reason), text_or_empty(cause->message));
    return cause->hint ? error_hint(error, "%s", cause->hint) : error;
}

bool verdict_is_partial(const Error *error) {
    return error_is(error, REASON_PARTIALLY_FAILED);
}
