#include "controller/reconcile/logs.h"

#include "common/spec/job.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "common/types/generated/job.h"
#include "controller/objects/names.h"

enum { READ_SECONDS = 10, READ_BYTES = 6 * MIB, KEPT_BYTES = 64 * KIB, KEPT_LINE_BYTES = 4 * KIB };

// The runtime stores a long line in pieces of 16 KiB, and tailLines counts each. So 300 reach a result of 4 MiB.
static Error *read_tail(Pass *pass, const Json *pod, int lines, Error *(*on_line)(void *context, const char *line),
                        void *context) {
    auto_free char *query =
        text_format("/log?container=" RUNNER_CONTAINER "&tailLines=%d&limitBytes=%d", lines, READ_BYTES);
    auto_free char *path = kube_path(&PODS, pass->namespace, object_name(pod), query);
    return kube_stream(pass->kube, path, READ_SECONDS, NULL, on_line, context);
}

static Error *take_result(void *context, const char *line) {
    WorkloadStatus *result = context;
    if (result->present || !text_starts_with(line, JOB_RESULT_LINE)) return NULL;
    auto_json Json *json = json_parse(line);
    CLEANUP(runner_line_free) RunnerLine parsed = runner_line_read(json);
    *result = workload_status_copy(&parsed.result);
    return NULL;
}

WorkloadStatus logs_read_result(Pass *pass, const Json *pod) {
    WorkloadStatus result = {0};
    error_free(read_tail(pass, pod, 300, take_result, &result));
    return result;
}

static Error *take_line(void *context, const char *line) {
    Buffer *log = context;
    // Both are in the status already.
    if (text_starts_with(line, JOB_PROGRESS_LINE) || text_starts_with(line, JOB_RESULT_LINE)) return NULL;
    auto_free char *text = text_shorten(text_printable(text_copy(line)), KEPT_LINE_BYTES);
    buffer_format(log, "%s\n", text);
    if (log->length > KEPT_BYTES)
        buffer_drop(log, (size_t)(strchr(log->data + log->length - KEPT_BYTES, '\n') + 1 - log->data));
    return NULL;
}

Error *logs_keep(Pass *pass, const Workload *workload, const Json *pod) {
    auto_buffer Buffer log = {0};
    TRY(read_tail(pass, pod, 50000, take_line, &log));
    // By a patch, since the cache no longer has the whole of a final status.
    auto_json Json *patch =
        json_build("{'status':%j}", workload_status_write(&(WorkloadStatus){.log = (char *)buffer_text(&log)}));
    return pass_patch(pass, workload, "/status", patch);
}
