#include "job-runner/run/hooks.h"

#include "common/base/cancel.h"
#include "common/base/log.h"

#include "common/spec/schedule.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/remote.h"
#include "job-runner/stream/process.h"

#include <ctype.h>

enum { ERROR_FACT_LIMIT = 200 };

static Json *facts_of(const Run *run, const char *list, const char *phase) {
    const Error *failure = run->report->failure;
    auto_free char *message = failure ? text_shorten(text_copy(failure->message), ERROR_FACT_LIMIT) : NULL;
    auto_free char *size = text_format("%lld", (long long)json_integer(run->report->status, "storedBytes"));
    return json_build("{'hook':%s,'namespace':%s,'schedule':%s,'run':%s,'backupId':%s,'phase':%s,'storedBytes':%s,'"
                      "reason':%s,'error':%s}",
                      list, run->schedule->namespace, run->schedule->name, run->order->name, run->id, phase, size,
                      failure ? failure->reason : NULL, message);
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
static Error *run_command(const Json *config, const Schedule *schedule, const Json *facts, int64_t timeout) {
    (void)schedule;
    auto_strings Strings argv = json_strings(json_get(config, "argv"));
    auto_free char *program = program_find(argv.items[0]);
    if (!program)
        return FAIL(ERROR_PERMANENT, "HookFailed", "Use an image that has it. No shell runs argv.",
                    "program \"%s\" not found", argv.items[0]);
    auto_strings Strings environment = {0};
    add_variables(facts, &environment);
    return facts ? process_run(&(ProcessOptions){.argv = &argv, .environment = &environment, .timeout = timeout}, NULL)
                 : NULL;
}

static Error *run_http(const Json *config, const Schedule *schedule, const Json *facts, int64_t timeout) {
    auto_secret char *url = NULL;
    TRY(secrets_token(&schedule->secrets, config, "url", &url));
    auto_strings Strings headers = {0};
    JSON_EACH(header, json_get(config, "headers")) {
        auto_secret char *value = NULL;
        TRY(secrets_token(&schedule->secrets, header, "value", &value));
        strings_take(&headers, text_format("%s: %s", json_text(header, "name"), value));
    }
    auto_free char *body = facts && !json_is(config, "method", "GET") ? json_print(facts) : NULL;
    if (body) strings_add(&headers, "Content-Type: application/json");
    CLEANUP(http_free_at) Http *http = http_new();
    auto_response HttpResponse response = {0};
    TRY(http_send(http,
                  &(HttpRequest){.method = json_text(config, "method"),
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
               : error_new(ERROR_PERMANENT, "HookFailed", "the server answered HTTP %ld", response.status);
}

static Error *run_exec(const Json *config, const Schedule *schedule, const Json *facts, int64_t timeout) {
    auto_remote Remote remote = {0};
    TRY(remote_find(&remote, schedule->namespace, config));
    if (!facts) return NULL;
    auto_strings Strings argv = {0};
    // pods/exec has no way to set variables.
    if (json_flag(config, "passFacts")) {
        strings_add(&argv, "env");
        add_variables(facts, &argv);
    }
    JSON_EACH(argument, json_get(config, "argv")) {
        strings_add(&argv, argument->valuestring);
    }
    TRY(remote_start(&remote, (ExecOptions){.argv = &argv, .timeout = timeout, .failure_reason = "HookFailed"}));
    return error_context(exec_wait(remote.exec), "pod %s", remote.pod);
}

static Error *run_hook(const Json *hook, const Schedule *schedule, const Json *facts) {
    static const struct {
        const char *field;
        Error *(*run)(const Json *config, const Schedule *schedule, const Json *facts, int64_t timeout);
    } KINDS[] = {{"command", run_command}, {"http", run_http}, {"exec", run_exec}};
    Error *error = NULL;
    for (size_t i = 0; i < LENGTH(KINDS); i++)
        if (json_get(hook, KINDS[i].field))
            error = KINDS[i].run(json_get(hook, KINDS[i].field), schedule, facts, json_duration(hook, "timeout"));
    if (!error && facts) log_info("hook \"%s\" succeeded", json_text(hook, "name"));
    if (error && !error->hint) error_hint(error, "Correct the hook, or raise its timeout.");
    if (error && !cancel_requested()) error_recast(error, ERROR_PERMANENT, "HookFailed");
    return error_context(error, "hook \"%s\"", json_text(hook, "name"));
}

Error *hook_check(const Json *hook, const Schedule *schedule) {
    return run_hook(hook, schedule, NULL);
}

Error *hooks_run_before(Run *run) {
    auto_json Json *facts = facts_of(run, "before", PHASE_RUNNING);
    JSON_EACH(hook, json_get(run->schedule->spec, "hooks.before")) {
        report_stage(run->report, "beforeHooks", 0);
        TRY(run_hook(hook, run->schedule, facts));
    }
    return NULL;
}

static void run_to_the_end(Run *run, const Json *hook, const char *list, const char *phase) {
    // Longer than the hook's own limit, which is the one that should speak.
    SHIELD(json_duration(hook, "timeout") + 5);
    auto_json Json *facts = facts_of(run, list, phase);
    auto_error Error *error = run_hook(hook, run->schedule, facts);
    if (error && run->report->failure)
        progress_warn("%s", error->message);
    else
        report_fail(run->report, TAKE(error));
}

void hooks_run_after(Run *run, const char *phase) {
    JSON_EACH(hook, json_get(run->schedule->spec, "hooks.after")) {
        if (!json_flag(hook, "always") && (run->report->failure || cancel_requested())) continue;
        report_stage(run->report, "afterHooks", 0);
        run_to_the_end(run, hook, "after", phase);
    }
    if (!run->report->failure) return;
    JSON_EACH(hook, json_get(run->schedule->spec, "hooks.onError")) {
        report_stage(run->report, "errorHooks", 0);
        run_to_the_end(run, hook, "onError", text_equal(phase, PHASE_SUCCEEDED) ? PHASE_PARTIALLY_FAILED : phase);
    }
}
