#include "job-runner/run/hooks.h"

#include "common/base/cancel.h"
#include "common/base/log.h"

#include "common/spec/schedule.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/remote.h"
#include "job-runner/stream/process.h"

#include <ctype.h>

enum { ERROR_FACT_LIMIT = 200 };

static Json *facts_of(HookContext context, const char *list, Phase phase) {
    const Error *failure = context.report->failure;
    auto_free char *message = failure ? text_shorten(text_copy(failure->message), ERROR_FACT_LIMIT) : NULL;
    auto_free char *size = text_format("%lld", (long long)context.report->status.stored_bytes);
    return json_build("{'hook':%s,'namespace':%s,'schedule':%s,'run':%s,'backupId':%s,'phase':%s,'storedBytes':%s,'"
                      "reason':%s,'error':%s}",
                      list, context.schedule->namespace, context.schedule->name, context.run, context.backup_id,
                      phase_name(phase), size, failure ? reason_name(failure->reason) : NULL, message);
}

// backupId becomes HOLDFAST_BACKUP_ID.
static void add_variables(const Json *facts, Strings *variables) {
    JSON_EACH(fact, facts) {
        Buffer variable = {0};
        buffer_add(&variable, "HOLDFAST_");
        for (const char *at = fact->string; *at; at++)
            buffer_format(&variable, "%s%c", isupper((uint8_t)*at) ? "_" : "", toupper((uint8_t)*at));
        buffer_format(&variable, "=%s", fact->valuestring);
        strings_take(variables, buffer_take(&variable));
    }
}

// In each of the three, no facts means a dry run.
static Error *run_command(const CommandHook *command, const Json *facts, int64_t timeout) {
    const Strings *argv = &command->argv;
    auto_free char *program = program_find(argv->items[0]);
    if (!program)
        return FAIL(REASON_HOOK_FAILED, "Use an image that has it. No shell runs argv.", "program \"%s\" not found",
                    argv->items[0]);
    auto_strings Strings environment = {0};
    add_variables(facts, &environment);
    return facts ? process_run(&(ProcessOptions){.argv = argv, .environment = &environment, .timeout = timeout}, NULL)
                 : NULL;
}

static Error *run_http(const HttpHook *request, const Schedule *schedule, const Json *facts, int64_t timeout) {
    auto_secret char *url = NULL;
    TRY(secrets_token(&schedule->secrets, &request->url, &url));
    auto_strings Strings headers = {0};
    VECTOR_EACH(header, &request->headers) {
        auto_secret char *value = NULL;
        TRY(secrets_token(&schedule->secrets, &header->value, &value));
        strings_take(&headers, text_format("%s: %s", header->name, value));
    }
    auto_free char *body = facts && request->method != HOOK_METHOD_GET ? json_print(facts) : NULL;
    if (body) strings_add(&headers, "Content-Type: application/json");
    CLEANUP(http_free_at) Http *http = http_new();
    auto_response HttpResponse response = {0};
    TRY(http_send(http,
                  &(HttpRequest){.method = hook_method_name(request->method),
                                 .url = url,
                                 .headers = &headers,
                                 .body = body,
                                 .body_length = body ? strlen(body) : 0,
                                 .timeout = timeout,
                                 .connect_only = !facts,
                                 .discard_reply = true},
                  &response));
    return !facts || http_succeeded(&response)
               ? NULL
               : error_new(REASON_HOOK_FAILED, "the server answered HTTP %ld", response.status);
}

static Error *run_exec(const ExecHook *exec, const Schedule *schedule, const Json *facts, int64_t timeout) {
    auto_remote Remote remote = {0};
    TRY(remote_find(&remote, schedule->namespace, &exec->where));
    if (!facts) return NULL;
    auto_strings Strings argv = {0};
    // pods/exec has no way to set variables.
    if (exec->pass_facts) {
        strings_add(&argv, "env");
        add_variables(facts, &argv);
    }
    strings_append(&argv, &exec->argv);
    TRY(remote_start(&remote, (ExecOptions){.argv = &argv, .timeout = timeout, .failure_reason = REASON_HOOK_FAILED}));
    return error_context(exec_wait(remote.exec), "pod %s", remote.pod);
}

static Error *run_hook(const Hook *hook, const Schedule *schedule, const Json *facts) {
    Error *error = NULL;
    if (hook->command.present) error = run_command(&hook->command, facts, hook->timeout.seconds);
    if (hook->http.present) error = run_http(&hook->http, schedule, facts, hook->timeout.seconds);
    if (hook->exec.present) error = run_exec(&hook->exec, schedule, facts, hook->timeout.seconds);
    if (!error && facts) log_info("hook \"%s\" succeeded", hook->name);
    if (error && !error->hint) error_hint(error, "Correct the hook, or raise its timeout.");
    if (error && !cancel_requested()) error_recast(error, ERROR_PERMANENT, REASON_HOOK_FAILED);
    return error_context(error, "hook \"%s\"", hook->name);
}

Error *hook_check(const Hook *hook, const Schedule *schedule) {
    return run_hook(hook, schedule, NULL);
}

Error *hooks_run_before(HookContext context) {
    auto_json Json *facts = facts_of(context, "before", PHASE_RUNNING);
    VECTOR_EACH(hook, &context.schedule->spec->hooks.before) {
        report_stage(context.report, STAGE_BEFORE_HOOKS, 0);
        TRY(run_hook(hook, context.schedule, facts));
    }
    return NULL;
}

static void run_to_the_end(HookContext context, const Hook *hook, const char *list, Phase phase) {
    // Longer than the hook's own limit, which is the one that should speak.
    SHIELD(hook->timeout.seconds + 5);
    auto_json Json *facts = facts_of(context, list, phase);
    auto_error Error *error = run_hook(hook, context.schedule, facts);
    if (error && context.report->failure)
        progress_warn("%s", error->message);
    else
        report_fail(context.report, TAKE(error));
}

void hooks_run_after(HookContext context, Phase phase) {
    VECTOR_EACH(hook, &context.schedule->spec->hooks.after) {
        if (!hook->always && (context.report->failure || cancel_requested())) continue;
        report_stage(context.report, STAGE_AFTER_HOOKS, 0);
        run_to_the_end(context, hook, "after", phase);
    }
    if (!context.report->failure) return;
    VECTOR_EACH(hook, &context.schedule->spec->hooks.on_error) {
        report_stage(context.report, STAGE_ERROR_HOOKS, 0);
        run_to_the_end(context, hook, "onError", phase == PHASE_SUCCEEDED ? PHASE_PARTIALLY_FAILED : phase);
    }
}
