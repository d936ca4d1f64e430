#include "job-runner/source/source.h"

#include "job-runner/stream/process.h"

static Error *prepare(Source *source) {
    const char *program = json_text(json_first(json_get(source->config, "argv")), "");
    text_replace(&source->tool, program_find(program));
    if (!source->tool)
        return FAIL(
            ERROR_PERMANENT, "ToolMissing",
            "Install it, or use an image that has it. No shell runs argv, so each argument is an item of its own.",
            "source.command.argv: program \"%s\" not found", program);
    json_set_string(source->about, "tool", basename(program));
    source_add_item(source, json_text(source->config, "name"), "out");
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    (void)item, (void)take_census;
    auto_strings Strings environment = {0};
    JSON_EACH(variable, json_get(source->config, "env")) {
        auto_secret char *value = NULL;
        TRY(secrets_value(source->secrets, variable, "value", &value));
        strings_take(&environment, text_format("%s=%s", json_text(variable, "name"), value));
    }
    auto_strings Strings argv = json_strings(json_get(source->config, "argv"));
    return process_run(&(ProcessOptions){.argv = &argv, .environment = &environment, .failure_reason = "DumpFailed"},
                       out);
}

const SourceDriver COMMAND_SOURCE = {.field = "command", .prepare = prepare, .dump = dump};
