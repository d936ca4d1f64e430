#include "common/base/flags.h"

#include "common/base/clock.h"

#include <getopt.h>

enum { FIRST_LONG_CODE = 256 };
static const Flag HELP = {.name = "help", .letter = 'h', .help = "show this text"};

Error *flags_parse(const Flag *flags, int argc, char **argv, Arguments *out) {
    size_t count = 0;
    while (flags[count].name) count++;
    auto_free struct option *options = allocate((count + 2) * sizeof *options);
    auto_buffer Buffer letters = {0};
    buffer_add(&letters, "-:");
    for (size_t i = 0; i <= count; i++) {
        const Flag *flag = i < count ? &flags[i] : &HELP;
        options[i] = (struct option){flag->name, flag->placeholder ? required_argument : no_argument, NULL,
                                     flag->letter ? flag->letter : FIRST_LONG_CODE + (int)i};
        if (flag->letter) buffer_format(&letters, "%c%s", flag->letter, flag->placeholder ? ":" : "");
    }
    out->values = json_object();
    optind = 0;
    for (int code = 0; (code = getopt_long(argc, argv, letters.data, options, NULL)) != -1;) {
        if (code == '?') return USAGE_ERROR("unknown flag %s", argv[optind - 1]);
        if (code == ':') return USAGE_ERROR("%s needs a value", argv[optind - 1]);
        if (code == 1) strings_add(&out->words, optarg);
        for (const struct option *option = options; option->name; option++)
            if (option->val == code)
                json_append_string(json_ensure_array(out->values, option->name), option->has_arg ? optarg : "");
    }
    strings_add_all(&out->words, (const char *const *)argv + optind);
    return NULL;
}

static void explain(const Flag *flag, FILE *stream) {
    auto_free char *usage = text_format("--%s %s", flag->name, flag->placeholder ? flag->placeholder : "");
    char letter[] = {'-', flag->letter, ',', '\0'};
    fprintf(stream, "  %-3s %-28s %s\n", flag->letter ? letter : "", usage, flag->help);
}

void flags_explain(const Flag *flags, FILE *stream) {
    fputs("\nFlags:\n", stream);
    for (; flags->name; flags++) explain(flags, stream);
    explain(&HELP, stream);
}

void arguments_free(Arguments *arguments) {
    cJSON_Delete(arguments->values);
    strings_free(&arguments->words);
}

bool argument_given(const Arguments *arguments, const char *name) {
    return json_member(arguments->values, name);
}

const char *argument_text(const Arguments *arguments, const char *name) {
    const char *last = NULL;
    JSON_EACH(value, json_member(arguments->values, name)) {
        last = value->valuestring;
    }
    return last;
}

Strings argument_texts(const Arguments *arguments, const char *name) {
    return json_strings(json_member(arguments->values, name));
}

Error *argument_integer(const Arguments *arguments, const char *name, int64_t least, int64_t most, int64_t *value) {
    const char *text = argument_text(arguments, name);
    if (!text || (text_to_integer(text, value) && *value >= least && *value <= most)) return NULL;
    return USAGE_ERROR("--%s must be a number from %lld to %lld, not \"%s\"", name, (long long)least, (long long)most,
                       text);
}

Error *argument_time(const Arguments *arguments, const char *name, int64_t *value) {
    const char *text = argument_text(arguments, name);
    if (!text || time_parse(text, value)) return NULL;
    return USAGE_ERROR("--%s must be a time with a zone, such as 2026-03-18T02:00:00Z, not \"%s\"", name, text);
}

Error *argument_duration(const Arguments *arguments, const char *name, int64_t *value) {
    const char *text = argument_text(arguments, name);
    if (!text || duration_parse(text, value)) return NULL;
    return USAGE_ERROR("--%s must be a duration such as 26h or 1h30m, not \"%s\"", name, text);
}
