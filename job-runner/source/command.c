#include "job-runner/source/source.h"

#include "job-runner/source/remote.h"
#include "job-runner/stream/process.h"

// Checks that the command can be started, here or in its pod.
static Error *locate(const Source *source, const char *field) {
    auto_remote Remote remote = {0};
    if (json_get(source->config, "exec"))
        return remote_find(&remote, source->secrets->namespace, json_get(source->config, "exec"));
    const char *program = json_text(json_first(json_get(source->config, field)), "");
    auto_free char *path = program_find(program);
    return path ? NULL
                : FAIL(ERROR_PERMANENT, "ToolMissing",
                       "Install it, or set toolsImage to an image that has it. No shell runs argv, so each argument is "
                       "an item of its own.",
                       "source.command.%s: program \"%s\" not found", field, program);
}

static Error *prepare(Source *source, const char *level) {
    (void)level;
    TRY(locate(source, "argv"));
    json_set_string(source->about, "tool", basename(json_text(json_first(json_get(source->config, "argv")), "")));
    source_add_item(source, json_text(source->config, "name"), "out");
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    (void)item, (void)take_fingerprint;
    auto_strings Strings argv = json_strings(json_get(source->config, "argv"));
    if (json_get(source->config, "exec")) {
        auto_remote Remote remote = {0};
        TRY(remote_find(&remote, source->secrets->namespace, json_get(source->config, "exec")));
        TRY(remote_start(
            &remote,
            (ExecOptions){.argv = &argv, .receive = sink_receive, .context = out, .failure_reason = "DumpFailed"}));
        return exec_wait(remote.exec);
    }
    auto_strings Strings environment = {0};
    TRY(secrets_environment(source->secrets, json_get(source->config, "env"), &environment));
    return process_run(&(ProcessOptions){.argv = &argv, .environment = &environment, .failure_reason = "DumpFailed"},
                       out);
}

// Only the command knows its target, so what the source's own command prints is taken for what it replaces.
static Error *plan(RestoreTask *task) {
    const Json *config = task->target->config;
    if (!json_get(config, "restoreArgv"))
        return FAIL(ERROR_INVALID, "NoRestoreTarget", "Set it, or write the backup out with holdfast restore --to DIR.",
                    "source.command has no restoreArgv");
    task->plan.target = text_format("the program %s", json_text(json_first(json_get(config, "restoreArgv")), ""));
    task->plan.method = METHOD_IN_PLACE;
    task->plan.safety_source = json_copy(config);
    plan_note(&task->plan.replaced, "whatever that program replaces");
    if (!task->overwrite)
        return FAIL(ERROR_CONFLICT, "TargetNotEmpty", "Ask for overwrite.",
                    "there is no telling whether the restore command's target holds data");
    return locate(task->target, "restoreArgv");
}

typedef struct {
    Sink sink;
    Remote remote;
} RemoteSink;

static Error *remote_write(Sink *sink, const uint8_t *data, size_t length) {
    return exec_write(((RemoteSink *)sink)->remote.exec, data, length);
}

static Error *remote_finish(Sink *sink) {
    return exec_wait(((RemoteSink *)sink)->remote.exec);
}

static void remote_release(Sink *sink) {
    remote_close(&((RemoteSink *)sink)->remote);
}

static Error *open_load(RestoreTask *task, Sink **sink) {
    const Source *source = task->target;
    task->target_changed = true;
    auto_strings Strings argv = json_strings(json_get(source->config, "restoreArgv"));
    if (!json_get(source->config, "exec")) {
        auto_strings Strings environment = {0};
        TRY(secrets_environment(source->secrets, json_get(source->config, "env"), &environment));
        return process_sink(
            &(ProcessOptions){.argv = &argv, .environment = &environment, .failure_reason = "RestoreFailed"}, sink);
    }
    RemoteSink *self = NEW(RemoteSink);
    self->sink = (Sink){remote_write, remote_finish, remote_release, NULL};
    auto_sink Sink *owner = &self->sink;
    TRY(remote_find(&self->remote, source->secrets->namespace, json_get(source->config, "exec")));
    TRY(remote_start(&self->remote, (ExecOptions){.argv = &argv, .feed = true, .failure_reason = "RestoreFailed"}));
    *sink = TAKE(owner);
    return NULL;
}

static const RestoreSteps STEPS = {.plan = plan, .open_load = open_load};
const SourceDriver COMMAND_SOURCE = {.field = "command", .prepare = prepare, .dump = dump, .restore = &STEPS};
