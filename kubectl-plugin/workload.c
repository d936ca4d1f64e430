#include "kubectl-plugin/workload.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"

#include <unistd.h>

Error *workload_create(const char *kind, const char *namespace, const char *schedule, Json *spec, Json **created) {
    auto_free char *stem = text_format("%.40s", schedule);
    while (text_ends_with(stem, ".")) stem[strlen(stem) - 1] = '\0';
    auto_free char *prefix = text_format("%s-", stem);
    auto_free char *scope = namespace ? text_format("--namespace=%s", namespace) : NULL;
    json_set_string(spec, "scheduleName", schedule);
    auto_json Json *object = json_build(
        "{'apiVersion':'" API_VERSION "','kind':%s,'metadata':{'generateName':%s},'spec':%j}", kind, prefix, spec);
    // A run of a schedule that does not exist would wait for it.
    auto_free char *reference = text_format("backupschedules.holdfast.dev/%s", schedule);
    TRY(kubectl_call(WORDS("get", reference, scope), NULL, NULL));
    return kubectl_call(WORDS("create", scope), object, created);
}

char *workload_reference(const Json *workload) {
    return text_format("%s.holdfast.dev/%s", json_is(workload, "kind", "BackupRun") ? "backuprun" : "backuprestore",
                       object_name(workload));
}

static char *progress_line(const Json *status, bool with_bytes) {
    bool running = json_is(status, "phase", PHASE_RUNNING) && json_get(status, "stage");
    return text_trim(text_printable(text_format(
        "%s %s %s", json_text(status, "phase"), json_text(status, running ? "stage" : "message"),
        running && with_bytes && json_integer(status, "bytes") ? size_label(json_integer(status, "bytes")).text : "")));
}

static Error *on_change(void *context, const char *line) {
    Json **workload = context;
    auto_json Json *event = json_parse_trusted(line);
    if (json_is(event, "type", "DELETED"))
        return error_new(ERROR_PERMANENT, "Deleted", "%s was deleted", object_name(*workload));
    if (!json_get(event, "object.spec")) return NULL;
    bool terminal = isatty(STDERR_FILENO);
    auto_free char *before = progress_line(json_get(*workload, "status"), terminal);
    cJSON_Delete(*workload);
    *workload = json_copy(json_get(event, "object"));
    if (phase_is_final(json_string(*workload, "status.phase")))
        return error_new(ERROR_PERMANENT, "Ended", "it has ended");
    auto_free char *now = progress_line(json_get(*workload, "status"), terminal);
    if (terminal)
        log_transient(now);
    else if (!text_equal(before, now))
        log_info("%s", now);
    return NULL;
}

Error *workload_await(Json **workload) {
    auto_free char *reference = workload_reference(*workload);
    auto_error Error *error = NULL;
    // The API server ends a watch when it likes.
    while (!(error = kubectl_lines(WORDS("get", reference, WATCH_WORDS), on_change, workload)) &&
           !(error = cancel_sleep(1)))
        continue;
    if (isatty(STDERR_FILENO)) log_transient("");
    return error_is(error, "Ended")
               ? NULL
               : error_hint(TAKE(error), "%s goes on without us, unless it is deleted.", reference);
}

Error *workload_verdict(const Json *workload) {
    const Json *status = json_get(workload, "status");
    JSON_EACH(warning, json_get(status, "warnings")) {
        log_warning("%s", json_text(warning, ""));
    }
    if (json_is(status, "phase", PHASE_SUCCEEDED)) return NULL;
    Error *error = error_new(
        ERROR_PERMANENT, json_is(status, "phase", PHASE_PARTIALLY_FAILED) ? PHASE_PARTIALLY_FAILED : PHASE_FAILED,
        "%s (%s): %s", json_text(status, "phase"), json_text(status, "reason"), json_text(status, "message"));
    return json_get(status, "hint") ? error_hint(error, "%s", json_text(status, "hint")) : error;
}
