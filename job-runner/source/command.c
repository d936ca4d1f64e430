#include "job-runner/source/source.h"

#include "job-runner/source/remote.h"
#include "job-runner/source/restore_steps.h"
#include "job-runner/stream/process.h"

// Checks that the command can be started, here or in its pod.
static Error *locate(const Source *source, const char *field, const Strings *argv) {
    auto_remote Remote remote = {0};
    if (source->spec.command.exec.present)
        return remote_find(&remote, source->secrets->namespace, &source->spec.command.exec);
    const char *program = argv->items[0];
    auto_free char *path = program_find(program);
    return path ? NULL
                : FAIL(REASON_TOOL_MISSING,
                       "Install it, or set toolsImage to an image that has it. No shell runs argv, so each argument is "
                       "an item of its own.",
                       "source.command.%s: program \"%s\" not found", field, program);
}

static Error *prepare(Source *source, VerifyLevel level) {
    (void)level;
    TRY(locate(source, "argv", &source->spec.command.argv));
    text_set(&source->origin.tool, basename(source->spec.command.argv.items[0]));
    source_add_item(source, text_or_empty(source->spec.command.name), "out");
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    (void)item, (void)take_fingerprint;
    auto_strings Strings argv = strings_copy(&source->spec.command.argv);
    if (source->spec.command.exec.present) {
        auto_remote Remote remote = {0};
        TRY(remote_find(&remote, source->secrets->namespace, &source->spec.command.exec));
        TRY(remote_start(&remote, (ExecOptions){.argv = &argv,
                                                .receive = sink_receive,
                                                .context = out,
                                                .failure_reason = REASON_DUMP_FAILED}));
        return exec_wait(remote.exec);
    }
    auto_strings Strings environment = {0};
    TRY(secrets_environment(source->secrets, &source->spec.command.env, &environment));
    return process_run(
        &(ProcessOptions){.argv = &argv, .environment = &environment, .failure_reason = REASON_DUMP_FAILED}, out);
}

// Only the command knows its target, so what the source's own command prints is taken for what it replaces.
static Error *plan(RestoreTask *task) {
    const Strings *argv = &task->target->spec.command.restore_argv;
    if (!argv->count)
        return FAIL(REASON_NO_RESTORE_TARGET, "Set it, or write the backup out with holdfast restore --to DIR.",
                    "source.command has no restoreArgv");
    task->plan.target = text_format("the program %s", argv->items[0]);
    task->plan.method = RESTORE_METHOD_IN_PLACE;
    task->plan.safety_source = source_spec_copy(&task->target->spec);
    plan_note(&task->plan.replaced, "whatever that program replaces");
    if (!task->overwrite)
        return FAIL(REASON_TARGET_NOT_EMPTY, "Ask for overwrite.",
                    "there is no telling whether the restore command's target holds data");
    return locate(task->target, "restoreArgv", argv);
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
    auto_strings Strings argv = strings_copy(&source->spec.command.restore_argv);
    if (!source->spec.command.exec.present) {
        auto_strings Strings environment = {0};
        TRY(secrets_environment(source->secrets, &source->spec.command.env, &environment));
        return process_sink(
            &(ProcessOptions){.argv = &argv, .environment = &environment, .failure_reason = REASON_RESTORE_FAILED},
            sink);
    }
    RemoteSink *self = NEW(RemoteSink);
    self->sink = (Sink){.write = remote_write, .finish = remote_finish, .release = remote_release};
    auto_sink Sink *owner = &self->sink;
    TRY(remote_find(&self->remote, source->secrets->namespace, &source->spec.command.exec));
    TRY(remote_start(&self->remote,
                     (ExecOptions){.argv = &argv, .feed = true, .failure_reason = REASON_RESTORE_FAILED}));
    *sink = TAKE(owner);
    return NULL;
}

static const RestoreSteps STEPS = {.plan = plan, .open_load = open_load};
const SourceDriver COMMAND_SOURCE = {.engine = ENGINE_COMMAND, .prepare = prepare, .dump = dump, .restore = &STEPS};
